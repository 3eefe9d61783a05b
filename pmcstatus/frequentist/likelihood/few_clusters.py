"""Errors that hold where an effect rests on a few clusters (Bell and McCaffrey 2002).

The terms are whitened: their covariance under the model is the identity. A cluster's own
information H then has eigenvalues from 0 to 1, its leverages. The fit leaves 1 - H of the variance
of that cluster's score, so the score is enlarged by the inverse root of 1 - H.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmcstatus.base.types import Floats, Integers
from pmcstatus.model.sandwich import Sandwich
from pmcstatus.numerics.design_variance import Survey, membership

_LEAST_LEVERAGE = 0.02  # summed over a cluster; less moves a standard error by under 1%
_MOST_LEVERAGE = 0.99  # beyond which the cluster has no residual to show its error
_MOST_UNSEEN = 0.01  # of a contrast's variance that may come from such clusters
_MOST_CLUSTERS = 2000  # that are adjusted: those with the highest leverage


class Adjusted(NamedTuple):
    """The error of the whitened terms, and how well each contrast's is known.

    Attributes
    ----------
    errors : ndarray
        Its independent parts, as rows.
    rests_on_one : ndarray
        Marks the contrasts that need some one cluster, and whose errors are therefore unknown.
    """

    errors: Floats
    degrees_of_freedom: Floats
    rests_on_one: NDArray[np.bool_]


class _Hat(NamedTuple):
    """A cluster's information: its eigenvalues, and their directions as rows."""

    cluster: int
    leverages: Floats
    directions: Floats


def adjust(
    sandwich: Sandwich, survey: Survey, cell_of_row: Integers, root: Floats, contrasts: Floats
) -> Adjusted:
    """Adjust for a fit whose point has the covariance ``root @ root.T``.

    `contrasts` has a row for each coefficient, in the same whitened terms.
    """
    cells, clusters = len(sandwich.scores), int(survey.clusters_in_stratum.sum())

    def by_cluster_and_cell(values: Floats) -> Any:
        rows = membership(np.asarray(survey.cluster), values, clusters)
        return (rows.T @ membership(cell_of_row, columns=cells)).tocsr().sorted_indices()

    totals = survey.weights * (survey.outcomes * sandwich.scores[cell_of_row]).sum(axis=1)
    scores = sandwich.sums(by_cluster_and_cell(totals)) @ root
    information = by_cluster_and_cell(survey.rows.weight * sandwich.information[cell_of_row])
    hats = list(_hats(sandwich, information, root))
    unseen = np.zeros(len(contrasts))
    for cluster, leverages, directions in hats:
        enlargement = 1 / np.sqrt(1 - leverages) - 1
        scores[cluster] += (enlargement * (directions @ scores[cluster])) @ directions
        unseen += (contrasts @ directions.T) ** 2 @ (leverages == _MOST_LEVERAGE)
    return Adjusted(
        _within_strata(scores, survey),
        _satterthwaite(hats, contrasts, is_complete=len(hats) == survey.occupied_clusters.sum()),
        unseen > _MOST_UNSEEN * (contrasts**2).sum(axis=1),
    )


def _hats(sandwich: Sandwich, information: Any, root: Floats) -> Iterator[_Hat]:
    """Yield those of the clusters that matter, given the information as (cluster, cell)."""
    summed = information @ sandwich.variances(root @ root.T)
    count = np.clip(np.sum(summed > _LEAST_LEVERAGE), 1, _MOST_CLUSTERS)
    for cluster in np.argsort(-summed)[:count]:
        own = slice(*information.indptr[cluster : cluster + 2])
        rows = np.sqrt(information.data[own, None]) * sandwich.slopes(information.indices[own])
        if len(rows) > len(root):
            leverages, directions = np.linalg.eigh(root.T @ (rows.T @ rows) @ root)
        else:  # The same, and far quicker for a small cluster.
            directions, singular, _ = np.linalg.svd((rows @ root).T, full_matrices=False)
            leverages = singular**2
        yield _Hat(cluster, leverages.clip(0, _MOST_LEVERAGE), directions.T)


def _within_strata(scores: Floats, survey: Survey) -> Floats:
    """Measure the clusters' scores from their stratum's mean, as a design's variance does."""
    sizes, count = survey.clusters_in_stratum, survey.occupied_clusters.sum()
    stratum = np.repeat(np.arange(sizes.size), sizes)
    means = np.add.reduceat(scores, np.cumsum(sizes) - sizes) / sizes[:, None]
    # The leverages have already made up for the loss of the overall mean.
    factor = sizes / (sizes - 1) * (count - 1) / count
    return (scores - means[stratum]) * np.sqrt(factor)[stratum, None]


def _satterthwaite(hats: list[_Hat], contrasts: Floats, is_complete: bool) -> Floats:
    """Return the degrees of freedom of each contrast's estimated variance.

    That is a quadratic form in normal errors, with the matrix G = diag(own) - shared shared' over
    the clusters. It has tr(G)^2 / tr(G^2) of them.
    """
    leverages = np.concatenate([hat.leverages for hat in hats])
    directions = np.vstack([hat.directions for hat in hats])
    cluster = np.repeat(np.arange(len(hats)), [hat.leverages.size for hat in hats])
    found = []
    for contrast in contrasts:
        along = directions @ contrast / np.sqrt(1 - leverages)
        own = np.bincount(cluster, leverages * along**2)
        shared = membership(cluster, leverages * along).T @ directions
        lengths = (shared**2).sum(axis=1)
        # Clusters of little leverage add to the trace, the contrast's variance, and to no more.
        trace = (own - lengths).sum() if is_complete else contrast @ contrast
        squares = own @ (own - 2 * lengths) + ((shared.T @ shared) ** 2).sum()
        found.append(trace**2 / max(squares, 1e-12 * trace**2))
    return np.array(found)
