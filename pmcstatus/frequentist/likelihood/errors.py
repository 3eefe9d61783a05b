"""The errors of a maximum, as independent modes: changes of the terms by one standard error."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmcstatus.base.types import Floats
from pmcstatus.frequentist.likelihood.few_clusters import adjust
from pmcstatus.model.likelihood import Likelihood, odds_of
from pmcstatus.model.maximum import Maximum, evaluate
from pmcstatus.model.problem import Problem
from pmcstatus.model.sandwich import Sandwich, left_out

# The true curve may be this many times as rough as its fit; at 1, limits miss second waves.
_ROUGHER = 2.0
_STEP = 1e-4  # in a term, for second derivatives
_WIDEST_SD = 100.0  # of a term that the data do not fix


class Errors(NamedTuple):
    """Modes as rows, for the curves and for the coefficients.

    Attributes
    ----------
    terms : ndarray
        Those from which the coefficients are read: beside a spline, with their bias taken out.
    design_effects : ndarray
        Each term's variance over what the likelihood alone would give it.
    degrees_of_freedom : ndarray
        Satterthwaite's for each coefficient; infinite without clusters.
    """

    curves: Floats
    coefficients: Floats
    terms: Floats
    design_effects: Floats
    degrees_of_freedom: Floats | float = np.inf


def errors_of(problem: Problem, fit: Maximum, free: NDArray[np.bool_]) -> Errors:
    """Return the errors of the `free` terms: by the information, or else by the sandwich.

    A spline's also hold the penalty's bias on a rougher curve than the fitted one (Nychka 1988).
    """
    likelihood, coordinates, survey = problem.likelihood, problem.coordinates, problem.data.survey
    is_penalised, design = coordinates.is_penalised, coordinates.design
    information = fit.information if is_penalised else _information(likelihood, fit, free)
    root = _root(information, fit.precision, free)
    if survey is None and not is_penalised:
        return Errors(root.T, root.T, fit.terms, np.ones(free.size))

    sandwich = Sandwich(likelihood, coordinates.point(fit.terms))
    rough_precision = fit.precision / np.where(coordinates.block > 0, _ROUGHER**2, 1)
    rough_root = _root(information, rough_precision, free)
    of_point = design @ rough_root
    leverage = sandwich.information * sandwich.variances(of_point @ of_point.T)
    degrees_of_freedom: Floats | float = np.inf
    if survey is None:
        noise = _modes(design.T @ sandwich.as_independent(leverage) @ design)
    elif survey.cluster is None:
        widening = left_out(leverage[problem.cell_of_row] * survey.weights)
        noise = _modes(
            design.T @ sandwich.by_design(survey, problem.cell_of_row, widening) @ design
        )
    else:
        # Terms at a bound count too, as their limits need a design effect.
        whole = _root(fit.information, rough_precision, ~coordinates.is_date)
        contrasts = whole[coordinates.term.get("coefficient", [])].T
        whitened, degrees_of_freedom = adjust(
            sandwich, survey, problem.cell_of_row, design @ whole, contrasts
        )
        noise = _modes(whitened.T @ whitened) @ np.linalg.pinv(whole)
    studies = _modes(design.T @ likelihood.of_validation(sandwich.point).information @ design)

    def modes(root: Floats, precision: Floats) -> Floats:
        bias = np.diag(precision / np.sqrt(np.maximum(rough_precision, 1e-300)))[precision > 0]
        return np.vstack((noise, studies, bias)) @ root @ root.T

    terms = fit.terms
    if is_penalised and problem.model.covariates:
        # At the maximum, the score equals the penalty's gradient, which this step lightens.
        gradient = terms * (fit.precision - rough_precision) + _firth(sandwich, leverage) @ design
        terms = terms + gradient @ rough_root @ rough_root.T
    whole = _root(fit.information, fit.precision, ~coordinates.is_date)
    model_variance = np.where(free, (root**2).sum(axis=1), (whole**2).sum(axis=1))
    variance = np.where(free, *((modes(x, fit.precision) ** 2).sum(axis=0) for x in (root, whole)))
    effects = (
        np.ones(free.size) if survey is None else variance / np.maximum(model_variance, 1e-300)
    )
    # Where nobody has had the event, there are no residuals to show a design's effect.
    effects = np.where(free, effects, np.maximum(effects, 1))
    return Errors(
        modes(root, fit.precision),
        modes(rough_root, rough_precision),
        terms,
        effects,
        degrees_of_freedom,
    )


def _information(likelihood: Likelihood, fit: Maximum, free: NDArray[np.bool_]) -> Floats:
    """Return minus the slopes of the score; or Fisher's, where those show no maximum."""
    if likelihood.model.family.uses_expected_information and free.all():
        sandwich = Sandwich(likelihood, point := likelihood.coordinates.point(fit.terms))
        expected = sandwich.gram(likelihood.cells.weight / odds_of(sandwich.apparent))
        return expected + likelihood.of_validation(point).information
    information, upper = fit.information.copy(), likelihood.coordinates.upper
    for term in np.flatnonzero(free):
        step = np.eye(free.size)[term] * (
            _STEP if fit.terms[term] + _STEP < upper[term] else -_STEP
        )
        information[term] = (fit.score - evaluate(likelihood, fit.terms + step).score) / step[term]
    information = (information + information.T) / 2
    block = information[np.ix_(free, free)]
    is_peak = np.isfinite(block).all() and np.all(np.linalg.eigvalsh(block) > 0)
    return information if is_peak else fit.information


def _root(information: Floats, precision: Floats, free: NDArray[np.bool_]) -> Floats:
    """Return a matrix (term, free term) whose product with its transpose is their covariance."""
    curvature = (information + np.diag(precision))[np.ix_(free, free)]
    values, directions = np.linalg.eigh(curvature)
    root = np.zeros((free.size, values.size))
    root[free] = directions / np.sqrt(np.maximum(values, _WIDEST_SD**-2))
    return root


def _modes(covariance: Floats) -> Floats:
    variances, directions = np.linalg.eigh(covariance)
    return (directions * np.sqrt(np.maximum(variances, 0))).T[variances > 0]


def _firth(sandwich: Sandwich, leverage: Floats) -> Floats:
    """Return Firth's (1993) correction to the score, with the covariates' log ratio as the link."""
    likelihood, step = sandwich.likelihood, 1e-3
    below, above = (likelihood.apparent(sandwich.point, side * step) for side in (-1, 1))
    slope = np.maximum((above - below) / (2 * step), 1e-150)
    curvature = (above - 2 * sandwich.apparent + below) / step**2
    return sandwich.sums(
        likelihood.cells.weight * leverage * (curvature / slope - slope) / slope / 2
    )
