"""Counts that vary more than chance, in a posterior.

Each row's count has Efron's (1986) double binomial distribution. With f(y; p) the binomial
probability and phi the dispersion, that is proportional to

    f(y; p) ** (1 / phi) * f(y; y / n) ** (1 - 1 / phi),

and has about the mean n p and the variance phi n p (1 - p). As a function of p it is the binomial
likelihood to the power 1 / phi, so the posterior is the counterpart of a quasi-binomial fit. Its
limits widen for every unknown, a date too, and a spline does not follow the extra scatter. Being a
distribution, it also serves leave-one-out. The dispersion is estimated first, and then held fixed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from pmcstatus.base.types import Floats
from pmcstatus.data.dispersion import dispersion_of
from pmcstatus.model.maximum import Maximum
from pmcstatus.model.misfit import warn_if_misfit
from pmcstatus.model.problem import Problem
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.numerics.dispersion import Dispersion

_USUAL_CI_PROB = 0.95  # at which the posterior is as wide as Student's t
_SDS, _MOST_COUNTS = 8.0, 100  # to each side of the mean, and in the sum that normalises a row


class Scatter(NamedTuple):
    """The dispersion of the data's rows, and the chances of a positive about which they vary."""

    dispersion: Dispersion = Dispersion()
    chance: Floats | None = None

    @property
    def factor(self) -> float:
        """The likelihood's phi, which allows for the few degrees of freedom of an estimate."""
        factor, df = self.dispersion
        return factor * (critical_value(_USUAL_CI_PROB, df) / critical_value(_USUAL_CI_PROB)) ** 2

    def row_constants(self, positive: Floats, total: Floats) -> Floats:
        """Return the part of each row's log probability that does not depend on the unknowns."""
        if (factor := self.factor) == 1:
            return log_constant(positive, total, 1.0)
        assert self.chance is not None
        chance, n = self.chance.clip(1e-300, 1 - 1e-16)[:, None], total[:, None]
        reach = _SDS * (np.sqrt(factor * n * chance * (1 - chance)) + factor)
        low, high = np.maximum(np.floor(n * chance - reach), 0), np.minimum(n * chance + reach, n)
        step = np.floor((high - low) / _MOST_COUNTS) + 1
        counts = low + step * np.arange(min(_MOST_COUNTS, total.max() + 1))
        is_possible, counts = counts <= n, np.minimum(counts, n)
        logs = log_constant(counts, n, factor) + _log_kernel(counts, n, chance) / factor
        return log_constant(positive, total, factor) - logsumexp(logs, 1, step * is_possible)


def examine_fit(problem: Problem, fit: Maximum, known: Dispersion | None) -> Scatter:
    """Warn if a model does not fit, and return how the rows vary about it."""
    coordinates, (likelihood, cell_of_row) = problem.coordinates, problem.exact
    point = coordinates.point(fit.terms)
    free = ~(coordinates.at_bound(fit.terms) | coordinates.is_date)
    variance = np.zeros(free.size)
    variance[free] = np.linalg.inv(fit.curvature[np.ix_(free, free)]).diagonal()
    effective_terms = 1 - fit.precision * variance
    warn_if_misfit(problem, point, effective_terms)
    chance = -np.expm1(-likelihood.apparent(point))[cell_of_row]
    count = float(effective_terms[~coordinates.terms_of(*Assay._fields)].sum())
    return Scatter(dispersion_of(problem.data, known, lambda: (chance, count)), chance)


def log_constant(positive: Floats, total: Floats, factor: float) -> Floats:
    """Return the part of `Positives`' log density that does not depend on the chance."""
    choose = gammaln(total + 1) - gammaln(positive + 1) - gammaln(total - positive + 1)
    saturated = _log_kernel(positive, total, positive / np.maximum(total, 1))
    return choose + (1 - 1 / factor) * saturated - np.log(factor) / 2


def _log_kernel(positive: Floats, total: Floats, chance: Floats) -> Floats:
    return xlogy(positive, chance) + xlogy(total - positive, 1 - chance)
