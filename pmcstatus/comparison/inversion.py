"""The times at which curves reach a level: arrays in, arrays out.

A time before the first is -inf here, and one past the last is +inf.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmcstatus.base.types import Floats

# An NPMLE of exactly 1/2 can be stored a rounding error short of it.
_ROUNDING = 1e-7
# Over a cell that holds more of the cdf or of the grid than this, a straight line is a guess.
_LARGEST_RISE = 0.1
_LARGEST_SHARE = 0.101
_MULTIPLES = 4.0 ** np.arange(-16, 17)  # of a typical time, over which a formula is followed
_NEW_TIMES, _ROUNDS = 64, 6
_NARROW = (
    2e-3  # a change of the log of time, and of a cumulative hazard, that is as good as straight
)


class Inverse(NamedTuple):
    """A quantile, its limits, and whether the grid is too coarse around it."""

    estimate: float
    lower: float
    upper: float
    coarse: bool = False


def invert_rows(
    cumulative_hazard: Callable[[Floats], Floats],
    probs: Floats,
    span: tuple[float, float],
    typical: float,
) -> Floats:
    """Return when each of several curves first reaches each probability, as (curve, prob).

    The function gives all the curves at shared times, within the span. Each round divides the
    stretches that hold a crossing, and at the end a straight line joins the two nearest times. A
    curve that starts above the level at time 0 crosses there.
    """
    (start, end), levels = span, -np.log1p(-probs)
    times = np.append(0, typical * _MULTIPLES) if end == np.inf else np.linspace(start, end, 33)
    values = cumulative_hazard(times)
    for done in range(_ROUNDS + 1):
        reached = values[:, None] >= levels[:, None]
        after = np.maximum(reached.argmax(axis=-1), 1)
        low, high = (np.take_along_axis(values, after - k, axis=1) for k in (1, 0))
        left, right, is_within = times[after - 1], times[after], reached.any(-1) & ~reached[..., 0]
        is_wide = (right > left * (1 + _NARROW)) | (high > low * (1 + 10 * _NARROW))
        wide = np.unique(after[is_within & is_wide])
        if not wide.size or done == _ROUNDS or times.size > _ROUNDS * _NEW_TIMES:
            break
        shares = np.linspace(0, 1, np.clip(_NEW_TIMES // wide.size, 2, 16) + 1)[1:-1]
        new = np.ravel(times[wide - 1, None] + np.diff(times)[wide - 1, None] * shares)
        times, order = np.unique(np.append(times, new), return_index=True)
        values = np.hstack((values, cumulative_hazard(new)))[:, order]
    with np.errstate(divide="ignore", invalid="ignore"):
        within = left + (levels - low) / (high - low) * (right - left)
    early = -np.inf if start > 0 else 0.0  # before the first time, it could have been any
    return np.where(is_within, within, np.where(reached[..., 0], early, np.inf))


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
