"""Files of Stata, SPSS and SAS."""

import codecs
import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from pmcstatus.data.columns.request import Request
from pmcstatus.data.files import sas_transport, spss, stata
from pmcstatus.data.files.damage import opening
from pmcstatus.data.files.date_formats import as_displayed
from pmcstatus.data.files.decoding import check_encoding, report_guess
from pmcstatus.data.files.saved_design import with_case_weights
from pmcstatus.data.files.sizes import check_cells
from pmcstatus.data.files.value_labels import Coded

_READERS: dict[str, Callable[..., Any]] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}


def read_package_file(
    kind: str, content: bytes, request: Request, sheet: str | int | None, encoding: str | None
) -> tuple[Coded, Request]:
    """Read the codes and their labels. Codes that the file declares missing become NaN."""
    if encoding is not None:
        encoding = codecs.lookup(check_encoding(encoding)).name
    if kind == "SAS transport":
        content = sas_transport.one_member(content, request, sheet)
    if kind == "Stata":
        stata.check_complete(content)
    about = _parse(kind, content, "latin1", metadataonly=True)[1]
    check_cells(about.number_rows or 0, about.number_columns, len(content))
    if kind == "SAS transport":
        sas_transport.check_last_row(content, sum(about.variable_storage_width.values()))
    try:
        frame, about = _parse(kind, content, encoding)
    except ValueError as error:
        if not re.search("decode|convert string|character set", str(error)):
            raise
        if encoding is not None:
            raise ValueError(
                f"the file's text must be in {encoding}, got some that is not; give the file's "
                "encoding with encoding="
            ) from None
        frame, about = _parse(kind, content, "latin1")
        labels = about.variable_value_labels.values()
        report_guess(frame, "latin1", [text for each in labels for text in each.values()])
    frame = pd.DataFrame({name: _typed(kind, x, about) for name, x in frame.items()}, copy=False)
    if kind == "SPSS":
        with opening("SPSS file"):
            weight = spss.weight_variable(content, about)
        if weight is not None:
            request = with_case_weights(request, frame, weight)
    row_word = "case" if kind == "SPSS" else "observation"
    return Coded(frame, about.variable_value_labels, row_word), request


def _typed(kind: str, cells: pd.Series, about: Any) -> Any:
    stored = about.readstat_variable_types[cells.name]
    if stored == "string":  # these formats have no other missing text
        return cells.mask(cells == "")
    numbers = cells.to_numpy(np.float64)
    dates = as_displayed(kind, numbers, about.original_variable_types[cells.name] or "")
    if dates is not None:
        return dates
    return numbers.astype(np.float32) if stored == "float" else numbers


def _parse(kind: str, content: bytes, encoding: str | None, **options: bool) -> Any:
    with opening(f"{kind} file"):
        # pyreadstat knows only some formats of dates, and cuts a duration off at 24 hours.
        options["disable_datetime_conversion"] = True
        return _READERS[kind](io.BytesIO(content), encoding=encoding, **options)
