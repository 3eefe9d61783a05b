"""Finding data that contradict the model: a falling prevalence, or one that the test cannot give.

The times are cut into at most 32 bins, finer at both ends, and every pair of adjacent runs of
bins is compared by a one-sided likelihood-ratio test. So a fall is found at any place and scale:
over the whole range (swapped labels), at the start (maternal antibodies) or at the end (waning).
Each single run is likewise held against the test's accuracy.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtr, rel_entr

from pmcstatus.base.types import Floats, Integers
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.cells import Cells

_EVEN_BINS = 16
_TAIL_SHARES = 2.0 ** -np.arange(5, 13)
_FEWEST_IN_TAIL = 5
# The comparisons overlap, so m of them act like m ** 0.75 independent ones. benchmarks/trend.py
# measures the false alarms of this rule where they peak: on a flat curve.
_LEVEL = 0.015
_OVERLAP_POWER = 0.75


class Fall(NamedTuple):
    """Two adjacent runs of times, and the proportion positive in each."""

    early_times: Floats
    late_times: Floats
    early: float
    late: float


class Contradiction(NamedTuple):
    """A run of times with more positives than the sensitivity allows, or the like for negatives."""

    accuracy: str  # "sensitivity" or "specificity"
    times: Floats
    share: float  # of the positives for the first, and of the negatives for the second


def find_fall(cells: Cells) -> Fall | None:
    """Return the clearest fall in the proportion positive, if chance does not explain it."""
    if cells.time.size < 2:
        return None
    edges = _bin_edges(cells)
    runs = _choices(edges.size, 3)
    positive, total = _effective_counts(cells, edges, runs)
    scores = _fall_scores(positive, total)
    worst = int(np.argmax(scores))
    if ndtr(-scores[worst]) * scores.size**_OVERLAP_POWER >= _LEVEL:
        return None
    first, middle, end = edges[runs[:, worst]]
    early, late = positive[:, worst] / total[:, worst]
    return Fall(cells.time[first:middle], cells.time[middle:end], early, late)


def find_contradiction(cells: Cells, assay: Assay) -> Contradiction | None:
    """Return the clearest breach of 1 - specificity <= P(positive) <= sensitivity, if any.

    That holds for any curve, also with waning or covariates. The cells must be in order of time.
    """
    if assay.youden == 1:
        return None
    edges = _bin_edges(cells)
    runs = _choices(edges.size, 2)
    (positive,), (total,) = _effective_counts(cells, edges, runs)
    counts = np.array([positive, total - positive])
    # The binomial's upper tail, for counts that need not be whole.
    tails = betainc(np.maximum(counts, 1e-9), total - counts + 1, np.array(assay)[:, None])
    # Tails underflow in large samples, so the deviance says which breach is the clearest.
    expected = total * np.array(assay)[:, None]
    deviance = rel_entr(counts, expected) + rel_entr(total - counts, total - expected)
    is_clear = (tails * total.size**_OVERLAP_POWER < _LEVEL / 2) & (counts > expected)
    if not is_clear.any():
        return None
    side, worst = np.unravel_index(np.argmax(np.where(is_clear, deviance, 0)), counts.shape)
    first, end = edges[runs[:, worst]]
    share = float(counts[side, worst] / total[worst])
    return Contradiction(Assay._fields[side], cells.time[first:end], share)


def _effective_counts(cells: Cells, edges: Integers, runs: Integers) -> tuple[Floats, Floats]:
    """Return the positives and subjects between the edges in each column of `runs`."""
    positive, weight, squares = (
        np.diff(np.append(0.0, np.cumsum(np.add.reduceat(column, edges[:-1])))[runs], axis=0)
        for column in (cells.positive, cells.weight, cells.squared_weight)
    )
    total = weight * (weight / squares)  # a run's own effective subjects
    return np.minimum(positive * (weight / squares), total), total


def _bin_edges(cells: Cells) -> Integers:
    """Return the positions, from 0 to the end, that cut the subjects at fixed shares."""
    n = cells.n
    tail = _TAIL_SHARES[n * _TAIL_SHARES >= _FEWEST_IN_TAIL]
    ranks = n * np.append(tail, np.arange(1, _EVEN_BINS // 2 + 1) / _EVEN_BINS)
    from_start, from_end = cells.holding(ranks) + 1, cells.holding(n - ranks, "right")
    return np.unique(np.concatenate(([0, cells.time.size], from_start, from_end)))


@cache
def _choices(n_edges: int, size: int) -> Integers:
    """Return every choice of some edges, each in order down a column."""
    return np.array(list(combinations(range(n_edges), size))).T.copy()


def _fall_scores(positive: Floats, total: Floats) -> Floats:
    """Return the root likelihood ratio for row 0's proportion lying above row 1's, or 0."""
    expected = total * (positive.sum(axis=0) / total.sum(axis=0))
    # Yates's correction keeps small counts from raising false alarms.
    excess = positive[0] - expected[0] - 0.5
    falls = excess > 0
    total, expected = total[:, falls], expected[:, falls]
    corrected = expected + np.outer([1, -1], excess[falls])
    deviance = rel_entr(corrected, expected) + rel_entr(total - corrected, total - expected)
    scores = np.zeros(falls.size)
    scores[falls] = np.sqrt(np.maximum(2 * deviance.sum(axis=0), 0))
    return scores
