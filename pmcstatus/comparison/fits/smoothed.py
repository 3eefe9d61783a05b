"""The limits of a smoother's numbers, which are about linear in the counts."""

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.comparison.fits.numbers import Errors, Numbers, standard_error
from pmcstatus.comparison.fits.statistic import Statistic
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.numerics.score_limits import score_limits

_STEP = 1e-5  # of a mode, for derivatives


def changes(statistic: Statistic, curve: Floats, modes: Floats) -> Floats:
    """Return how the numbers move, (mode, number), as a curve does along each row of modes."""
    step = _STEP * modes
    return (statistic.function(curve + step) - statistic.function(curve - step)) / (2 * _STEP)


def smoothed_numbers(
    statistic: Statistic,
    estimate: Floats,
    centre: Floats,
    errors: Errors,
    slope: Floats,
    ci_prob: float,
    degrees_of_freedom: float,
) -> Numbers:
    """Return a smoother's numbers with score limits.

    Their `errors`, and the `slope` of their variance, were worked out at the values `centre`. A
    mean hazard's limits are those of the share who have the event within its band.
    """
    errors = dict(errors)
    for source, modes in statistic.sampling.items():
        errors[source] = modes + errors.get(source, 0)
    estimate, se = estimate.clip(0, statistic.most), standard_error(errors)
    z, widths = critical_value(ci_prob, degrees_of_freedom), statistic.widths
    if widths is None:
        variance = np.maximum(se**2 + slope * (estimate - centre), 0)
        lower, upper = score_limits(estimate, variance, slope, z).clip(0, statistic.most)
    else:
        share, at_centre = -np.expm1(-widths * [estimate, centre])
        factor = widths * (1 - at_centre)
        variance = np.maximum((factor * se) ** 2 + factor * slope * (share - at_centre), 0)
        with np.errstate(divide="ignore"):
            limits = score_limits(share, variance, factor * slope, z).clip(0, 1)
            lower, upper = -np.log1p(-limits) / widths
    return Numbers(estimate, lower, upper, se, ci_prob, errors, degrees_of_freedom)
