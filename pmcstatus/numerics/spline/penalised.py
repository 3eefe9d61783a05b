"""The penalised fit: the mode of a spline's posterior, and its curvature there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmcstatus.base.types import Floats, Integers
from pmcstatus.numerics.spline.prior import Terms

# From the weights' predictor to the log likelihood, its gradient and the Fisher information.
Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]

_MAX_STEPS = 100
_LONGEST_STEP = 2.0  # in the predictor: beyond it the link is far from straight
_LONGEST_LOG_SD_STEP = 0.5
_GAIN_TOLERANCE = 1e-3
_LOG_SD_TOLERANCE = 1e-2


class PenalisedFit(NamedTuple):
    """The terms' mode, the data's Fisher information there, and the prior sd of each block."""

    mode: Floats
    information: Floats
    block_sd: Floats


def fit_penalised(likelihood: Likelihood, terms: Terms, log_sd_priors: Floats) -> PenalisedFit:
    """Alternate Fisher scoring of the terms with updates of the unknown standard deviations.

    `log_sd_priors` has a row (mean, sd) for the log of each block's sd but the first.
    """
    mode = np.zeros(terms.block.size)
    block_sd = np.exp([0.0, *log_sd_priors[:, 0]])
    value, score, information = likelihood(terms.offset)
    for _ in range(_MAX_STEPS):
        precision = block_sd[terms.block] ** -2.0
        covariance = np.linalg.inv(terms.design.T @ information @ terms.design + np.diag(precision))
        gradient = terms.design.T @ score - precision * mode
        step = covariance @ gradient
        gain = gradient @ step
        step /= max(1.0, np.abs(terms.design @ step).max() / _LONGEST_STEP)
        height = value - precision @ mode**2 / 2
        for length in 0.5 ** np.arange(12):
            moved = mode + length * step
            trial = likelihood(terms.offset + terms.design @ moved)
            if trial[0] - precision @ moved**2 / 2 >= height:
                mode, (value, score, information) = moved, trial
                break
        change = log_sd_step(terms.block, mode, np.diag(covariance), block_sd, log_sd_priors)
        if gain < _GAIN_TOLERANCE and np.abs(change).max() < _LOG_SD_TOLERANCE:
            break
        block_sd[1:] *= np.exp(change)
    return PenalisedFit(mode, terms.design.T @ information @ terms.design, block_sd)


def log_sd_step(
    block: Integers, mode: Floats, variance: Floats, block_sd: Floats, log_sd_priors: Floats
) -> Floats:
    """Take a damped Newton step on each log sd's marginal posterior, by Laplace's approximation."""
    precision = block_sd[block] ** -2.0
    effective_terms = np.bincount(block, 1 - variance * precision)[1:]
    squares = np.bincount(block, mode**2 * precision)[1:]
    mean, sd = log_sd_priors.T
    gradient = squares - effective_terms - (np.log(block_sd[1:]) - mean) / sd**2
    step = gradient / (squares + effective_terms + sd**-2)
    return np.clip(step, -_LONGEST_LOG_SD_STEP, _LONGEST_LOG_SD_STEP)
