"""Times between which a cdf is so nearly straight that its quantiles can be read off the lines.

Over a step from t to t + d in which the log of the slope changes by c, a straight line misses a
quantile by about c d / 8. Cutting the step into m equal parts divides that by m^2. So each step
gets parts in proportion to the root of its relative error, which spreads the error evenly
(de Boor 1973, Good approximation by splines with variable knots).
"""

import numpy as np

from pmcstatus.base.types import Floats

TAIL = 1e-4  # Quantiles are traced from this probability to 1 less it.
MOST_TIMES = 300
_TOLERANCE = 4e-4  # of a quantile; the estimate of the error may be half of the truth
_LEAST_RISE = 1e-9  # Less is rounding.
_MOST_BEND = 2.0  # beside a flat stretch, where the log of the slope has no bound


def refine(time: Floats, curves: Floats, most: int = MOST_TIMES) -> Floats:
    """Add times where they are needed, to at most `most`. `curves` are cdfs, as (curve, time)."""
    steps, rises = np.diff(time), np.nan_to_num(np.abs(np.diff(curves)))
    bends = np.zeros_like(curves)
    bends[:, 1:-1] = np.abs(np.diff(np.log(np.maximum(rises, _LEAST_RISE) / steps)))
    bends = np.minimum(np.maximum(bends[:, :-1], bends[:, 1:]), _MOST_BEND)
    matters = (rises > _LEAST_RISE) & (curves[:, 1:] > TAIL) & (curves[:, :-1] < 1 - TAIL)
    errors = (bends * matters).max(axis=0) * steps / (time[:-1] + steps / 2) / 8
    wanted = np.sqrt(errors / _TOLERANCE)
    room = max(most - time.size, 0)
    parts = 1 + (wanted * min(room / max(np.floor(wanted).sum(), 1), 1)).astype(np.int64)
    ends = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(ends[-1] + 1), ends, time)
