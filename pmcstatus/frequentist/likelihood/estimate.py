"""A model at its maximum likelihood, with the errors of any function of its parameters."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.design_matrix import choose_values
from pmcstatus.frequentist.likelihood.errors import errors_of
from pmcstatus.frequentist.likelihood.profile import (
    Limit,
    date_limit,
    likely_dates,
    limit_over_dates,
)
from pmcstatus.model.curves import Subject
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.maximum import Maximum
from pmcstatus.model.pooling import pool_cells
from pmcstatus.model.problem import Problem
from pmcstatus.model.record import Record
from pmcstatus.model.search import search
from pmcstatus.numerics.critical_values import critical_value

_STEP = 1e-4  # in standard errors, for derivatives
_USUAL_CI_PROB = 0.95  # of the limits that stand in for a standard error
_LEAST_DATE_WEIGHT = 1e-3
_LOOSE_SD = 10.0  # of a term, whose errors are then far from linear


class Estimate:
    """One fit, whose curves are those of a subject with the `reference` covariates.

    Attributes
    ----------
    effective_terms : ndarray
        How much of a parameter each term is: 1, or less under a penalty.
    """

    def __init__(self, problem: Problem, known_dates: Maximum | None = None) -> None:
        likelihood = problem.likelihood
        self.problem, self.model, self.likelihood = problem, problem.model, likelihood
        self.coordinates = coordinates = likelihood.coordinates
        self.best, self.profiles = (
            (known_dates, []) if known_dates else search(likelihood, problem.rough)
        )
        self._dates = {profile.term: profile for profile in self.profiles}
        self.point = coordinates.point(self.best.terms)
        self.at_bound = np.isclose(
            self.best.terms, [coordinates.lower, coordinates.upper], 0, 1e-9
        ).any(axis=0)
        self.errors = errors_of(problem, self.best, ~(self.at_bound | coordinates.is_date))
        self.effective_terms = 1 - self.best.precision * np.diag(np.linalg.inv(self.best.curvature))
        covariates = self.model.covariates
        self.reference, self._row = choose_values(covariates.codings if covariates else (), None)
        self._limits: dict[tuple[int, float], list[Limit]] = {}

    def degrees_of_freedom(self, group: int | None = None) -> float:
        """Return the design's, less the parameters but one, as R's ``svyglm`` counts them."""
        left = self.problem.data.degrees_of_freedom + 1 - round(self.effective_terms.sum())
        own = np.inf if group is None else self.problem.degrees_of_freedom[group]
        return float(max(min(left, own), 1))

    def limits(self, term: int, ci_prob: float) -> list[Limit]:
        """Return a term's profile limits. A design scales the deviance (Rao and Scott 1984)."""
        if (term, ci_prob) not in self._limits:
            group, group_of = self._group_of[term], self._group_of
            df = self.degrees_of_freedom(None if group < 0 else group)
            plain = critical_value(ci_prob, df) ** 2
            if term in self._dates:
                found = [
                    date_limit(self.likelihood, self._dates[term], side, plain) for side in (-1, 1)
                ]
            else:
                dates = [x for k, x in self._dates.items() if group in (-1, group_of[k])]
                peaks = [self.best, *(x for each in dates for x in likely_dates(each, plain))]
                held = (group_of != group) & (group_of.min() >= 0)  # if the groups share nothing
                deviance = plain * self.errors.design_effects[term]
                found = [
                    limit_over_dates(self.likelihood, peaks, term, side, deviance, held)
                    for side in (-1, 1)
                ]
            self._limits[term, ci_prob] = found
        return self._limits[term, ci_prob]

    def at_likely_dates(self, group: int, z: float) -> list[tuple["Estimate", float]]:
        """Return fits that take a date for known, each with what its deviance leaves of z.

        They hold the best of each year. Their widest limits are about those of a profile.
        """
        profile, first = self.profiles[group], self.coordinates.dates[0].mean
        rising = sorted(profile.fits, key=lambda fit: fit.height)
        yearly = {round(first + fit.terms[profile.term]): fit for fit in rising}
        fits = [*yearly.values(), *likely_dates(profile, z**2)]
        left = [z**2 - 2 * max(self.best.height - fit.height, 0) for fit in fits]
        pairs = zip(fits, left, strict=True)
        return [(Estimate(self.problem, fit), own**0.5) for fit, own in pairs if own > 0]

    def with_modes(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Apply a function of rows of points. Return its estimate, and its modes as rows."""
        points, factors = self._alternatives
        with np.errstate(invalid="ignore"):
            values = function(np.vstack((self.point, points)))
            return values[0], ((values[1:] - values[0]).T * factors).T

    def subject(self, group: int, points: Floats) -> Subject:
        """Return a group's curves at a point, or at each row."""
        values = self.coordinates.values(group, points)
        return Subject(self.model, values, self._row, *self.problem.data.time_range)

    @cached_property
    def record(self) -> Record:
        """The model, and the facts of its data."""
        return Record.of("model", "status", self.model, self.problem.data)

    @cached_property
    def exact(self) -> tuple[Likelihood, Integers]:
        """The likelihood with each subject at their own time, and each row's cell in it."""
        if self.problem.is_exact:
            return self.likelihood, self.problem.cell_of_row
        cells, cell_of_row = pool_cells(self.problem.data, self.model, exact=True)
        return Likelihood(self.model, self.coordinates, cells), cell_of_row

    @cached_property
    def _group_of(self) -> np.ndarray:
        """Each term's group; -1 for those that the groups share, and for a spline's."""
        group = np.full(self.best.terms.size, -1)
        for each in self.coordinates.unknowns:
            if each.grouped and each.terms is None:
                group[self.coordinates.term[each.name]] = np.arange(self.model.n_groups)
        return group

    @cached_property
    def _alternatives(self) -> tuple[Floats, Floats]:
        """Return other points, and the factors that make their differences modes.

        Most are tiny steps, for the delta method. That fails at a bound, for a term that the data
        do not fix, and for a date, which take finite steps along their profiles.
        """
        coordinates, modes = self.coordinates, self.errors.curves
        steps = _STEP / np.maximum(np.abs(modes @ coordinates.design.T).max(axis=1, initial=0), 1)
        terms, factors = [*self.best.terms + steps[:, None] * modes], [*1 / steps]
        is_loose = (np.linalg.norm(modes, axis=0) > _LOOSE_SD) & (coordinates.block == 0)
        for term in np.flatnonzero(self.at_bound | is_loose).tolist():
            terms += [limit.terms for limit in self.limits(term, _USUAL_CI_PROB)]
            factors += [1 / critical_value(_USUAL_CI_PROB, self.degrees_of_freedom())] * 2
        for profile in self._dates.values():
            weights = np.exp(profile.heights - self.best.height) * np.gradient(profile.positions)
            for fit, weight in zip(profile.fits, weights / weights.sum(), strict=True):
                if weight > _LEAST_DATE_WEIGHT:
                    terms.append(fit.terms)
                    factors.append(np.sqrt(weight))
        return coordinates.point(np.array(terms)), np.array(factors)
