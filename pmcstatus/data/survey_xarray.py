"""A survey's design and years as variables of a Dataset, and back."""

from typing import Any

import numpy as np
import xarray as xr

from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.survey import SurveyDesign, as_weights

_SIZES = "clusters_in_stratum"
_YEAR_TITLE = "year of the survey"  # tells the years from a covariate of the same name


def year_variable(years: Floats) -> xr.Variable:
    """Return the survey years over ``row``."""
    return xr.Variable("row", years, {"long_name": _YEAR_TITLE})


def has_stored_years(table: Any) -> bool:
    """Tell whether a table is a Dataset with the years that `to_xarray` stored."""
    if not isinstance(table, xr.Dataset) or "survey_year" not in table:
        return False
    return table["survey_year"].attrs.get("long_name") == _YEAR_TITLE


def design_variables(design: SurveyDesign) -> dict[str, xr.Variable]:
    """Return copies over ``row``, named as the keywords are. The strata carry their whole sizes."""
    variables: dict[str, xr.Variable] = {
        "weights": xr.Variable("row", design.weights.copy()),
        "strata": xr.Variable(
            "row", design.stratum.copy(), {_SIZES: design.clusters_in_stratum.copy()}
        ),
    }
    if design.cluster is not None:
        variables["clusters"] = xr.Variable("row", design.cluster.copy())
    return variables


def stored_design(table: Any, named: dict[str, Any]) -> tuple[dict[str, Any], Integers | None]:
    """Return the design's columns, and the whole strata's sizes if `to_xarray` stored that design.

    `named` holds the user's ``weights``, ``strata`` and ``clusters``.
    """
    if not isinstance(table, xr.Dataset) or "strata" not in table:
        return named, None
    if _SIZES not in table["strata"].attrs:
        return named, None
    stored = {name: name if name in table else None for name in named}
    columns = {name: stored[name] if given is None else given for name, given in named.items()}
    if any(columns[name] != stored[name] for name in ("strata", "clusters")):
        return columns, None
    return columns, np.array(table["strata"].attrs[_SIZES], np.int64, ndmin=1)


def restore_design(
    total: Integers, sizes: Integers, weights: Any, strata: Any, clusters: Any
) -> SurveyDesign:
    """Return a stored design for all or some of its rows, given as numbers."""
    fits = bool(np.isin(strata, np.arange(sizes.size)).all() and (sizes > 1).all())
    if fits:
        stratum = strata.astype(np.int64)
        if clusters is None:
            fits = bool((np.bincount(stratum, total, sizes.size) <= sizes).all())
        else:
            place = clusters - (np.cumsum(sizes) - sizes)[stratum]
            fits = bool(((place >= 0) & (place < sizes[stratum]) & (place % 1 == 0)).all())
    if not fits:
        raise ValueError(
            f"strata and clusters must fit the attribute {_SIZES!r} that to_xarray gave 'strata', "
            "got rows beyond it; to describe a new design, delete that attribute and name its "
            "columns with weights=, strata= and clusters="
        )
    return SurveyDesign(
        weights=np.ones(total.size) if weights is None else as_weights(weights, total.size),
        cluster=None if clusters is None else clusters.astype(np.int64),
        stratum=stratum,
        clusters_in_stratum=sizes,
    )
