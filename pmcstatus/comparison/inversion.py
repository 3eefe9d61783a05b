"""The times at which curves on a grid reach a level: arrays in, arrays out.

A time before the grid's first is -inf here, and one past its last is +inf.
"""

from typing import NamedTuple

import numpy as np

from pmcstatus.base.types import Floats

# An NPMLE of exactly 1/2 can be stored a rounding error short of it.
_ROUNDING = 1e-12
# Over a cell that holds more of the cdf or of the grid than this, a straight line is a guess.
_LARGEST_RISE = 0.1
_LARGEST_SHARE = 0.101


class Inverse(NamedTuple):
    """A quantile, its limits, and whether the grid is too coarse around it."""

    estimate: float
    lower: float
    upper: float
    coarse: bool = False


def invert_interval(
    time: Floats,
    cdf: Floats,
    lower: Floats,
    upper: Floats,
    prob: float,
    is_step: bool,
    first: float = 0.0,
) -> Inverse:
    """Invert an estimate and its pointwise limits at increasing times, passing over NaN.

    The limits need not be monotone, so the times that they allow may lie in several stretches.
    The true cdf is monotone, so only the stretch around the estimate is kept. Before `first`, the
    first inspection, the data show only that the cdf is no higher than there.
    """
    estimate, coarse = _first_passage(*_known(time, cdf), prob, is_step)
    earliest = _last_ruled_out(*_known(time, upper), prob, estimate, is_step)
    starts_at_zero = time[0] == first == 0 and not np.isnan(cdf[0])
    time, lower = _known(time, lower)
    latest, _ = _first_passage(time[time >= first], lower[time >= first], prob, is_step)
    if latest < first:
        latest = max(first, float(time[0]))
    if estimate < first:
        estimate, coarse = 0.0 if starts_at_zero else -np.inf, False
    return Inverse(estimate, 0.0 if earliest < first else earliest, latest, coarse)


def crossings(time: Floats, prob: float, cdf: Floats) -> Floats:
    """Return when each cdf, with time on the last axis, first reaches `prob`."""
    reached = cdf >= prob
    after = np.maximum(reached.argmax(axis=-1), 1)
    low, high = (np.take_along_axis(cdf, (after - k)[..., None], -1)[..., 0] for k in (1, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        within = time[after - 1] + (prob - low) / (high - low) * np.diff(time)[after - 1]
    early = -np.inf if time[0] > 0 else 0.0  # before the first time, it could have been any
    return np.where(reached[..., 0], early, np.where(reached.any(axis=-1), within, np.inf))


def _known(time: Floats, curve: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(curve)
    return time[known], curve[known]


def _first_passage(time: Floats, cdf: Floats, prob: float, is_step: bool) -> tuple[float, bool]:
    """Return when a cdf first reaches `prob`, and whether the grid is too coarse there."""
    reached = np.flatnonzero(cdf >= prob - _ROUNDING)
    if reached.size == 0:
        return (np.inf if time.size else np.nan), False
    index = int(reached[0])
    if index == 0:
        return (float(time[0]) if cdf[0] <= prob + _ROUNDING else -np.inf), False
    coarse = time[index] - time[index - 1] > _LARGEST_SHARE * (time[-1] - time[0])
    if is_step:
        return float(time[index]), bool(coarse)
    return _crossing(time, cdf, index, prob), coarse or cdf[index] - cdf[index - 1] > _LARGEST_RISE


def _last_ruled_out(
    time: Floats, upper: Floats, prob: float, estimate: float, is_step: bool
) -> float:
    """Return the lower limit: the last time before the estimate that the upper curve rules out."""
    reached = upper >= prob - _ROUNDING
    candidates = np.flatnonzero(reached)
    if candidates.size == 0:
        return np.inf if time.size else np.nan
    # The estimate's own cell, or the last time not ruled out if there is no estimate.
    anchor = candidates[min(int(np.searchsorted(time[candidates], estimate)), candidates.size - 1)]
    ruled_out = np.flatnonzero(~reached[:anchor])
    if ruled_out.size == 0:
        return -np.inf
    index = int(ruled_out[-1])
    # Between two steps nothing is known, so the limit is the earlier one.
    return float(time[index]) if is_step else _crossing(time, upper, index + 1, prob)


def _crossing(time: Floats, curve: Floats, index: int, prob: float) -> float:
    """Interpolate in the cell that ends at `index`."""
    fraction = min((prob - curve[index - 1]) / (curve[index] - curve[index - 1]), 1.0)
    return float(time[index - 1] + fraction * (time[index] - time[index - 1]))
