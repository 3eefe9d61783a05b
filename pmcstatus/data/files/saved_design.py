"""The frequencies or the design that a file saves beside its table."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmcstatus.base.alerts import warn
from pmcstatus.data.columns.names import fold, quote
from pmcstatus.data.columns.request import Request
from pmcstatus.data.columns.table import SavedParts
from pmcstatus.data.files.value_labels import Coded


class RDesign(NamedTuple):
    """A design of R's package survey, with a value a row. One of another kind has no weights."""

    weights: Any = None
    strata: Any = None
    clusters: Any = None
    sizes: Any = None  # the clusters in the row's stratum, before any subset was taken
    unused: tuple[str, ...] = ()


def with_r_design(coded: Coded, request: Request, design: RDesign) -> tuple[Coded, Request]:
    """Add the saved weights, strata and clusters as columns, unless the user names others."""
    if design.weights is None:
        if request.weights is None:
            raise ValueError(
                "the R file's survey design must come from svydesign, got one with replicate "
                "weights or two phases; name its columns with weights=, strata= and clusters="
            )
        return coded, request
    if design.unused:
        warn(
            f"the saved design's weights, strata and clusters were read, but not its "
            f"{' or '.join(design.unused)}, so standard errors may be larger than R's"
        )
    columns = {"weights": design.weights, "strata": design.strata, "clusters": design.clusters}
    whole_sizes = None
    if request.strata is None and request.clusters is None and design.sizes is not None:
        whole_sizes, renumbered = _as_subset(design)
        columns |= renumbered
    names = {role: f"the design's {role}" for role in columns if getattr(request, role) is None}
    frame = coded.frame.assign(**{name: columns[role] for role, name in names.items()})
    saved = SavedParts(tuple(names), whole_sizes)
    return coded._replace(frame=frame, saved=saved), replace(request, **names)  # type: ignore[arg-type]


def _as_subset(design: RDesign) -> tuple[Any, dict[str, Any]]:
    """Return the whole strata's sizes and codes that fit them, if a subset has lost clusters."""
    stratum = pd.factorize(design.strata)[0]
    sizes = pd.Series(design.sizes).groupby(stratum).max().to_numpy(np.int64)
    label = pd.Series(pd.factorize(design.clusters)[0])
    place = label.groupby(stratum).rank(method="dense").to_numpy(np.int64) - 1
    if sizes.min() < 2 or (pd.Series(place).groupby(stratum).max() + 1 >= sizes).all():
        return None, {}
    return sizes, {"strata": stratum, "clusters": (np.cumsum(sizes) - sizes)[stratum] + place}


def with_case_weights(request: Request, weights: pd.Series) -> Request:
    """Follow SPSS's WEIGHT BY, which serves both for counts of subjects and for survey weights."""
    name = str(weights.name)
    said = f"the file says WEIGHT BY {quote(name)}"
    if fold(name) in map(fold, request.columns.values()):
        return request
    if request.is_tallied or request.weights is not None:
        warn(f"{said}, which was not applied, as other columns were named for counts or weights")
        return request
    if (np.nan_to_num(weights.to_numpy(float)) % 1 == 0).all():
        return replace(request, frequency=name)
    warn(
        f"{said}, which has fractions and so was read as survey weights; give "
        f"weights={quote(name)} to confirm it, with any strata= and clusters="
    )
    return replace(request, weights=name)
