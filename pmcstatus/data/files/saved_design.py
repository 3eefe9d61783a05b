"""The frequencies or the design that a file saves beside its table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmcstatus.base.alerts import warn
from pmcstatus.data.columns.names import fold, quote
from pmcstatus.data.columns.request import Request


def with_case_weights(request: Request, weights: pd.Series) -> Request:
    """Follow SPSS's WEIGHT BY, which serves both for counts of subjects and for survey weights."""
    name = str(weights.name)
    said = f"the file says WEIGHT BY {quote(name)}"
    if fold(name) in map(fold, request.columns.values()):
        return request
    if request.has_counts or request.frequency is not None or request.weights is not None:
        warn(f"{said}, which was not applied, as other columns were named for counts or weights")
        return request
    if (np.nan_to_num(weights.to_numpy(float)) % 1 == 0).all():
        return replace(request, frequency=name)
    warn(
        f"{said}, which has fractions and so was read as survey weights; give "
        f"weights={quote(name)} to confirm it, with any strata= and clusters="
    )
    return replace(request, weights=name)
