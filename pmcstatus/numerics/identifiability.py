"""Finding covariates whose coefficients the data cannot give. Each check returns their mask."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.special import expit

from pmcstatus.base.types import Floats
from pmcstatus.numerics.binning import coarsen, nearest_cell
from pmcstatus.numerics.cells import Cells, pool
from pmcstatus.numerics.spline.basis import basis

_NO_VARIANCE = 1e-10  # of a standardised column
_NO_MARGIN = 1e-6  # of the largest
# A covariate with less of its variance left, once time is known, rests on the spline's penalty.
_LEAST_FREE_SHARE = 0.002
_MOST_PIECES, _TIMES_A_PIECE = 9, 6  # of a spline that is too stiff to follow noise
_TIME_CELLS = 512
_INVOLVED = 0.01  # of the largest entry of a direction
_MAX_STEPS = 24  # after which the chances that matter are lost to rounding
_RIDGE, _SURELY_BELOW_1 = 1e-12, 0.9


def collinear(rows: Cells, columns: Floats) -> NDArray[np.bool_]:
    """Return the columns of a combination that is the same for all subjects."""
    scaled = _standardised(rows, columns)
    variances, directions = np.linalg.eigh((scaled.T * rows.weight) @ scaled / rows.n)
    return _involved(directions[:, 0]) & (variances[0] < _NO_VARIANCE)


def follow_time(rows: Cells, columns: Floats) -> NDArray[np.bool_]:
    """Return the columns of a combination that is a smooth function of the inspection time."""
    scaled, cells = _standardised(rows, columns), coarsen(pool(rows), _TIME_CELLS)
    pieces = np.clip(cells.time.size // _TIMES_A_PIECE, 1, _MOST_PIECES)
    knots = np.unique([cells.time[-1], *cells.quantile(np.arange(pieces) / pieces)])
    cell, weighted = nearest_cell(cells.time, rows.time), scaled.T * rows.weight
    root = np.sqrt(np.maximum(np.bincount(cell, rows.weight, cells.time.size), 1e-300))
    sums = np.array([np.bincount(cell, column, root.size) for column in weighted]).T / root[:, None]
    smooth = basis(knots, cells.time) * root[:, None]
    explained = smooth @ np.linalg.lstsq(smooth, sums)[0]
    # Shares of each combination's own variance, so that correlated columns are not mistaken.
    whiten = np.linalg.inv(np.linalg.cholesky(weighted @ scaled))
    shares, directions = np.linalg.eigh(whiten @ explained.T @ explained @ whiten.T)
    return _involved(whiten.T @ directions[:, -1]) & (1 - shares[-1] < _LEAST_FREE_SHARE)


def separating(rows: Cells, columns: Floats) -> NDArray[np.bool_]:
    """Return the columns of a combination that puts no negative above any positive.

    The likelihood then rises without end (Albert and Anderson 1984). Newton's steps for a logistic
    regression soon either point along one, or prove that there is none: they leave positive
    weights under which the two results have the same columns' sums (Stiemke's lemma). A linear
    programme, which is far slower, settles the rare rest.
    """
    scaled = np.column_stack((np.ones(len(columns)), _standardised(rows, columns)))
    signed = np.vstack((scaled[rows.positive > 0], -scaled[rows.positive < rows.weight]))
    coefficients, ridge = np.zeros(scaled.shape[1]), _RIDGE * np.eye(scaled.shape[1])
    for _ in range(_MAX_STEPS):
        miss = expit(-(signed @ coefficients))
        step = np.linalg.solve((signed.T * (miss * (1 - miss))) @ signed + ridge, miss @ signed)
        if np.max((1 - miss) * (signed @ step)) < _SURELY_BELOW_1:
            return np.zeros(columns.shape[1], bool)
        coefficients += step
        for direction in (step, coefficients):
            if (margins := signed @ direction).min() > -_NO_MARGIN * margins.max():
                return _involved(direction[1:])
    best = linprog(-signed.sum(axis=0), -signed, np.zeros(len(signed)), bounds=(-1, 1))
    return _involved(best.x[1:]) & ((signed @ best.x).max() > _INVOLVED)


def _standardised(rows: Cells, columns: Floats) -> Floats:
    centred = columns - rows.weight @ columns / rows.n
    spread = np.sqrt(rows.weight @ centred**2 / rows.n)
    varies = np.ptp(columns[rows.weight > 0], axis=0) > 0
    return centred / np.where(varies, spread, np.inf)


def _involved(direction: Floats) -> NDArray[np.bool_]:
    return np.abs(direction) > _INVOLVED * np.abs(direction).max()
