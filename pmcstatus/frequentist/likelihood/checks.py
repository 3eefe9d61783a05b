"""What a maximum of the likelihood cannot give, and whether the model fits."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, xlogy

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats
from pmcstatus.data.columns.names import quote_all
from pmcstatus.data.design_matrix import term_labels
from pmcstatus.data.doubts import warn_if_falling
from pmcstatus.frequentist.likelihood.estimate import Estimate
from pmcstatus.model.families import Spline
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.problem import Problem
from pmcstatus.model.rounds import survey_rounds
from pmcstatus.numerics.cells import pool
from pmcstatus.numerics.identifiability import follow_time, separating

_LEVEL = 0.01  # of the test of fit
_LEAST_EXPECTED = 3.0  # of each result in a bin, for the deviance to be chi-squared
_LEAST_SUBJECTS = 5.0  # in the average cell
_MOST_BINS = 40  # for a curve; more would cost power


def check_identified(problem: Problem) -> None:
    """Refuse a model with no unique maximum. A prior would give it a posterior all the same."""
    if problem.has_free_waning:
        raise ValueError(
            "waning is not identified: one survey cannot tell it from a force of infection that "
            "is free to change. Give its rate as a number, use a parametric family, or use "
            "pymc_model, where it rests on its prior"
        )
    if (covariates := problem.model.covariates) is None:
        return
    keys, cells = np.asarray(problem.cells.keys), problem.cells._replace(keys=None, bounds=None)
    columns, labels = keys[:, 2:], np.array(covariates.labels)

    def named(chosen: NDArray[np.bool_]) -> str:
        return quote_all(labels[chosen].tolist(), 8)

    if (found := problem.collinear_covariates).any():
        raise ValueError(
            f"the covariates are collinear: {named(found)} determine one another, follow from "
            "the groups or do not vary, so their effects cannot be told apart; leave one out"
        )
    if isinstance(problem.model.family, Spline) and (found := follow_time(cells, columns)).any():
        raise ValueError(
            f"the covariates are collinear with {problem.data.time_name}: it determines "
            f"{named(found)}, whose effect the baseline already holds; leave that out"
        )
    if (found := separating(cells, columns)).any():
        raise ValueError(
            f"the outcomes show separation by {named(found)}: all subjects on one side have "
            "the same result, so the ratio is 0 or infinite. Merge small levels, leave the "
            "column out, or use pymc_model, whose prior keeps it finite"
        )
    _check_clusters(problem, columns)


def _check_clusters(problem: Problem, columns: Floats) -> None:
    data, covariates = problem.data, problem.model.covariates
    assert covariates is not None
    if data.degrees_of_freedom < columns.shape[1]:
        raise ValueError(
            f"a design with {data.degrees_of_freedom} degrees of freedom cannot show the "
            f"errors of {columns.shape[1]} coefficients; use fewer covariates"
        )
    if data.design is None or data.design.cluster is None:
        return
    rows, first = data.rows.weight > 0, 0
    cluster, cell = data.design.cluster[rows], problem.cell_of_row[rows]
    for term, labels in term_labels(covariates.codings).items():
        own, first = columns[:, first : first + len(labels)], first + len(labels)
        _, level = np.unique(own @ np.sqrt(np.arange(2, len(labels) + 2)), return_inverse=True)
        pairs = np.unique(level[cell] * (cluster.max() + 1) + cluster) // (cluster.max() + 1)
        if level.max() <= len(labels) and np.bincount(pairs).min() < 2:
            raise ValueError(
                f"covariates must have each level in two clusters or more, got {term!r} with a "
                "level in one cluster, whose effect cannot be told from that cluster's own; merge "
                "it with another level"
            )


def warn_if_misfit(estimate: Estimate, exact: Likelihood) -> None:
    """Warn where the prevalence falls though a spline cannot, or the deviance rejects a family."""
    model, cells, problem = estimate.model, exact.cells, estimate.problem
    chance = -np.expm1(-exact.apparent(estimate.point))
    if model.covariates and not (model.loses_antibodies or model.calendar):
        # A change in the mix of covariates is no fall, so all subjects are given the center's.
        point = estimate.point.copy()
        point[estimate.coordinates.place["coefficient"]] = 0
        positive = cells.positive - cells.weight * (np.expm1(-exact.apparent(point)) + chance)
        adjusted = pool(cells._replace(positive=positive, keys=None, bounds=None))
        warn_if_falling(adjusted._replace(positive=adjusted.positive.clip(0, adjusted.weight)))
    if estimate.coordinates.is_penalised and model.calendar is None:
        return
    keys = np.asarray(cells.keys)
    rounds = survey_rounds(problem.data)[0] if model.calendar else np.zeros(1)
    curve = keys[:, 0] * rounds.size + np.searchsorted((rounds[1:] + rounds[:-1]) / 2, keys[:, 1])
    order = np.lexsort((cells.time, curve))
    parts = np.split(order, np.flatnonzero(np.diff(curve[order])) + 1)
    table = np.column_stack((cells.positive, cells.weight * chance, cells.weight))
    positive, expected, weight = np.vstack([_binned(table[x], cells.time[x]) for x in parts]).T
    of_curves = ~estimate.coordinates.terms_of("coefficient", "sensitivity", "specificity")
    tests = [
        (
            deviance(positive, weight, expected / weight),
            weight.size - estimate.effective_terms[of_curves].sum(),
        )
    ]
    # Where counts are large enough for the result's own deviance to be read, it must agree.
    if cells.subjects.mean() >= _LEAST_SUBJECTS:
        tests.append(
            (
                deviance(cells.positive, cells.weight, chance),
                chance.size - estimate.effective_terms.sum(),
            )
        )
    if all(df >= 0.5 and chdtrc(df, found) < _LEVEL for found, df in tests):
        (found, df), where = tests[-1], "" if tests[1:] else " in bins of time"
        options = (
            "another family or calendar" if model.calendar else "another family, or the spline"
        )
        warn(
            f"the family {model.family.name!r} does not fit: the deviance{where} is {found:.1f} on "
            f"{df:.0f} degrees of freedom (p = {chdtrc(df, found):.1g}), so its curves and limits "
            f"may mislead; plot it over the data, and try {options}"
        )


def deviance(positive: Floats, weight: Floats, chance: Floats) -> float:
    """Return twice the log likelihood that cells lose against their own proportions."""
    fitted = xlogy(positive, chance) + xlogy(weight - positive, 1 - chance)
    return float(2 * (saturated(positive, weight) - fitted.sum()))


def saturated(positive: Floats, weight: Floats) -> float:
    """Return the log likelihood of cells at their own proportions."""
    share = positive / weight
    return float((xlogy(positive, share) + xlogy(weight - positive, (1 - share).clip(0))).sum())


def _binned(table: Floats, time: Floats) -> Floats:
    """Add up neighbouring times until each bin expects a few of each result.

    The table has the positives, their expected number, and the subjects.
    """
    sums = np.cumsum(table, axis=0)[np.append(np.diff(time) > 0, True)]
    needs = np.column_stack((sums[:, 1], sums[:, 2] - sums[:, 1], sums[:, 2]))
    least = np.array(
        [
            _LEAST_EXPECTED,
            _LEAST_EXPECTED,
            0 if len(sums) <= 2 * _MOST_BINS else sums[-1, 2] / _MOST_BINS,
        ]
    )
    ends, reached = [], np.zeros(3)
    while (end := max(map(np.searchsorted, needs.T, reached + least))) < len(sums):
        ends.append(end)
        reached = needs[end]
    return np.diff(sums[[*ends[:-1], -1]], axis=0, prepend=0)
