"""The likelihood-ratio region, over which every number of a parametric fit takes its limits.

The region holds the parameters theta with D(theta) = 2 (l(theta_hat) - l(theta)) <= z^2. A
number's range over it is its profile-likelihood interval. Unlike Wald's, that does not depend on
the number's scale, and it holds where a rate lies at 0 or the likelihood has no finite maximum.
Three things adjust the deviance D.

Dispersion. The subjects' part of D is divided by it, as in a quasi-likelihood.

No events. Where the fit predicts with certainty, as with no positives, D is 2 m for m expected
events, and is far from chi-squared: the limit m = 1.92 covers only 0.85. The mid-P limit
(Lancaster 1961) is m = -log(alpha), so those subjects' part of D is scaled to reach z^2 there.

A survey. Along each direction from the estimate, D is divided by the design effect in that
direction. This is the vertical adjustment of Chandler and Bate (2007, Biometrika 94, 167-183),
and for one parameter Rao and Scott's (1984).
"""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pmcstatus.base.types import Floats
from pmcstatus.frequentist.likelihood.estimate import Estimate
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.search import scattered_terms, starting_terms
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.binning import pool_by_outcome
from pmcstatus.numerics.feasible_directions import (
    Extremes,
    Functions,
    descend,
    extremes,
    to_boundary,
)

FAR = 50.0  # from a term's start. A factor of e^50 counts as no limit.
_CERTAIN = 1e-3  # expected events among all the subjects, were they all like one cell's
_MANY_CELLS = 800  # past which a likelihood that is nearly quadratic spares its derivatives
_NEARLY_QUADRATIC = 0.06  # as a share of the deviance
_LEAST_DESIGN_EFFECT = 0.01  # along a direction that too few clusters leave unseen
_SMALL_SD = 0.25  # of a term, over twice which the links are nearly straight
_MOST_PEAKS = 12  # from each of which the search starts afresh
_FLAT = 2e-3  # a deviance within which fits are as good as the best


class Region:
    """The region of the terms that bear on some groups, with the others at their estimates.

    Attributes
    ----------
    centre, lower, upper : ndarray
        The estimates of those terms, and their bounds.
    cutoff : float
        The z^2 at which the region ends; in a survey, the square of Student's t.
    is_regular : bool
        Whether the estimate is one peak within the bounds, as the delta method requires.
    """

    def __init__(self, estimate: Estimate, groups: tuple[int, ...], ci_prob: float) -> None:
        self._estimate, coordinates, best = estimate, estimate.coordinates, estimate.best
        is_apart = coordinates.group.min() >= 0 and bool(groups)
        self._terms = terms = np.flatnonzero(np.isin(coordinates.group, groups) | (not is_apart))
        self._is_used = np.isin(coordinates.group[terms], (*groups, -1))
        named = coordinates.terms_of(*(each.name for each in estimate.parameters))
        self._is_own = (named | estimate.is_loose)[terms] & self._is_used
        self.cutoff = max(estimate.critical_value(k, ci_prob) for k in groups or (-1,)) ** 2
        self.centre, self._precision = best.terms[terms], best.precision[terms]
        self._far = np.maximum(FAR, np.abs(self.centre))
        self.lower, self.upper = self._bounds(self._far)
        self.is_loose = bool(estimate.is_loose[terms][self._is_used].any())
        self.is_regular = not self.is_loose and bool(estimate.errors.free[terms].all())
        exact = estimate.likelihood.of_groups(groups) if is_apart else estimate.likelihood
        self._design, self._offset = coordinates.design[:, terms].T, estimate.point
        self._slope, self._level = np.zeros(terms.size), 0.0
        if (cells := pool_by_outcome(exact.cells)) is not exact.cells:
            exact = exact.of_cells(cells)  # A slope makes up for the little that pooling moves.
            pooled = exact(estimate.point).score @ self._design.T
            self._slope = 2 * (pooled - best.score[terms]) / estimate.dispersion.factor
        self._likelihood = _reweighted(exact, estimate, ci_prob)
        self._level = float(self._unadjusted(self.centre[None])[0])
        self._adjustment = self._design_adjustment()

    def point(self, x: Floats) -> Floats:
        """Return the model's points for rows of the region's terms."""
        return self._offset + self._away(x) @ self._design

    def __call__(self, x: Floats) -> Floats:
        """Return the deviance of each row."""
        size = len(self._design)
        value = self._unadjusted(x)
        if self._adjustment is not None:
            value *= self._scaling(x)[0]
        return value + (x[:, size:] ** 2).sum(axis=1)

    def derivatives(self, x: Floats, value: Floats) -> tuple[Floats, Floats]:
        """Return the deviance's gradient, and twice about the Fisher information, at each row."""
        size = len(self._design)
        value = value - (x[:, size:] ** 2).sum(axis=1)
        if self._adjustment is None:
            gradient, hessian = self._unadjusted_derivatives(x, value)
        else:
            (factor, slope), root = self._scaling(x), self._adjustment[2]
            gradient, hessian = self._unadjusted_derivatives(x, value / factor)
            gradient = factor[:, None] * gradient + (value / factor)[:, None] * slope
            hessian = root.T @ hessian @ root
        if x.shape[1] == size:
            return gradient, hessian
        whole = np.tile(2 * np.eye(x.shape[1]), (len(x), 1, 1))
        whole[:, :size, :size] = hessian
        return np.hstack((gradient, 2 * x[:, size:])), whole

    def with_normal_errors(self, count: int) -> Self:
        """Return the region with further, last coordinates that are standard normal errors."""
        if not count:
            return self
        wider, more = copy(self), np.full(count, FAR)
        wider.centre, wider._is_used = (
            np.append(self.centre, 0 * more),
            np.append(self._is_used, more > 0),
        )
        wider.lower, wider.upper = np.append(self.lower, -more), np.append(self.upper, more)
        wider.__dict__["starts"] = np.pad(self.starts[0], ((0, 0), (0, count))), self.starts[1]
        wider.__dict__["_covariance"] = self._covariance
        wider.__dict__["flat"] = np.pad(self.flat, ((0, 0), (0, count)))
        return wider

    def extremes(
        self,
        functions: Functions,
        cutoff: Floats | None = None,
        known: Floats | None = None,
        **more: Any,
    ) -> Extremes:
        """Return the range of functions of the region's terms. `known` rows give a better start."""
        starts, peaks = self.starts
        starts = starts if known is None else np.vstack((starts, known))
        level = self.cutoff if cutoff is None else cutoff
        return extremes(self, functions, level, starts, peaks=peaks, used=self._is_used, **more)

    @cached_property
    def starts(self) -> tuple[Floats, int]:
        """Rows from which to search, and how many of the first may lie on peaks of their own.

        An irregular region may be long and bent, so each term's own limits are among the rows.
        """
        if self.is_regular and not self._estimate.model.family.has_several_peaks:
            return self.centre[None], 1
        peaks, others = self._other_peaks()
        starts = np.vstack((self.centre, peaks, others))
        found = extremes(self, self.parameters, self.cutoff, starts, peaks=1 + len(peaks))
        return np.vstack((starts, found.rows)), 1 + len(peaks)

    @cached_property
    def flat(self) -> Floats:
        """Rows that fit as well as the estimate, and lie as far from it as such rows can."""
        if not self.is_loose:
            return np.empty((0, self.centre.size))
        found = extremes(self, self.parameters, _FLAT, self.starts[0])
        return found.rows

    def parameters(self, x: Floats) -> Floats:
        """Return columns that rise with the groups' parameters, and with any loose coefficients."""
        coordinates, columns = self._estimate.coordinates, x[:, np.flatnonzero(self._is_own)]
        for each in (x for x in coordinates.unknowns if x.relative_to):
            own = np.isin(self._terms[self._is_own], coordinates.term[each.name])
            for column in np.flatnonzero(own):
                group = coordinates.group[self._terms[self._is_own][column]]
                columns[:, column] = np.log1p(coordinates.value(each, group, self.point(x)))
        return columns

    def open_sides(self, rows: Floats) -> NDArray[np.bool_]:
        """Mark the terms' sides, (2, term), with no limit, given rows that reach the `parameters`'.

        Such a limit lies `FAR` away, or moves on when the other terms may go further still.
        """
        own = self.parameters(rows)
        x, limits = rows[[own.argmin(axis=0), own.argmax(axis=0)]], [own.min(0), own.max(0)]
        is_open = np.zeros((2, self._estimate.best.terms.size), bool)
        if (np.abs(x) > 0.99 * self._far).any():
            wider = copy(self)
            wider.lower, wider.upper = self._bounds(2 * self._far)
            starts = np.vstack((self.centre, *x))
            further = extremes(wider, self.parameters, self.cutoff, starts).values
            moves_on = (further - limits) * [[-1], [1]] > 0.1
            is_far = np.abs(limits) > 0.99 * self._far[self._is_own]
            is_open[:, self._terms[self._is_own]] = is_far | moves_on
        return is_open

    @cached_property
    def is_nearly_quadratic(self) -> bool:
        """Whether the region is about an ellipsoid, and has cells enough to make that useful."""
        is_costly = self._likelihood.cells.time.size > _MANY_CELLS
        return is_costly and self.is_regular and self.widest_sd < _SMALL_SD

    @property
    def widest_sd(self) -> float:
        """The largest standard error of a term."""
        return float(self._covariance.diagonal().max() ** 0.5)

    @cached_property
    def _covariance(self) -> Floats:
        """The terms' by the quadratic approximation, kept finite where the data show none."""
        with np.errstate(all="ignore"):
            _, (hessian,) = self.derivatives(self.centre[None], np.zeros(1))
        ridge = (FAR / 10) ** -2 + 1e-10 * hessian.diagonal()
        return np.linalg.inv(hessian / 2 + np.diag(ridge))

    def is_unbounded(self, x: Floats) -> bool:
        """Say whether some of these rows may only stand for parameters that are 0 or infinite."""
        has_ratios = any(each.relative_to for each in self._estimate.coordinates.unknowns)
        return has_ratios or bool((np.abs(x[:, : self._far.size]) > self._far / 2.5).any())

    def draws(self, multiples: Floats, rng: np.random.Generator) -> Floats:
        """Return a point for each row of standard normal errors, at the deviance of its square.

        With a date, each starts from the best fit at a date that is drawn by its likelihood.
        """
        x = np.tile(self.centre, (len(multiples), 1))
        for profile in self._estimate.profiles:
            chances = np.exp(profile.heights - profile.heights.max())
            chances *= np.gradient(profile.positions)
            terms = np.array([fit.terms[self._terms] for fit in profile.fits])
            x += rng.choice(terms - self.centre, len(x), p=chances / chances.sum())
        x, is_date = x.clip(self.lower, self.upper), self._estimate.coordinates.is_date[self._terms]
        precision = np.linalg.inv(self._covariance) + np.diag(is_date * 1e12)
        step = multiples @ np.linalg.inv(np.linalg.cholesky(precision))
        with np.errstate(all="ignore"):
            depth, squares = self(x), (multiples**2).sum(axis=1)
            length, _ = to_boundary(self, x, step, depth, 0 * depth, depth + squares)
        return self.point((x + length[:, None] * step).clip(self.lower, self.upper))

    def _away(self, x: Floats) -> Floats:
        """Return the terms' distances from their estimates, without any further coordinates."""
        return x[:, : self._terms.size] - self.centre[: self._terms.size]

    def _bounds(self, far: Floats) -> tuple[Floats, Floats]:
        coordinates, calendar = self._estimate.coordinates, self._estimate.model.calendar
        lower, upper = coordinates.lower[self._terms], coordinates.upper[self._terms]
        lower, upper = np.maximum(lower, -far), np.minimum(upper, far)
        if calendar is not None and (is_date := coordinates.is_date[self._terms]).any():
            years = np.array([calendar.first, calendar.last]) - coordinates.dates[0].mean
            lower[is_date], upper[is_date] = years
            self._far[is_date] = np.inf
        return lower, upper

    def _unadjusted(self, x: Floats) -> Floats:
        x = x[:, : len(self._design)]
        penalty = x**2 @ self._precision + self._away(x).clip(-1, 1) @ self._slope
        return penalty - 2 * self._likelihood.values(self.point(x)) - self._level

    def _unadjusted_derivatives(self, x: Floats, value: Floats) -> tuple[Floats, Floats]:
        size, block = len(self._design), np.ix_(self._terms, self._terms)
        gradient, hessian = np.empty((len(x), size)), np.empty((len(x), size, size))
        exact = np.full(len(x), True)
        if self.is_regular:
            # The quadratic approximation serves at the estimate, and wherever it is close enough.
            away = self._away(x)
            information = (
                self._estimate.errors.information[block] / self._estimate.dispersion.factor
            )
            hessian[:] = 2 * (information + np.diag(self._precision))
            gradient = away @ hessian[0]
            tolerance = _NEARLY_QUADRATIC * (away.any() and self.is_nearly_quadratic)
            exact = np.abs((gradient * away).sum(axis=1) / 2 - value) > tolerance * value
        if exact.any():
            score, information = self._likelihood.derivatives(self.point(x[exact]))
            gradient[exact] = 2 * (x[exact, :size] * self._precision - score @ self._design.T)
            gradient[exact] += self._slope * (np.abs(self._away(x[exact])) < 1)
            information = self._design @ information @ self._design.T
            hessian[exact] = 2 * (information + np.diag(self._precision))
        return np.nan_to_num(gradient, posinf=0, neginf=0), hessian

    def _design_adjustment(self) -> tuple[Floats, Floats, Floats] | None:
        """Return the information B, the inverse A of the design's covariance, and C: C'BC = A."""
        errors, block = self._estimate.errors, np.ix_(self._terms, self._terms)
        if (covariance := errors.score_covariance) is None:
            return None
        information = errors.information if self.is_regular else self._estimate.best.information
        ridge = np.diag(self._precision + FAR**-2)
        information = information[block] + ridge
        root = np.linalg.cholesky(information)
        inverse = np.linalg.inv(root)
        effects, directions = np.linalg.eigh(inverse @ (covariance[block] + ridge) @ inverse.T)
        # Where nobody has had the event, there are no residuals to show a design's effect.
        effects = np.maximum(effects, _LEAST_DESIGN_EFFECT if self.is_regular else 1.0)
        half = (directions / np.sqrt(effects)) @ directions.T @ root.T
        return information, half.T @ half, inverse.T @ half

    def _scaling(self, x: Floats) -> tuple[Floats, Floats]:
        """Return d'Ad / d'Bd for each row's distance d from the estimate, and its gradient."""
        assert self._adjustment is not None
        away = self._away(x)
        plain, adjusted = away @ self._adjustment[0], away @ self._adjustment[1]
        size = (plain * away).sum(axis=1) + 1e-30
        factor = ((adjusted * away).sum(axis=1) + 1e-30) / size
        return factor, 2 * (adjusted - factor[:, None] * plain) / size[:, None]

    def _other_peaks(self) -> tuple[Floats, Floats]:
        """Return a few rows that are spread over the region's peaks, and any further ones."""
        estimate, has_several = self._estimate, self._estimate.model.family.has_several_peaks
        if estimate.profiles:
            dated = [fit.terms[self._terms] for each in estimate.profiles for fit in each.fits]
            rows = np.unique(np.clip(dated, self.lower, self.upper), axis=0)
            dates = rows[:, estimate.coordinates.is_date[self._terms]]
            rows = rows[np.lexsort(dates.T)]
            with np.errstate(all="ignore"):
                rows = rows[self(rows) < self.cutoff]
        elif (self.is_loose and not estimate.coordinates.is_penalised) or has_several:
            starts = starting_terms(estimate.likelihood, estimate.problem.rough)
            terms = np.vstack((starts, scattered_terms(estimate.coordinates, 2 * _MOST_PEAKS, 2)))
            rows = np.where(self._is_used, terms[:, self._terms], self.centre)
            rows = descend(self, rows, self.cutoff)
        else:
            rows = np.empty((0, self.centre.size))
        chosen = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _MOST_PEAKS)).round())
        return rows[chosen.astype(int)], rows


def region_of(estimate: Estimate, groups: tuple[int, ...], ci_prob: float) -> Region:
    """Return the region of some groups' parameters; with none, that of the shared ones."""
    if (groups, ci_prob) not in estimate.regions:
        estimate.regions[groups, ci_prob] = Region(estimate, groups, ci_prob)
    return estimate.regions[groups, ci_prob]


def _reweighted(likelihood: Likelihood, estimate: Estimate, ci_prob: float) -> Likelihood:
    """Return the likelihood over the dispersion, and lighter where it predicts with certainty."""
    cells, point, dispersion = likelihood.cells, estimate.point, estimate.dispersion.factor
    values = likelihood.coordinates.values(0, point) | likelihood.model.known
    assay = Assay(*(float(values[name]) for name in Assay._fields))
    chance, group = assay.events(-np.expm1(-likelihood.apparent(point))), likelihood.group
    is_certain = np.zeros(chance.size, bool)
    for share, seen in ((chance, cells.positive), (1 - chance, cells.weight - cells.positive)):
        never = share * cells.n < _CERTAIN
        # Where a test's mistakes show among them, their count is no longer at its least.
        is_certain |= never & (np.bincount(group, seen * never) == 0)[group]
    if dispersion == 1 and not is_certain.any():
        return likelihood
    factor = np.where(is_certain, ndtri((1 + ci_prob) / 2) ** 2 / (-2 * np.log1p(-ci_prob)), 1)
    factor = factor / dispersion
    scaled = cells._replace(positive=factor * cells.positive, weight=factor * cells.weight)
    return likelihood.of_cells(scaled)
