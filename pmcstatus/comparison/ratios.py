"""Hazard ratios and odds ratios of either school, in the layout of `regress`."""

import xarray as xr

from pmcstatus.comparison.fits.dispatch import as_fit
from pmcstatus.comparison.kinds import AnyFit, on_common_labels


def has_ratios(fit: AnyFit) -> bool:
    """Say whether a fit estimates the effects of covariates."""
    return bool(ratios(fit, 0.95))


def ratios(fit: AnyFit, ci_prob: float) -> xr.Dataset:
    """Return the variables over ``covariate``, if any. A posterior's limits are equal-tailed."""
    return as_fit("fit", fit).ratios(ci_prob) or xr.Dataset()


def ratios_side_by_side(fits: dict[str, AnyFit], ci_prob: float) -> xr.Dataset:
    """Stack the ratios of the fits that have some along ``method``; what one lacks is NaN."""
    parts = {name: ratios(fit, ci_prob).reset_coords(drop=True) for name, fit in fits.items()}
    parts = {name: part for name, part in parts.items() if part}
    aligned = on_common_labels([*parts.values()])
    stacked = xr.concat(aligned, "method", data_vars="all", combine_attrs="drop_conflicts")
    return stacked.assign_coords(method=list(parts)).reindex({"method": list(fits)})
