"""Limits for an estimate that is about linear in binomial counts, as a smoother's is.

Wald's limits take the variance V at the estimate, so they close where no event was seen. A score
interval (Wilson 1927) takes it at the limit g itself: (g - estimate)^2 = z^2 (V + slope (g -
estimate)). Along the least favourable family (Stein 1956), the slope of the variance is the
estimate's third cumulant over its second. For a Poisson count these are Rao's score limits.

On the side where the variance falls, a score limit is too tight for one or two events. There it is
the likelihood ratio's instead, in Sprott's (1973) approximation: m (1 - z / (3 sqrt(m)))^3, for
m = V / slope^2 events.
"""

import numpy as np

from pmcstatus.base.types import Floats


def variance_slope(influence: Floats, weight: Floats, chance: Floats) -> Floats:
    """Return each number's slope, given its change for one more positive, as (cell, number)."""
    variance, squares = weight * chance * (1 - chance), influence**2
    return (variance * (1 - 2 * chance)) @ (squares * influence) / (variance @ squares + 1e-300)


def score_limits(estimate: Floats, variance: Floats, slope: Floats, z: Floats | float) -> Floats:
    """Return the lower and the upper limits as two rows."""
    shift, wald = z**2 * np.abs(slope) / 2, z * np.sqrt(variance)
    bend = np.maximum(2 * shift / 3 / (wald + 1e-300), 1e-300)
    far = shift + np.hypot(wald, shift)
    near = wald * np.where(bend < 1, 1 - bend + bend.clip(0, 1) ** 2 / 3, 1 / (3 * bend))
    return estimate + np.where(slope > 0, [-near, far], [-far, near])
