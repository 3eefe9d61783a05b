"""Plug-in intervals from the paper's variances, which leave out the bias."""

import numpy as np

from pmcstatus.frequentist.fitted import Estimates, Limits
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.results import UPPER_BOUND


def plugin_limits(fit: Estimates, ci_prob: float) -> dict[str, Limits]:
    """Return estimate +- z se, with estimates of F and g at the same bandwidth put in for them."""
    smoother, z = fit.fitted.smoother, critical_value(ci_prob, fit.degrees_of_freedom)
    limits = {}
    for quantity, value in fit.values.items():
        # Where F is 0 or 1, the theorems do not apply, and a width of 0 would mislead.
        chance = smoother.assay.chance_positive(fit.cdf[quantity])
        applies = (chance * (1 - chance) > 1e-12) & ~np.isnan(value)
        se = np.where(applies, fit.cdf_se(quantity) * np.sqrt(fit.dispersion.factor), np.nan)
        if quantity != "cdf":  # Theorems 3.6 and 4.3
            se *= smoother.kernel.slope_ratio / fit.bandwidths[quantity].at(fit.times)
        if quantity == "hazard":  # Corollaries 3.7 and 4.4
            se /= 1 - fit.cdf[quantity]
        lower, upper = np.clip([value - z * se, value + z * se], 0, UPPER_BOUND[quantity])
        limits[quantity] = Limits(lower, upper, se)
    return limits
