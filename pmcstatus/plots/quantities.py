"""What is drawn of a result, where that differs from what it holds."""

import numpy as np
import xarray as xr

from pmcstatus.comparison.fits.dispatch import as_fit
from pmcstatus.comparison.kinds import group_attrs
from pmcstatus.results import PREVALENCE

SURVIVAL = "survival"
_OPPOSITES = {"": "", "_lower": "_upper", "_upper": "_lower"}
_OPPOSITES |= {"_band_lower": "_band_upper", "_band_upper": "_band_lower"}


def with_drawn_quantities(result: xr.Dataset, *, has_rates: bool = False) -> xr.Dataset:
    """Add the survival, and what some of the fits lack but share a panel for."""
    ends = [end for end in _OPPOSITES if "cdf" + end in result]
    added = {SURVIVAL + _OPPOSITES[end]: 1 - result["cdf" + end] for end in ends}
    if has_rates and "hazard" not in result:
        added["hazard"] = np.nan * result["cdf"]
    if PREVALENCE in result:  # beside a model of waning, another fit's prevalence is its cdf
        has_own = result[PREVALENCE].notnull().any("time")
        for end in (end for end in ends if PREVALENCE + end in result):
            added[PREVALENCE + end] = result[PREVALENCE + end].where(has_own, result["cdf" + end])
    return result.assign(added)


def from_first_inspection(curve: xr.Dataset) -> xr.Dataset:
    """Leave out one curve's limits of density and hazard before the data, where they flare."""
    attrs = group_attrs(curve)
    if as_fit("curves", curve.assign_attrs(attrs)).is_parametric:
        return curve
    seen = curve["time"] >= attrs.get("first_time", 0)
    names = [rate + end for rate in ("density", "hazard") for end in _OPPOSITES if end]
    return curve.assign({name: curve[name].where(seen) for name in names if name in curve})
