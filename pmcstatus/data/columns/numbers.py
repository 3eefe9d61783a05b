"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 and 1 234,5."""

import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.data.columns.table import Column

# Not NFKC, which would make 122 of a 12 with a raised footnote mark.
PLAIN_CHARACTERS = (
    {0xFF01 + k: 0x21 + k for k in range(94)}
    | dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), ord(" "))
    | dict.fromkeys((*range(0x2010, 0x2016), 0x2212), ord("-"))
    | {0x2019: ord("'")}
)
_OTHER_MARK = {".": ",", ",": "."}
_FITS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '])\d{{3}}(\2\d{{3}})*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SAMPLE_ROWS = 200
_OLDEST = 120


def proven_mark(cells: Iterable[object]) -> str | None:
    """Return the decimal mark that some cells need and none contradicts."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str):
            fitting = [mark for mark, pattern in _FITS.items() if pattern.fullmatch(cell.strip())]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks.pop() if len(marks) == 1 else None


def is_number(cell: object) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)
    text = cell.translate(PLAIN_CHARACTERS).strip()
    return any(pattern.fullmatch(text) for pattern in _FITS.values())


def plain_numbers(column: Column, decimal: str | None) -> Floats | None:
    """Convert the distinct values at once, if they are numbers that need no closer look."""
    if column.values.dtype != object:
        return column.values.astype(np.float64) if column.values.dtype.kind in "iuf" else None
    texts = column.values.tolist()
    try:
        joined = "\0".join(texts)
        marks = [mark for mark in _OTHER_MARK if mark in joined]
        if "_" in joined or (marks and marks != [decimal or proven_mark(texts[:_SAMPLE_ROWS])]):
            return None
        numbers = np.array(joined.replace(",", ".").split("\0") if "," in marks else texts, float)
    except (TypeError, ValueError):
        return None
    return numbers if numbers.size == len(texts) else None


def parse_numbers(column: Column, decimal: str | None, *, counts: bool = False) -> Floats:
    """Return a number for each distinct value, or refuse the first that is none."""
    numbers = plain_numbers(column, decimal)
    if numbers is not None:
        return numbers
    numbers = np.empty(column.values.size)
    undecided = {}
    for k, value in enumerate(column.values):
        if not is_number(value):
            column.refuse(k, "hold numbers", mending_advice(value))
        if not isinstance(value, str):
            numbers[k] = value
            continue
        text = value.translate(PLAIN_CHARACTERS).strip()
        if decimal is None and _TWO_READINGS.fullmatch(text):
            undecided[k] = text
            continue
        mark = decimal or ("." if _FITS["."].fullmatch(text) else ",")
        if not _FITS[mark].fullmatch(text):
            column.refuse(k, f'hold numbers written with decimal="{mark}"')
        numbers[k] = _convert(text, mark)
    if undecided:
        largest = np.delete(numbers, list(undecided)).max(initial=0)
        mark = _settle_mark(column, undecided, largest, counts)
        numbers[list(undecided)] = [_convert(text, mark) for text in undecided.values()]
    return numbers


def mending_advice(cell: object) -> str:
    """Say what to do with a cell that is no number. Dropping every "<10" would bias the rest."""
    if re.match(r"\s*(?:[<>≤≥]|=[<>])", str(cell).translate(PLAIN_CHARACTERS)):
        return "mend it"
    return "mend it, or list it in missing= to drop such rows"


def _convert(text: str, mark: str) -> float:
    return float(re.sub(f"[{_OTHER_MARK[mark]} ']", "", text).replace(",", "."))


def _settle_mark(column: Column, undecided: dict[int, str], largest: float, counts: bool) -> str:
    """Tell whether 1.234 or 1,234 is above a thousand, given the largest of the other numbers."""
    written = {text[-4] for text in undecided.values()}
    mark = proven_mark(column.values)
    if mark is None and len(written) == 1:
        (seen,) = written
        table = column.table
        mark = table.decimal or proven_mark(table.frame.head(_SAMPLE_ROWS).to_numpy(object).flat)
        beside_whole_numbers = len(undecided) < column.values.size
        if counts and beside_whole_numbers:
            # Beside 950, a count of 1.000 is a thousand, unless the file's decimals look so too.
            is_decimal = seen == (mark or ("." if table.comma_separated else None))
            mark = None if is_decimal else _OTHER_MARK[seen]
        elif mark is None and seen == "." and table.comma_separated:
            # No program writes the decimal 1.280 beside a bare 640, and no age in years is 640.
            padded = any(text.endswith("0") for text in undecided.values())
            in_days = column.argument.startswith(("time", "origin")) and largest > _OLDEST
            mark = None if counts or (beside_whole_numbers and padded) or in_days else "."
    if mark is None or len(written) > 1:
        column.refuse(
            next(iter(undecided)),
            "hold numbers with one reading",
            'the mark may set off decimals or thousands: give decimal="." or decimal=","',
        )
    return mark
