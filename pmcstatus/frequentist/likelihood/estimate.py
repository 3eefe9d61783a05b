"""A model at its maximum likelihood, with the errors of any function of its parameters."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.design_matrix import choose_values
from pmcstatus.frequentist.likelihood.errors import Errors
from pmcstatus.frequentist.likelihood.extremes import extremes
from pmcstatus.frequentist.likelihood.profile import (
    Limit,
    Region,
    date_limit,
    likely_dates,
    limit_over_dates,
)
from pmcstatus.frequentist.likelihood.variation import Variation
from pmcstatus.model.curves import Subject
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.maximum import Maximum, evaluate
from pmcstatus.model.pooling import pool_cells
from pmcstatus.model.problem import Problem
from pmcstatus.model.record import Record
from pmcstatus.model.search import search, starting_terms
from pmcstatus.model.unknowns import Unknown
from pmcstatus.numerics.critical_values import critical_value

_STEP = 1e-4  # in standard errors, for derivatives
_LEAST_DATE_WEIGHT = 1e-3
_LEAST_DEVIANCE = 1e-3
LOOSE_SD = 10.0  # of a term, whose errors are then far from linear
_PROFILED_SHARES = np.linspace(0, 1, 12) ** 1.5  # of a group's times


class Estimate:
    """One fit, whose curves are those of a subject with the `reference` covariates.

    Attributes
    ----------
    effective_terms : ndarray
        How much of a parameter each term is: 1, or less under a penalty.
    is_loose : ndarray
        Marks the terms that the data hardly fix, as where there is no finite maximum.
    """

    def __init__(
        self, problem: Problem, ci_prob: float = 0.95, known_dates: Maximum | None = None
    ) -> None:
        self.problem, self.model, self.likelihood = problem, problem.model, problem.likelihood
        self.coordinates, self.ci_prob = problem.coordinates, ci_prob
        self.best, self.profiles = (
            (known_dates, []) if known_dates else search(self.likelihood, problem.rough)
        )
        self._dates = {profile.term: profile for profile in self.profiles}
        # A penalty leaves one peak, and other dates have fits of their own.
        has_one_peak = self.coordinates.is_penalised or known_dates
        self._starts = [] if has_one_peak else starting_terms(self.likelihood, problem.rough)
        self.point = self.coordinates.point(self.best.terms)
        self.errors = Errors(problem, self.best)
        free, variance = self.errors.free, np.zeros(self.best.terms.size)
        variance[free] = np.linalg.inv(self.best.curvature[np.ix_(free, free)]).diagonal()
        self.effective_terms = 1 - self.best.precision * variance
        self.is_loose = (variance > LOOSE_SD**2) & (self.coordinates.block == 0)
        covariates = self.model.covariates
        self.reference, self._row = choose_values(covariates.codings if covariates else (), None)
        self._limits: dict[int, list[Limit]] = {}
        self._dated: dict[tuple[int, float], list[Estimate]] = {}

    def degrees_of_freedom(self, group: int = -1) -> float:
        """Return the design's, less the parameters but one, as R's ``svyglm`` counts them."""
        left = self.problem.data.degrees_of_freedom + 1 - round(self.effective_terms.sum())
        own = np.inf if group < 0 else self.problem.degrees_of_freedom[group]
        return float(max(min(left, own), 1))

    def critical_value(self, group: int = -1) -> float:
        """Return that of a group's limits; for -1, that of what the groups share."""
        return critical_value(self.ci_prob, self.degrees_of_freedom(group))

    def limits(self, term: int) -> list[Limit]:
        """Return a term's lower and upper profile limits."""
        if term not in self._limits:
            self._limits[term] = self._profile(term)
        return self._limits[term]

    def has_no_maximum(self, term: int) -> bool:
        """Say whether a term has an infinite limit, along which the likelihood never falls.

        Where that holds for one term of a curve, others with an infinite limit run off with it.
        """
        if np.isfinite([each.position for each in self.limits(term)]).all():
            return False
        group = self.coordinates.group
        others = np.flatnonzero(group == group[term]).tolist() if group[term] >= 0 else [term]
        return any(each.is_flat for other in others for each in self.limits(other))

    def at_likely_dates(self, group: int, ci_prob: float) -> list["Estimate"]:
        """Return fits that take a date for known, each at the level that its deviance leaves.

        They hold the best of each year. Their widest limits are about those of a profile.
        """
        if not self.profiles or (group, ci_prob) in self._dated:
            return self._dated.get((group, ci_prob), [])
        profile, first = self.profiles[group], self.coordinates.dates[0].mean
        rising = sorted(profile.fits, key=lambda fit: fit.height)
        yearly = {round(first + fit.terms[profile.term]): fit for fit in rising}
        df = self.degrees_of_freedom(group)
        deviance = critical_value(ci_prob, df) ** 2
        self._dated[group, ci_prob] = [
            Estimate(self.problem, 2 * stdtr(df, left**0.5) - 1, fit)
            for fit in [*yearly.values(), *likely_dates(profile, deviance)]
            if (left := deviance - 2 * max(self.best.height - fit.height, 0)) > _LEAST_DEVIANCE
        ]
        return self._dated[group, ci_prob]

    def variation(self, function: Callable[[Floats], Floats], group: int = -1) -> Variation:
        """Apply a function of rows of points, which concerns one group or else all."""
        points, factors = self._nearby
        with np.errstate(all="ignore"):
            values = function(np.vstack((self.point, points, self._edges)))
            value, nearby, edges = values[0], *np.split(values[1:], [len(points)])
            # A value that is infinite stays so.
            changes = np.where(nearby == value, 0, nearby - value)
            return Variation(value, (changes.T * factors).T, edges, self.critical_value(group))

    def subject(self, group: int, points: Floats) -> Subject:
        """Return a group's curves at a point, or at each row."""
        values = self.coordinates.values(group, points)
        return Subject(self.model, values, self._row, *self.record.range)

    @property
    def parameters(self) -> list[Unknown]:
        """The unknowns that have profile limits: all but a spline's weights and coefficients."""
        return [x for x in self.coordinates.unknowns if x.terms is None and x.name != "coefficient"]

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
        return self.likelihood.of_cells(cells), cell_of_row

    @cached_property
    def is_profiled(self) -> NDArray[np.bool_]:
        """Mark the terms for which the delta method fails: those at a bound, and loose ones."""
        coordinates = self.coordinates
        marked = coordinates.at_bound(self.best.terms) | self.is_loose
        marked |= np.isin(coordinates.group, self._loose_groups)
        return marked & ~coordinates.is_date & ~coordinates.terms_of("coefficient")

    def _profile(self, term: int) -> list[Limit]:
        group, group_of = int(self.coordinates.group[term]), self.coordinates.group
        plain = self.critical_value(group) ** 2
        if term in self._dates:
            return [date_limit(self.likelihood, self._dates[term], side, plain) for side in (-1, 1)]
        # A design scales the deviance (Rao and Scott 1984), but shows no effect on a loose term.
        effect = max(self.errors.design_effects[term], self.is_profiled[term])
        region = self._region(group, plain * effect)
        dates = [x for k, x in self._dates.items() if group in (-1, group_of[k])]
        peaks = [x for each in dates for x in likely_dates(each, plain)]
        if region.likelihood is not self.likelihood:
            peaks = [evaluate(region.likelihood, each.terms) for each in peaks]
        return [limit_over_dates(region, peaks, term, side) for side in (-1, 1)]

    def _region(self, group: int, deviance: float) -> Region:
        """Return that of all the terms; or of one group's, if the groups share nothing."""
        group_of, likelihood, best = self.coordinates.group, self.likelihood, self.best
        held = (group_of != group) & (group_of.min() >= 0)
        if held.any():
            likelihood = likelihood.of_group(group)
            best = evaluate(likelihood, best.terms)
        return Region(likelihood, best, deviance, held, self._starts)

    @cached_property
    def _loose_groups(self) -> list[int]:
        """Those whose curve itself must be profiled, as its parameters are loose together.

        The rates of pieces each act alone, so their own limits are enough.
        """
        coordinates, family = self.coordinates, self.model.family
        if coordinates.is_penalised:
            return []
        rates = [each.name for each in family.parameters if family.pieces is not None]
        entangled = self.is_loose & ~coordinates.terms_of("coefficient", *rates)
        groups = {*coordinates.group[self.is_loose].tolist()} - {-1}
        return [k for k in sorted(groups) if entangled[np.isin(coordinates.group, (k, -1))].any()]

    @cached_property
    def _nearby(self) -> tuple[Floats, Floats]:
        """Return other points, and the factors that make their differences modes.

        They are tiny steps, for the delta method; and the fits at other dates, by their weight.
        """
        coordinates, modes = self.coordinates, self.errors.of_curves
        if self.is_loose.any():  # Keep the part of the error that goes with the other terms'.
            modes = np.linalg.qr(modes[:, self.errors.free & ~self.is_profiled])[0].T @ modes
        steps = _STEP / np.maximum(np.abs(modes @ coordinates.design.T).max(axis=1, initial=0), 1)
        terms, factors = [*self.best.terms + steps[:, None] * modes], [*1 / steps]
        for profile in self._dates.values():
            weights = np.exp(profile.heights - self.best.height) * np.gradient(profile.positions)
            for fit, weight in zip(profile.fits, weights / weights.sum(), strict=True):
                if weight > _LEAST_DATE_WEIGHT:
                    terms.append(fit.terms)
                    factors.append(np.sqrt(weight))
        return self._points(terms), np.array(factors)

    @cached_property
    def _edges(self) -> Floats:
        """Points on the edge of the confidence region, for the terms that are profiled."""
        profiled = np.flatnonzero(self.is_profiled).tolist()
        terms = [limit.terms for term in profiled for limit in self.limits(term)]
        return self._points(
            terms + [x for group in self._loose_groups for x in self._extremes(group)]
        )

    def _extremes(self, group: int) -> Floats:
        """Return the terms of a group's highest and lowest curves, at times over its data."""
        coordinates = self.coordinates
        free = np.isin(coordinates.group, (group, -1)) & self.is_profiled
        likelihood = self._binned.of_group(int(coordinates.group[free].min()))
        times = np.quantile(self._binned.of_group(group).cells.time, _PROFILED_SHARES)
        times = np.append(times, np.linspace(*self.record.range, _PROFILED_SHARES.size))

        def shares(points: Floats) -> Floats:
            subject = self.subject(group, points)
            curves = [subject.cumulative_hazard(times)]
            curves += [subject.seropositive(times)] if self.model.loses_antibodies else []
            return -np.expm1(-np.hstack(curves))

        limits = [x.terms for term in np.flatnonzero(free).tolist() for x in self.limits(term)]
        seeds = np.array([self.best.terms, *limits, *self._starts])
        deviance = max(self.errors.design_effects[free].max(), 1) * self.critical_value(group) ** 2
        return extremes(likelihood, seeds, free, deviance, shares)

    @cached_property
    def _binned(self) -> Likelihood:
        return self.likelihood.of_cells(pool_cells(self.problem.data, self.model)[0])

    def _points(self, terms: list[Floats]) -> Floats:
        return self.coordinates.point(np.reshape(terms, (-1, self.best.terms.size)))
