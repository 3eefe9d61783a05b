"""Errors that hold where an effect rests on a few clusters (Bell and McCaffrey 2002).

Each cluster's score is enlarged by the root of what the fit leaves of its variance, and a
coefficient's degrees of freedom are Satterthwaite's for that estimator.
"""

from typing import Any, NamedTuple

import numpy as np

from pmcstatus.base.types import Floats, Integers
from pmcstatus.model.sandwich import Sandwich
from pmcstatus.numerics.design_variance import Survey, membership

_LEAST_LEVERAGE = 1e-3  # summed over a cluster; less changes nothing
_MOST_LEVERAGE = 0.99
_MOST_CLUSTERS = 2000  # that are adjusted: those with the highest leverage


class Adjusted(NamedTuple):
    """The independent parts, as rows, of the error of whitened terms; each contrast's df."""

    errors: Floats
    degrees_of_freedom: Floats


def adjust(
    sandwich: Sandwich, survey: Survey, cell_of_row: Integers, root: Floats, contrasts: Floats
) -> Adjusted:
    """Adjust for a fit whose point has the covariance ``root @ root.T``.

    `contrasts` has a column for each coefficient, in the same whitened terms.
    """
    cluster_of_row = np.asarray(survey.cluster)
    sizes, cells = survey.clusters_in_stratum, membership(cell_of_row, columns=len(sandwich.scores))

    def by_cluster(values: Floats) -> Any:
        return (membership(cluster_of_row, values, int(sizes.sum())).T @ cells).tocsr()

    totals = survey.weights * (survey.outcomes * sandwich.scores[cell_of_row]).sum(axis=1)
    scores = sandwich.sums(by_cluster(totals)) @ root
    information = by_cluster(survey.rows.weight * sandwich.information[cell_of_row])
    leverage = information @ sandwich.variances(root @ root.T)
    chosen = np.argsort(-leverage)[: min(_MOST_CLUSTERS, np.sum(leverage > _LEAST_LEVERAGE))]
    own, shared = (
        np.zeros((chosen.size, contrasts.shape[1])),
        np.zeros((chosen.size, *contrasts.shape)),
    )
    for index, cluster in enumerate(chosen):
        hat = root.T @ sandwich.gram(information[[cluster]].toarray()[0]) @ root
        shares, directions = np.linalg.eigh(hat)
        shares, along = shares.clip(0, _MOST_LEVERAGE)[:, None], directions.T @ contrasts
        scores[cluster] = directions @ (scores[cluster] @ directions / np.sqrt(1 - shares[:, 0]))
        own[index] = (shares / (1 - shares) * along**2).sum(axis=0)
        shared[index] = directions @ (shares / np.sqrt(1 - shares) * along)
    stratum = np.repeat(np.arange(sizes.size), sizes)
    means = np.add.reduceat(scores, np.cumsum(sizes) - sizes) / sizes[:, None]
    errors = (scores - means[stratum]) * np.sqrt(sizes / (sizes - 1))[stratum, None]

    # The estimated variance is a quadratic form, with the matrix diag(own) - shared shared'.
    lengths = (shared**2).sum(axis=1)
    products = np.einsum("cik,cjk->kij", shared, shared, optimize=True)
    squares = (own * (own - 2 * lengths)).sum(axis=0) + (products**2).sum(axis=(1, 2))
    # Clusters of little leverage add to its mean, the contrast's variance, but not to its spread.
    mean = np.maximum(
        (own - lengths).sum(axis=0),
        (contrasts**2).sum(axis=0) * (chosen.size < np.sum(leverage > 0)),
    )
    return Adjusted(errors, mean**2 / np.maximum(squares, 1e-300))
