"""A model at its maximum likelihood, with what the limits of its numbers rest on."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.design_matrix import choose_values
from pmcstatus.frequentist.likelihood.errors import Errors
from pmcstatus.model.curves import Subject
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.pooling import pool_cells
from pmcstatus.model.problem import Problem
from pmcstatus.model.record import Record
from pmcstatus.model.search import search
from pmcstatus.model.unknowns import Unknown
from pmcstatus.numerics.critical_values import critical_value

LOOSE_SD = 10.0  # of a term, whose errors are then far from linear


class Estimate:
    """One fit, whose curves are those of a subject with the `reference` covariates.

    Attributes
    ----------
    effective_terms : ndarray
        How much of a parameter each term is: 1, or less under a penalty.
    is_loose : ndarray
        Marks the terms that the data hardly fix, as where there is no finite maximum.
    """

    def __init__(self, problem: Problem, ci_prob: float = 0.95) -> None:
        self.problem, self.model, self.likelihood = problem, problem.model, problem.likelihood
        self.coordinates, self.ci_prob = problem.coordinates, ci_prob
        self.best, self.profiles = search(self.likelihood, problem.rough)
        self.point = self.coordinates.point(self.best.terms)
        self.errors = Errors(problem, self.best)
        free, variance = self.errors.free, np.zeros(self.best.terms.size)
        variance[free] = np.linalg.inv(self.best.curvature[np.ix_(free, free)]).diagonal()
        self.effective_terms = 1 - self.best.precision * variance
        scalars = [each.name for each in self.coordinates.unknowns if each.terms is None]
        self.is_loose = (variance > LOOSE_SD**2) & self.coordinates.terms_of(*scalars)
        self.regions: dict[Any, Any] = {}  # that have been worked out
        covariates = self.model.covariates
        self.reference, self._row = choose_values(covariates.codings if covariates else (), None)

    def degrees_of_freedom(self, group: int = -1) -> float:
        """Return the design's, less the parameters but one, as R's ``svyglm`` counts them."""
        left = self.problem.data.degrees_of_freedom + 1 - round(self.effective_terms.sum())
        own = np.inf if group < 0 else self.problem.degrees_of_freedom[group]
        return float(max(min(left, own), 1))

    def critical_value(self, group: int = -1, ci_prob: float | None = None) -> float:
        """Return that of a group's limits; for -1, that of what the groups share."""
        return critical_value(ci_prob or self.ci_prob, self.degrees_of_freedom(group))

    def linearise(self, function: Callable[[Floats], Floats], group: int) -> tuple[Floats, Floats]:
        """Return a group's numbers at the estimate, and their gradients as (place, number).

        The function takes rows of points. The places are the group's, as in `modes`.
        """
        places = self.coordinates.places_of(group)
        (points,), (steps,) = self.likelihood.with_steps(self.point[None], places)
        with np.errstate(all="ignore"):
            values = function(points)
            # A value that is infinite stays so.
            changes = np.where(values[1:] == values[0], 0, values[1:] - values[0])
        return values[0], changes / steps[:, None]

    def modes(self, group: int) -> Floats:
        """Return the independent errors of a group's places, as rows that all groups share."""
        return self.errors.of_curves @ self.coordinates.design[self.coordinates.places_of(group)].T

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
