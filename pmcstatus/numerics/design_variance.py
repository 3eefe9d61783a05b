"""Variances that follow a survey's design, by linearisation (Binder 1983).

Clusters count as drawn with replacement within their strata, as survey software has it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from pmcstatus.base.types import Floats, Integers
from pmcstatus.numerics.binning import nearest_cell
from pmcstatus.numerics.cells import Cells

# The design effect that sets the effective sample size is that of a stretch of times about as
# wide as a smoother's window. A shift that whole clusters share matters less there than overall.
_TIME_BINS = 12
_HISTOGRAM_STEPS = 4096.5  # the half keeps the last time off a border
_MOST_GAIN = 4.0  # on Kish's effective size: a design seems better than this only by chance
_SPARSE_SHARE = 0.05  # of nonzero values, past which dense products are quicker
_DENSE_ROWS = 8192  # at a time


class Survey(NamedTuple):
    """The rows of a survey, or of a subgroup of one, with its design."""

    time: Floats
    outcomes: Floats  # each row's negative and positive subjects
    weights: Floats  # of each subject in a row
    stratum: Integers
    cluster: Integers | None  # None where each subject is a cluster
    clusters_in_stratum: Integers  # of the whole design
    square_scale: float = 1.0  # from the squared weights to `Cells.squared_weight`

    @property
    def rows(self) -> Cells:
        """Each row as a cell."""
        subjects, positive = self.outcomes.sum(axis=1), self.weights * self.outcomes[:, 1]
        squares = self.square_scale * self.weights**2 * subjects
        return Cells(self.time, positive, self.weights * subjects, subjects, squares)

    @property
    def occupied_clusters(self) -> Integers:
        """How many of each stratum's clusters hold a subject whose weight is above 0."""
        subjects = self.outcomes.sum(axis=1) * (self.weights > 0)
        sizes = self.clusters_in_stratum
        if self.cluster is None:
            return np.bincount(self.stratum, subjects, sizes.size).astype(np.int64)
        occupied = np.bincount(self.cluster, subjects, sizes.sum()) > 0
        return np.add.reduceat(occupied, np.cumsum(sizes) - sizes, dtype=np.int64)

    @property
    def degrees_of_freedom(self) -> int:
        """The clusters less the strata that hold some of the subjects, as R's survey counts.

        A subgroup with one cluster in each stratum has none by that count. Its variance is then
        the spread between those clusters, so it has their number less one.
        """
        occupied = self.occupied_clusters
        return int(np.maximum(occupied - 1, 0).sum()) or max(int(occupied.sum()) - 1, 0)

    @property
    def design_effect(self) -> float:
        """The variance of the overall proportion, over that in a simple random sample."""
        rows = self.rows
        chance, subjects = rows.positive.sum() / rows.n, rows.subjects[rows.weight > 0].sum()
        if rows.only_outcome is not None:  # Only the weights can tell (Kish 1965).
            return float(subjects * (self.weights**2 @ rows.subjects) / rows.n**2)
        variance = self.covariance(residuals(np.array([chance]))).item() / rows.n**2
        return float(variance * (subjects - 1) / (chance * (1 - chance)))

    def covariance(self, values: Floats, influence: Any = None) -> Floats:
        """Return the covariance of the weighted sums, over subjects, of value times influence.

        `values` has the columns (negative, positive). `influence`, dense or sparse, has a row for
        each row and a column for each sum; by default there is one plain sum.
        """
        influence = np.ones((self.time.size, 1)) if influence is None else influence
        sizes = self.clusters_in_stratum[self.stratum]
        totals = self.weights * (self.outcomes * values).sum(axis=1) / np.sqrt(sizes - 1)
        if self.cluster is None:
            squares = self.weights**2 * (self.outcomes * values**2).sum(axis=1)
            within = _gram(sparse.diags_array(np.sqrt(squares * sizes / (sizes - 1))) @ influence)
        else:
            within = _gram(_sums(self.cluster, totals * np.sqrt(sizes), influence))
        return within - _gram(_sums(self.stratum, totals, influence))

    def noise(self, time: Floats, chance: Floats) -> Floats:
        """Return independent parts, as rows, of the error in the positives of cells at these times.

        `chance` is the fitted probability of a positive test at each.
        """
        misses = residuals(np.interp(self.time, time, chance))
        cells = membership(nearest_cell(time, self.time), columns=time.size)
        variances, directions = np.linalg.eigh(self.covariance(misses, cells))
        kept = variances > 1e-12 * variances[-1]
        return (directions[:, kept] * np.sqrt(variances[kept])).T

    def effective(self) -> Self:
        """Rescale the weights to add up to the effective number of subjects.

        That number gives the proportions in a dozen bins of time their true total variance. So
        neither the weights' scale nor copies of subjects within their clusters change it.
        """
        unit = self._replace(weights=self.weights / self.weights.max(), square_scale=1.0)
        rows = unit.rows
        bins = _equal_weight_bins(rows)
        positive, weight = np.bincount(bins, rows.positive), np.bincount(bins, rows.weight)
        chance = (positive / np.maximum(weight, 1e-300))[bins]
        variance = float(np.trace(unit.covariance(residuals(chance), membership(bins))))
        binomial = np.maximum(chance * (1 - chance), 1e-12)
        as_counts, kish = float(binomial @ rows.weight), float(binomial @ rows.squared_weight)
        # Without a bin of mixed outcomes, or a second cluster, only the weights can tell.
        is_mixed = np.any(binomial[rows.weight > 0] > 1e-12)
        is_known = is_mixed and self.occupied_clusters.sum() > 1
        variance = max(variance, kish / _MOST_GAIN) if is_known else kish
        scale = as_counts / variance
        return unit._replace(weights=scale * unit.weights, square_scale=variance / kish)


def join(parts: Sequence[Survey]) -> Survey:
    """Stack the rows of one design's subgroups, each with its weights as they are."""
    columns = zip(*(part[:5] for part in parts), strict=True)
    stacked: list[Any] = [None if each[0] is None else np.concatenate(each) for each in columns]
    return parts[0]._replace(**dict(zip(Survey._fields, stacked, strict=False)))


def residuals(chance: Floats) -> Floats:
    """Return a negative and a positive subject's outcome less the chance of a positive."""
    return np.array([-chance, 1 - chance]).T


def membership(labels: Integers, values: Floats | None = None, columns: int = 0) -> Any:
    """Return a sparse matrix with each row's value, or 1, in the column of its label."""
    values = np.ones(labels.size) if values is None else values
    shape = labels.size, max(columns, labels.max() + 1)
    return sparse.csr_array((values, labels, np.arange(labels.size + 1)), shape)


def _equal_weight_bins(rows: Cells) -> Integers:
    """Cut the times where they share out the weight evenly. A fine histogram spares a sort."""
    weighed = rows.time[rows.weight > 0]
    since_first = rows.time.clip(weighed.min(), weighed.max()) - weighed.min()
    position = np.log1p(since_first / max(float(since_first @ rows.weight) / rows.n, 1e-300))
    steps = (position * (_HISTOGRAM_STEPS / max(position.max(), 1e-300))).astype(np.int64)
    weight = np.bincount(steps, rows.weight)
    share_before = (np.cumsum(weight) - weight) / rows.n
    return np.clip(_TIME_BINS * (share_before - 1e-5), 0, _TIME_BINS - 1).astype(np.int64)[steps]


def _sums(labels: Integers, values: Floats, influence: Any) -> Any:
    """Add up value times influence over the rows of each label."""
    return membership(labels, values).T.tocsr() @ influence


def _gram(matrix: Any) -> Floats:
    if not sparse.issparse(matrix):
        return matrix.T @ matrix
    if matrix.nnz < _SPARSE_SHARE * np.prod(matrix.shape):
        return (matrix.T @ matrix).toarray()
    matrix, starts = matrix.tocsr(), range(0, matrix.shape[0], _DENSE_ROWS)
    return np.sum([_gram(matrix[k : k + _DENSE_ROWS].toarray()) for k in starts], axis=0)
