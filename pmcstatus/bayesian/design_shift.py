"""A survey's design in a posterior: a shift of the parameters that the likelihood does not see.

A posterior from a weighted likelihood must be scaled to the design's sandwich variance (Williams
and Savitsky 2021, International Statistical Review 89, 72-107). Let I be the information, P the
prior's precision, and V the design's covariance of the score. The posterior has about the
covariance A = (I + P)^-1. It should have A (V + P) A, which is A plus A (V - I) A. An independent
normal shift supplies the positive part of that excess.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmcstatus.base.types import Floats
from pmcstatus.bayesian.record import own_dim
from pmcstatus.bayesian.variables import Variables
from pmcstatus.model.maximum import Maximum
from pmcstatus.model.problem import Problem
from pmcstatus.model.sandwich import Sandwich
from pmcstatus.numerics.critical_values import critical_value

_USUAL_CI_PROB = 0.95  # at which the normal shift is as wide as Student's t
_LEAST_EXCESS = 0.02  # of a direction's variance: less would widen an interval by under 1%


def add_design_shift(variables: Variables) -> dict[str, Any]:
    """Add the shift, and the shifted unknowns under their usual names. Return those."""
    coordinates = variables.guide.coordinates
    shifts = design_shifts(variables.guide, variables.pilot[0])
    dim = own_dim("design", "direction", range(shifts.shape[1]))
    normal = pm.Normal("design_shift", shape=shifts.shape[1], dims=dim)
    variables.inner_layers[normal.name] = "all"
    shifted = {}
    for each in variables.problem.unknowns:
        if (linked := variables.linked.get(each.name)) is None:
            continue
        if each.name in coordinates.place:
            own = each.unit * shifts[np.unique(coordinates.place[each.name])]
            linked = linked + pt.dot(own if linked.ndim else own[0], normal)
        shifted[each.name] = variables.named(each, linked)
    return shifted


def design_shifts(problem: Problem, fit: Maximum) -> Floats:
    """Return independent shifts of a point, by one sd each, as columns."""
    coordinates, survey = problem.coordinates, problem.data.survey
    assert survey is not None
    free = ~coordinates.is_date
    factor = np.linalg.cholesky(fit.curvature[np.ix_(free, free)])
    root = np.linalg.solve(factor, coordinates.design[:, free].T).T
    # Each group's residuals are widened to allow for its few degrees of freedom.
    widening = np.array([critical_value(_USUAL_CI_PROB, df) for df in problem.degrees_of_freedom])
    group = np.asarray(problem.cells.keys)[problem.cell_of_row, 0].astype(int)
    widening = widening[group] / critical_value(_USUAL_CI_PROB)
    sandwich = Sandwich(problem.likelihood, coordinates.point(fit.terms))
    # I is estimated from the same residuals, so that independent subjects show no excess.
    extra = sandwich.by_design(survey, problem.cell_of_row, widening) - sandwich.as_independent()
    excess, directions = np.linalg.eigh(root.T @ extra @ root)
    kept = max(int(np.sum(excess > _LEAST_EXCESS)), 1)
    return root @ directions[:, -kept:] * np.sqrt(np.maximum(excess[-kept:], 0))
