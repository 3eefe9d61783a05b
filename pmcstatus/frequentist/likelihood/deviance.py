"""Whether a model fits: its likelihood against that of the cells' own proportions."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats
from pmcstatus.data.doubts import warn_if_falling
from pmcstatus.frequentist.likelihood.curves import Table
from pmcstatus.frequentist.likelihood.estimate import Estimate
from pmcstatus.model.rounds import survey_rounds
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.cells import pool

_LEVEL = 0.01
_LEAST_EXPECTED = 3.0  # of each result in a bin, for the deviance to be chi-squared
_LEAST_SUBJECTS = 5.0  # in the average cell
_MOST_BINS = 40  # for a curve; more would cost power


class _Test(NamedTuple):
    deviance: float
    df: float
    inflation: float = 1.0  # of its mean, by small counts

    @property
    def pvalue(self) -> float:
        return float(chdtrc(self.df, self.deviance / self.inflation)) if self.df >= 0.5 else 1.0


def goodness_of_fit(estimate: Estimate) -> Table:
    """Return the figures of the result, with any validation study as one more cell."""
    model, exact = estimate.model, estimate.exact[0]
    value, count = estimate.best.value, estimate.effective_terms.sum()
    if exact is not estimate.likelihood:
        value = float(exact.values(estimate.point[None])[0])
    studies = [model.options[name] for name in Assay._fields if name not in model.known]
    counts = np.column_stack((exact.cells.positive, exact.cells.weight))
    positive, weight = np.vstack((counts, *studies)).T
    figures = {
        "log_likelihood": value,
        "aic": 2 * (count - value),
        "deviance": max(2 * (_log_likelihood(positive, weight, positive / weight) - value), 0),
        "deviance_df": weight.size - count,
    }
    return {name: ((), np.array(figure, float)) for name, figure in figures.items()}


def warn_if_misfit(estimate: Estimate) -> None:
    """Warn where the prevalence falls though a cdf cannot, or the deviance rejects a family."""
    model = estimate.model
    if model.covariates and not (model.loses_antibodies or model.calendar):
        _warn_if_adjusted_falls(estimate)
    if estimate.coordinates.is_penalised and model.calendar is None:
        return
    exact = estimate.exact[0]
    cells, chance = exact.cells, -np.expm1(-exact.apparent(estimate.point))
    test, where = _in_bins(estimate, chance), " in bins of time"
    # Where counts are large enough for the result's own deviance to be read, it must agree.
    if test.pvalue < _LEVEL and cells.subjects.mean() >= _LEAST_SUBJECTS:
        test, where = _test(cells.positive, cells.weight, chance, estimate.effective_terms), ""
    if test.pvalue < _LEVEL:
        other = "another family or calendar" if model.calendar else "another family, or the spline"
        pvalue = f"p = {test.pvalue:.1g}" if test.pvalue > 1e-10 else "p < 1e-10"
        warn(
            f"the family {model.family.name!r} does not fit: the deviance{where} is "
            f"{test.deviance:.1f} on {test.df:.0f} degrees of freedom ({pvalue}), so its curves "
            f"and limits may mislead; plot it over the data, and try {other}"
        )


def _warn_if_adjusted_falls(estimate: Estimate) -> None:
    """Give all subjects the center's covariates, since a change in their mix is no fall."""
    cells, points = estimate.likelihood.cells, np.tile(estimate.point, (2, 1))
    points[1, estimate.coordinates.place["coefficient"]] = 0
    chance, at_center = -np.expm1(-estimate.likelihood.apparent(points))
    positive = cells.positive + cells.weight * (at_center - chance)
    adjusted = pool(cells._replace(positive=positive, keys=None, bounds=None))
    warn_if_falling(adjusted._replace(positive=adjusted.positive.clip(0, adjusted.weight)))


def _in_bins(estimate: Estimate, chance: Floats) -> _Test:
    """Test the curve of each group in each round, in bins that are large enough."""
    cells = estimate.exact[0].cells
    group, year = np.asarray(cells.keys).T[:2]
    rounds = survey_rounds(estimate.problem.data)[0] if estimate.model.calendar else np.zeros(1)
    curve = group * rounds.size + np.searchsorted((rounds[1:] + rounds[:-1]) / 2, year)
    order = np.lexsort((cells.time, curve))
    parts = np.split(order, np.flatnonzero(np.diff(curve[order])) + 1)
    table = np.column_stack((cells.positive, cells.weight * chance, cells.weight))
    positive, expected, weight = np.vstack([_binned(table[x], cells.time[x]) for x in parts]).T
    of_curves = ~estimate.coordinates.terms_of("coefficient", *Assay._fields)
    test = _test(positive, weight, expected / weight, estimate.effective_terms[of_curves])
    few = np.maximum([expected, weight - expected], 1)
    excess = ((1 / few).sum(axis=0) - 1 / few.sum(axis=0)).mean() / 6  # Williams (1976)
    return test._replace(inflation=1 + excess)


def _binned(table: Floats, time: Floats) -> Floats:
    """Add up neighbouring times until each bin expects a few of each result.

    The table has the positives, their expected number, and the subjects.
    """
    sums = np.cumsum(table, axis=0)[np.append(np.diff(time) > 0, True)]
    _, expected, subjects = sums.T
    needs = np.array([expected, subjects - expected, subjects])
    least_subjects = subjects[-1] / _MOST_BINS if len(sums) > 2 * _MOST_BINS else 0
    least, reached = np.array([_LEAST_EXPECTED, _LEAST_EXPECTED, least_subjects]), np.zeros(3)
    ends = []
    while (end := max(map(np.ndarray.searchsorted, needs, reached + least))) < len(sums):
        ends.append(end)
        reached = needs[:, end]
    return np.diff(sums[[*ends[:-1], -1]], axis=0, prepend=0)


def _test(positive: Floats, weight: Floats, chance: Floats, terms: Floats) -> _Test:
    own, fitted = (_log_likelihood(positive, weight, x) for x in (positive / weight, chance))
    return _Test(2 * (own - fitted), weight.size - terms.sum())


def _log_likelihood(positive: Floats, weight: Floats, chance: Floats) -> float:
    # Rounding must not make a result impossible.
    chance = chance.clip(1e-300, 1 - 1e-16)
    return float((xlogy(positive, chance) + xlogy(weight - positive, 1 - chance)).sum())
