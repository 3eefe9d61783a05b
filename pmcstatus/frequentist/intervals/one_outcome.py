"""A smoother's limits where all the subjects have one outcome, whichever interval was asked for."""

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.frequentist.fitted import Estimates, Limits
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.numerics.one_outcome import exact_limits


def one_outcome_limits(fit: Estimates, ci_prob: float) -> dict[str, Limits]:
    """Return the cdf's exact limits, and the most that they let a rate average over a bandwidth.

    As for the NPMLE, the standard error is only a guide: the width of the 95% interval over 3.92.
    """
    limits = {}
    for quantity in fit.values:
        lower, upper = _limits(fit, quantity, ci_prob)
        se = np.ptp(_limits(fit, quantity, 0.95), axis=0) / (2 * critical_value(0.95))
        limits[quantity] = Limits(lower, upper, se)
    return limits


def _limits(fit: Estimates, quantity: str, ci_prob: float) -> Floats:
    fitted, value = fit.fitted, fit.values[quantity]
    cells = fitted.cells.deflated(fit.dispersion.factor)
    assay, df = fitted.smoother.assay, fit.degrees_of_freedom

    def of_cdf(times: Floats) -> Floats:
        # A smooth curve does not leap among the last few subjects.
        return exact_limits(cells, assay, times, ci_prob, df, 2 * cells.local_subjects)

    if quantity == "cdf":
        return of_cdf(fit.times)
    half = fit.bandwidths[quantity].at(fit.times) / 2
    first, last = fitted.nearest(fit.times - half), fitted.nearest(fit.times + half)
    rise = of_cdf(last)[1] - of_cdf(first)[0]
    with np.errstate(divide="ignore"):
        rise = -np.log1p(-rise) if quantity == "hazard" else rise
    return np.where(np.isnan(value), np.nan, [value, rise / (last - first)])
