"""Numerical derivatives of a density, accurate in any unit of time."""

from collections.abc import Callable

import numpy as np

from pmcstatus.base.types import Floats

_OFFSETS = np.arange(-3.0, 4.0)
# Central differences of sixth order, for the first and the second derivative.
_WEIGHTS = np.linalg.inv(np.vander(_OFFSETS, increasing=True))[1:3] * [[1], [2]]
_RELATIVE_STEPS = 2.0 ** -np.arange(2, 40)
_ROUNDING = 4 * np.finfo(float).eps
_TOLERANCE = 1e-4


def density_derivatives(pdf: Callable[[Floats], Floats], times: Floats) -> Floats:
    """Return the density and its first two derivatives at times above 0, as three rows.

    Of a ladder of steps, each time takes the one with the least estimated error. A derivative
    that is within its error of 0 is 0. Both are NaN where the density jumps or has a corner.
    """
    # Steps that are powers of two add to the times without rounding.
    steps = np.multiply.outer(_RELATIVE_STEPS, np.ldexp(0.5, np.frexp(times)[1]) * (times > 0))
    points = np.arange(times.size)
    with np.errstate(all="ignore"):
        values = pdf(times + np.multiply.outer(_OFFSETS, steps))
        density = values[_OFFSETS.size // 2, 0]
        # A step so long that it strides over the density's features can seem to have converged.
        local = np.ptp(values, axis=0) <= density / 2
        longest = steps[np.argmax(local, axis=0), points]
        noise = _ROUNDING * density * (1 + times / longest)
        derivatives, smooth = [], np.ones(times.size, bool)
        for order, weights in enumerate(_WEIGHTS, start=1):
            estimates = np.tensordot(weights, values - density, axes=1) / steps**order
            errors = np.abs(np.diff(estimates, axis=0)) + noise / steps[1:] ** order
            errors = np.where(local[:-1], errors, np.inf)
            best = np.argmin(errors, axis=0)
            estimate, error = estimates[best + 1, points], errors[best, points]
            smooth &= error <= _TOLERANCE * (np.abs(estimate) + density / longest**order)
            derivatives.append(np.where(np.abs(estimate) <= 10 * error, 0.0, estimate))
    return np.array([density, *np.where(smooth, derivatives, np.nan)])
