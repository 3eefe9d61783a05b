"""How well a frequentist fit predicts subjects that it was not given.

Subjects who share a time and an outcome share a score, so counts are never expanded. Scores
have a row for each time or row of data, and the columns (negative, positive).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pmcstatus.base.progress import with_progress
from pmcstatus.base.types import Floats, Integers
from pmcstatus.comparison.folds import cluster_ranks, kinds_of, number_rows, subject_folds
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.frequentist.restored import Restored
from pmcstatus.numerics.binning import nearest_cell
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.design_variance import Survey, membership

# From each row's training subjects, and the rows to predict, to their chance of a positive.
RowPredictor = Callable[[Floats, Integers], Floats]

FOLDS = 50


class Scores(NamedTuple):
    """Log probabilities of (negative, positive) for each row, held out and in the sample."""

    held_out: Floats
    in_sample: Floats
    scheme: str
    pareto_k: float = np.nan
    unreliable: bool = False


def scheme(data: CurrentStatusData) -> str:
    """Name the folds."""
    if data.design is None or data.design.cluster is None:
        return f"{FOLDS}-fold"
    is_exact = data.design.clusters_in_stratum.sum() <= FOLDS
    return "exact, by cluster" if is_exact else f"{FOLDS}-fold, by cluster"


def chance_positive(restored: Restored, cdf: Floats, at: Floats) -> Floats:
    """Return the chance of a positive test from a refitted cdf, which must be known throughout."""
    if np.isnan(cdf).any():
        raise ValueError(
            "a fit must predict at every inspection time, got NaN at "
            f"{at[np.nonzero(np.isnan(cdf))[-1][0]]:g} when refitted without some subjects; "
            "use a wider bandwidth, and times= that lie within the data"
        )
    return restored.assay.chance_positive(cdf)


def outcome_counts(positive: ArrayLike, total: ArrayLike) -> Floats:
    """Return the subjects with each outcome, in the columns (negative, positive)."""
    return np.column_stack((np.subtract(total, positive), positive)).astype(np.float64)


def predict(fit: Restored, subjects: Floats, at: Floats) -> Floats:
    """Refit these subjects (negative, positive) at each time, and give the chance of a positive."""
    total = subjects.sum(axis=1)
    cells = Cells.unweighted(fit.data.cells.time, subjects[:, 1], total).take(total > 0)
    overall = cells.positive.sum() / cells.n if total.any() else 0.5
    if cells.time.size < 2 or not subjects.any(axis=0).all():  # such counts hold no curve
        return np.full(at.size, np.clip(overall, 1 - fit.assay.specificity, fit.assay.sensitivity))
    return chance_positive(fit, fit.cdf(cells, at), at)


def cluster_folds(data: CurrentStatusData, rng: np.random.Generator) -> Integers | None:
    """Deal a design's clusters into folds, and return each row's; None if there are no clusters."""
    if (design := data.design) is None or design.cluster is None:
        return None
    ranks = cluster_ranks(data, design.cluster, int(design.clusters_in_stratum.sum()))
    return rng.permutation(ranks.size)[ranks[design.cluster]] % FOLDS


def log_scores(chance: Floats, floor: float) -> Floats:
    """Return the log probability of each outcome, given that of a positive, floored at `floor`."""
    return np.log(np.maximum(np.column_stack((1 - chance, chance)), floor))


def leave_one_out(fit: Restored, floor: float) -> Floats:
    """Score each kind of subject by a refit without one of them."""
    subjects = outcome_counts(*fit.data.counts[1:])
    scores = np.zeros_like(subjects)
    kinds = np.argwhere(subjects > 0)
    for index, outcome in with_progress(kinds, len(kinds), "Leaving one out"):
        training = subjects.copy()
        training[index, outcome] -= 1
        chance = predict(fit, training, fit.data.cells.time[[index]])
        scores[index, outcome] = log_scores(chance, floor)[0, outcome]
    return scores


def k_fold(fit: Restored, floor: float, rng: np.random.Generator) -> Floats:
    """Score each subject by a refit without their fold; average over those of one kind.

    The folds are plainly random. Folds balanced on the outcome would leave every refit close to
    the full fit, and so flatter a rough estimate.
    """
    subjects = outcome_counts(*fit.data.counts[1:])
    waiting = subjects.astype(np.int64)
    sums = np.zeros_like(subjects)
    for fold in with_progress(range(FOLDS), FOLDS, "Cross-validating"):
        held_out = rng.binomial(waiting, 1 / (FOLDS - fold))
        waiting -= held_out
        at = np.flatnonzero(held_out.any(axis=1))
        if at.size:
            chance = predict(fit, subjects - held_out, fit.data.cells.time[at])
            sums[at] += held_out[at] * log_scores(chance, floor)
    return sums / np.maximum(subjects, 1)


def survey_predictor(fit: Restored, survey: Survey) -> RowPredictor:
    """Return the function that refits an estimator to weighted rows."""
    time = fit.data.cells.time
    cells = membership(nearest_cell(time, survey.time), survey.weights, time.size).T

    def chances(training: Floats, rows: Integers) -> Floats:
        at, slots = np.unique(survey.time[rows], return_inverse=True)
        return predict(fit, cells @ training, at)[slots]

    return chances


def row_folds(chances: RowPredictor, data: CurrentStatusData, floor: float, seed: int) -> Floats:
    """Score each row by a refit without its fold, which holds whole clusters if there are any.

    The subjects and the seed decide the folds, so all fits of the data share them.
    """
    subjects = outcome_counts(data.status, data.total)
    fold_of = cluster_folds(data, np.random.default_rng(seed))
    shares: Iterable[Floats]
    if fold_of is None:
        shares = subject_folds(data, subjects, FOLDS, seed)
    else:
        shares = (1.0 * (fold_of[:, None] == fold) for fold in range(FOLDS))
    sums = np.zeros_like(subjects)
    for share in with_progress(shares, FOLDS, "Cross-validating"):
        held_out = subjects * share
        rows = np.flatnonzero(held_out.any(axis=1))
        if rows.size:
            sums[rows] += held_out[rows] * log_scores(chances(subjects - held_out, rows), floor)
    if fold_of is not None:
        return sums / np.maximum(subjects, 1)
    # Subjects whom the fit does not tell apart share a score, in whichever rows they are.
    alike = number_rows(kinds_of(data)[0], chances(subjects, np.arange(len(subjects))))
    members = membership(alike).T
    return ((members @ sums) / np.maximum(members @ subjects, 1))[alike]
