"""Exact limits of a cdf where every subject is negative, or every subject is positive.

A cdf never falls. So if F(t) = p, then N subjects inspected at t or later are all negative with a
chance of at most (1 - p)^N. The upper limit is the p at which that is the interval's tail
probability (Clopper and Pearson 1934): about 3.7 / N for 95%. With no negatives, the subjects
inspected at t or earlier give the lower limit in the same way. Limits from large-sample theory
are much too narrow here. These also hold at all times together.
"""

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.cells import SAME_TIME, Cells
from pmcstatus.numerics.critical_values import critical_value


def exact_limits(
    cells: Cells, assay: Assay, times: Floats, ci_prob: float, df: float, fewest: float = 0.0
) -> Floats:
    """Return the lower and the upper limit at each time, as two rows.

    A design with `df` degrees of freedom has fewer effective subjects (Korn and Graubard 1998).
    Where any subjects bound the cdf, at least `fewest` are taken to do so.
    """
    is_positive = cells.only_outcome == 1
    ends = np.column_stack((cells.time, cells.time)) if cells.bounds is None else cells.bounds
    if is_positive:
        subjects = _subjects_up_to(times * (1 + SAME_TIME), ends, cells.weight)
    else:
        subjects = _subjects_up_to(-times * (1 - SAME_TIME), -ends[:, ::-1], cells.weight)
    subjects = np.where(subjects > 0, np.maximum(subjects, fewest), 0)
    subjects *= (critical_value(ci_prob) / critical_value(ci_prob, df)) ** 2
    with np.errstate(divide="ignore"):
        share = -np.expm1(np.log((1 - ci_prob) / 2) / subjects)
    # With an imperfect test, the chance of these results is set against the greatest it can be.
    greatest = assay.sensitivity if is_positive else assay.specificity
    width = np.minimum(share * greatest / assay.youden, 1)
    return np.array([1 - width, np.ones_like(width)] if is_positive else [0 * width, width])


def _subjects_up_to(times: Floats, ends: Floats, weight: Floats) -> Floats:
    """Count those inspected by each time, where an age group's subjects are even over it."""
    (lower, upper), (edges, index) = ends.T, np.unique(ends.T, return_inverse=True)
    (first, last), is_exact = index.reshape(2, -1), lower == upper
    density = np.divide(weight, upper - lower, out=0.0 * weight, where=~is_exact)
    slope = np.cumsum(np.bincount(first, density, edges.size) - np.bincount(last, density))
    in_groups = np.append(0, np.cumsum(slope[:-1] * np.diff(edges)))
    exact = np.append(0, np.cumsum(np.bincount(last, weight * is_exact)))
    return np.interp(times, edges, in_groups) + exact[np.searchsorted(edges, times, "right")]
