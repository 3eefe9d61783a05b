"""The pilot: a monotone spline fitted to the data, with its own uncertainty.

The smoothers take from it what a kernel cannot give: the level at each end, the shape inside a
gap, and curves like the true one on which to work out bandwidths and biases.
"""

import numpy as np
from scipy.special import expit

from pmcstatus.base.types import Floats
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.binning import coarsen
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.curves import Curves
from pmcstatus.numerics.rough_curve import rough_curve
from pmcstatus.numerics.spline.basis import basis, subdivide
from pmcstatus.numerics.spline.penalised import fit_penalised
from pmcstatus.numerics.spline.prior import build_terms, default_priors

_CELLS = 16  # times n^(1/4), so that cells shrink faster than bandwidths
_CELL_RANGE = (112, 256)
GRID_STEPS_A_KNOT = 6
_LEAST_CHANCE = 1e-12


class Pilot:
    """A cumulative hazard ``basis @ weights``, constant beyond the data.

    Attributes
    ----------
    cells : Cells
        The data, pooled into a few hundred cells at most.
    grid : ndarray
        Times from the start to the last, close enough to trace the curve.
    own_score : ndarray
        The `score` of the data, which the prior balances.
    """

    def __init__(self, cells: Cells, start: float, end: float, assay: Assay) -> None:
        self.assay = assay
        self.cells = cells = coarsen(cells, int(np.clip(_CELLS * cells.n**0.25, *_CELL_RANGE)))
        shape = rough_curve(cells, start, end)
        self._knots = shape.knots(shape.default_knot_count())
        self.grid = subdivide(self._knots, GRID_STEPS_A_KNOT)
        priors = default_priors(shape)
        terms = build_terms(shape, self._knots, priors)
        at_cells = self._basis(cells.time) * terms.unit

        def likelihood(predictor: Floats) -> tuple[float, Floats, Floats]:
            survival = np.exp(-at_cells @ np.logaddexp(0, predictor))
            chance = self.chance_positive(1 - survival)
            slopes = assay.youden * survival[:, None] * at_cells * expit(predictor)
            scores = slopes.T / (chance * (1 - chance))
            negative = cells.weight - cells.positive
            value = cells.positive @ np.log(chance) + negative @ np.log1p(-chance)
            residuals = cells.positive - cells.weight * chance
            return float(value), scores @ residuals, (scores * cells.weight) @ slopes

        fit = fit_penalised(likelihood, terms, np.array([priors["roughness"]]))
        predictor = terms.offset + terms.design @ fit.mode
        precision = fit.information + np.diag(fit.block_sd[terms.block] ** -2.0)
        root = np.linalg.solve(np.linalg.cholesky(precision), terms.design.T)
        # The weights, and below them a square root of their covariance by the delta method.
        self._weights = terms.unit * np.vstack(
            (np.logaddexp(0, predictor), root * expit(predictor))
        )
        self.own_score = self.score(self.cdf(cells.time), cells.positive, cells.weight)

    def cdf(self, time: Floats) -> Floats:
        """Return the chance of the event by each time in the first row.

        The other rows are the posterior's modes of variation: the independent ways in which the
        true curve may differ, by one sd each.
        """
        cumulative = self._weights @ self._basis(time).T
        return np.vstack((-np.expm1(-cumulative[0]), cumulative[1:] * np.exp(-cumulative[0])))

    def curves(self, time: Floats) -> Curves:
        """Return the rows of `cdf` with their derivatives."""
        cdf, hazard = self.cdf(time), self._weights @ self._basis(time, 1).T
        density = hazard * (1 - cdf[0])
        density[1:] -= hazard[0] * cdf[1:]
        return Curves(cdf, density)

    def chance_positive(self, cdf: Floats) -> Floats:
        """Return the chance of a positive test, which is never quite 0 or 1."""
        return np.clip(self.assay.chance_positive(cdf), _LEAST_CHANCE, 1 - _LEAST_CHANCE)

    def score(self, cdf: Floats, positives: Floats, weights: Floats) -> Floats:
        """Return the log likelihood's slope along each mode, given `cdf` at their times."""
        chance = self.chance_positive(cdf[0])
        residuals = (positives - weights * chance) / (chance * (1 - chance))
        return self.assay.youden * residuals @ cdf[1:].T

    def _basis(self, time: Floats, derivative: int = 0) -> Floats:
        inside = np.clip(time, self._knots[0], self._knots[-1])
        return basis(self._knots, inside, derivative)
