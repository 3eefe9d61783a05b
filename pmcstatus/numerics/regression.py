"""Proportional hazards or odds on the monotone spline, by penalised likelihood.

The chance of the event by time t is ``inverse_link(link(baseline(t)) + x @ coefficients)``.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import expit

from pmcstatus.base.types import Floats
from pmcstatus.numerics.binning import coarsen, nearest_cell
from pmcstatus.numerics.cells import Cells, pool
from pmcstatus.numerics.design_variance import Survey, membership, residuals
from pmcstatus.numerics.rough_curve import rough_curve
from pmcstatus.numerics.spline.basis import basis
from pmcstatus.numerics.spline.penalised import fit_penalised
from pmcstatus.numerics.spline.prior import build_terms, default_priors

MODELS = ("hazards", "odds")
_MOST_CELLS = 512  # of time: a dozen or more between two knots
# For a change of one sd. It shrinks nothing that data can show, and keeps a fold's fit finite.
_COEFFICIENT_SD = 30.0
# The true baseline may be this many times as rough as its fit; at 1, limits miss second waves.
_ROUGHER = 2.0
_LINK_RANGE = (-300, 30)  # within which no probability underflows, and no hazard overflows
_MOST_LEVERAGE = 0.75  # as in Fay and Graubard (2001)
_STEP = 1e-6  # in standard errors, for derivatives


class Regression:
    """One fit. Its parameters are the predictor of the spline's weights, then the coefficients."""

    def __init__(self, rows: Cells, columns: Floats, model: str) -> None:
        self.rows, self._model = rows, model
        pooled = pool(rows)
        self.start, self.end = pooled.start, float(pooled.time[-1])
        cells = coarsen(pooled, _MOST_CELLS)
        shape = rough_curve(cells, self.start, self.end)
        self._knots = shape.knots(shape.default_knot_count())
        priors = default_priors(shape)
        terms = build_terms(shape, self._knots, priors)
        self._unit, count = terms.unit, columns.shape[1]

        self._centre = rows.weight @ columns / rows.n
        spread = np.sqrt(rows.weight @ (columns - self._centre) ** 2 / rows.n)
        self._spread = np.where(spread > 0, spread, 1.0)
        self._columns = np.asfortranarray((columns - self._centre) / self._spread)
        self._cell = nearest_cell(cells.time, rows.time)
        self._cell_times, self._at_cells = cells.time, self._basis(cells.time)

        self._terms = terms = terms._replace(
            offset=np.append(terms.offset, np.zeros(count)),
            design=block_diag(terms.design, _COEFFICIENT_SD * np.eye(count)),
            block=np.append(terms.block, np.zeros(count, np.int64)),
        )
        self._fit = fit_penalised(self._likelihood, terms, np.array([priors["roughness"]]))
        self._parameters = terms.offset + terms.design @ self._fit.mode
        self._sd = self._fit.block_sd[terms.block]
        self._rough_sd = np.where(terms.block > 0, _ROUGHER, 1) * self._sd

    def coefficients(self) -> Floats:
        """Return them for a unit of each column, after one step that takes out their biases.

        The step lightens the penalty, and adds Firth's (1993) correction to the score.
        """
        link, slopes = self._link(self._parameters)
        cumulative, chance, _, _ = _outcomes(self._model, link)
        bend = 1 - cumulative if self._model == "hazards" else 1 - 2 * chance  # p'' / p'
        firth = self._score(slopes, self.rows.weight * self._unit_leverage * bend / 2)
        # At the mode, the score equals the pull of the penalty.
        gradient = self._fit.mode * (self._sd**-2 - self._rough_sd**-2) + firth @ self._terms.design
        moved = self._parameters + gradient @ self._bread(self._rough_sd)
        return moved[self._unit.size :] / self._spread

    def chance(self, times: Floats, columns: Floats) -> Floats:
        """Return the chance of the event for subjects with these times and covariates."""
        cumulative, _ = self._curves(self._parameters[None], times, columns)
        return -np.expm1(-cumulative[0])

    def adjusted_cells(self) -> Cells:
        """Return the data as they would be if all subjects had the mean covariates."""
        link, _ = self._link(self._parameters)
        at_mean = link - self._columns @ self._parameters[self._unit.size :]
        change = _outcomes(self._model, at_mean)[1] - _outcomes(self._model, link)[1]
        _, positive, weight, subjects, squares, *_ = self.rows
        sums = map(self._by_cell, (positive + weight * change, weight, subjects, squares))
        cells = pool(Cells(self._cell_times, *sums))
        return cells._replace(positive=np.clip(cells.positive, 0, cells.weight))

    def departures(self, survey: Survey | None) -> tuple[Floats, Floats]:
        """Return the same independent parts, as rows, of the parameters' and coefficients' errors.

        First comes the noise, by the sandwich. Then comes the penalty's bias on a rougher
        baseline than the fitted one (Nychka 1988).
        """
        variances, directions = np.linalg.eigh(self._score_covariance(survey))
        noise = (directions * np.sqrt(np.maximum(variances, 0))).T @ self._terms.design
        smooth, rough = (
            np.vstack((noise, np.diag(self._rough_sd / sd**2))) @ self._bread(sd)
            for sd in (self._sd, self._rough_sd)
        )
        return smooth, rough[:, self._unit.size :] / self._spread

    def curves(self, times: Floats, row: Floats, departures: Floats) -> tuple[Floats, Floats]:
        """Return cumulative hazard and hazard at one row of covariates, as (part, time).

        The first part is the estimate, and the others are its change along each departure.
        """
        moved = self._parameters + _STEP * np.vstack((np.zeros(departures.shape[1]), departures))
        curves = self._curves(moved, times, row[None])
        for parts in curves:
            parts[1:] = (parts[1:] - parts[0]) / _STEP
        return curves

    def _bread(self, sd: Floats) -> Floats:
        """Return how a gradient by the terms moves the parameters, under a prior with these sds."""
        return np.linalg.solve(self._fit.information + np.diag(sd**-2), self._terms.design.T)

    def _score_covariance(self, survey: Survey | None) -> Floats:
        """Enlarge each residual by its leverage, as if its subject were left out of the fit.

        This is HC3 of MacKinnon and White (1985).
        """
        link, slopes = self._link(self._parameters)
        _, chance, gain, _ = _outcomes(self._model, link)
        leverage = self._unit_leverage * self.rows.weight / np.maximum(self.rows.subjects, 1)
        scores = residuals(chance) * (gain / (1 - np.minimum(leverage, _MOST_LEVERAGE)))[:, None]
        if survey is None:
            negative = self.rows.weight - self.rows.positive
            squares = negative * scores[:, 0] ** 2 + self.rows.positive * scores[:, 1] ** 2
            return self._gram(slopes, squares)
        in_cell = membership(self._cell, columns=len(slopes))
        by_row = sparse.hstack((in_cell, sparse.csr_array(self._columns)), "csr")
        to_parameters = block_diag(slopes, np.eye(self._spread.size))
        return to_parameters.T @ survey.covariance(scores, by_row) @ to_parameters

    def _basis(self, times: Floats, derivative: int = 0) -> Floats:
        return basis(self._knots, np.clip(times, self.start, self.end), derivative) * self._unit

    def _curves(self, parameters: Floats, times: Floats, columns: Floats) -> tuple[Floats, Floats]:
        predictor, coefficients = np.split(parameters, [self._unit.size], axis=1)
        baseline, slope = (np.logaddexp(0, predictor) @ self._basis(times, k).T for k in (0, 1))
        link, steepness = _baseline_link(self._model, baseline)
        effect = coefficients @ ((columns - self._centre) / self._spread).T
        link = np.minimum(link + effect, -_LINK_RANGE[0])
        if self._model == "hazards":
            return np.exp(link), np.exp(link) * steepness * slope
        return np.logaddexp(0, link), expit(link) * steepness * slope

    def _link(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Return each row's link, and each cell's derivatives of it by the spline's predictor."""
        predictor, coefficients = np.split(parameters, [self._unit.size])
        link, steepness = _baseline_link(self._model, self._at_cells @ np.logaddexp(0, predictor))
        slopes = steepness[:, None] * self._at_cells * expit(predictor)
        return link[self._cell] + self._columns @ coefficients, slopes

    def _likelihood(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        link, slopes = self._link(parameters)
        cumulative, chance, gain, information = _outcomes(self._model, link)
        positive, weight = self.rows.positive, self.rows.weight
        value = positive @ np.log(chance) - (weight - positive) @ cumulative
        score = self._score(slopes, gain * (positive - weight * chance))
        return float(value), score, self._gram(slopes, weight * information)

    @cached_property
    def _unit_leverage(self) -> Floats:
        """That of a unit of weight in each row: its information times its link's variance."""
        link, slopes = self._link(self._parameters)
        covariance = self._terms.design @ self._bread(self._rough_sd)
        size, columns = self._unit.size, self._columns
        baseline = np.einsum("ck,ck->c", slopes @ covariance[:size, :size], slopes)
        mixed = (slopes @ covariance[:size, size:])[self._cell]
        others = np.einsum("rk,rk->r", 2 * mixed + columns @ covariance[size:, size:], columns)
        return _outcomes(self._model, link)[3] * (baseline[self._cell] + others)

    def _score(self, slopes: Floats, by_link: Floats) -> Floats:
        """Turn each row's derivative by its link into the derivatives by the parameters."""
        return np.append(self._by_cell(by_link) @ slopes, by_link @ self._columns)

    def _by_cell(self, values: Floats) -> Floats:
        return np.bincount(self._cell, values, len(self._at_cells))

    def _gram(self, slopes: Floats, weights: Floats) -> Floats:
        """Add up the weighted outer products of the rows' derivatives, a cell of time at once."""
        weighted = self._columns.T * weights
        mixed = np.array([self._by_cell(column) for column in weighted]) @ slopes
        spline = (slopes.T * self._by_cell(weights)) @ slopes
        return np.block([[spline, mixed.T], [mixed, weighted @ self._columns]])


def _baseline_link(model: str, cumulative: Floats) -> tuple[Floats, Floats]:
    """Return the log of a cumulative hazard, or of its odds, and the derivative of that."""
    cumulative = np.maximum(cumulative, np.exp(_LINK_RANGE[0]))
    if model == "hazards":
        return np.log(cumulative), 1 / cumulative
    cdf = -np.expm1(-cumulative)
    return np.log(cdf) + cumulative, 1 / cdf


def _outcomes(model: str, link: Floats) -> tuple[Any, Any, Any, Any]:
    """Return the cumulative hazard, the chance, the score of a unit residual, the information."""
    ratio = np.exp(np.clip(link, *_LINK_RANGE))
    if model == "hazards":
        chance = -np.expm1(-ratio)
        return ratio, chance, ratio / chance, ratio**2 * (1 - chance) / chance
    chance = ratio / (1 + ratio)
    return np.log1p(ratio), chance, np.ones(link.size), chance / (1 + ratio)
