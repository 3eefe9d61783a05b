"""A change of variables in which a spline's posterior is close to a standard normal.

Centred terms make a funnel where the data are weak, and non-centred ones a ridge where they are
strong. Standardising each direction by its approximate posterior, given the current prior
standard deviations, avoids both. The Jacobian is counted, so the posterior is not changed.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from scipy.linalg import eigh

from pmcstatus.base.types import Floats
from pmcstatus.bayesian.distributions import DerivedRV
from pmcstatus.bayesian.ridge import Ridge, find_ridge
from pmcstatus.numerics.spline.penalised import PenalisedFit
from pmcstatus.numerics.spline.prior import Terms

# The start's weight turns from exponential to linear in its coordinate at a quarter of its
# posterior standard deviation.
_TURN = 4.0
_LATEST_TURN = 30.0  # beyond it, the turn is too far off to matter
_STRAIGHT = 1e-6  # for a ridge, which takes the start as it takes any weight
# Marks for the blocks of terms. Axes that are diagonal for the marked prior precision stay so at
# every roughness, and nearly so at every spread. The first only breaks the tie among its block.
_BLOCK_MARKS = np.array([1e-4, 1.0, -1.0])


class Guide(NamedTuple):
    """The pilot's mode and prior precision, its posterior's axes, and the start's own transform.

    `blocks` has a column for each standard deviation, which marks the terms that share it.
    """

    mode: Any
    prior_precision: Any
    axes: Any
    blocks: Any
    start: Any
    curve: Any


def whitened_normal(
    name: str, sigma: Any, terms: Terms, pilot: PenalisedFit, information: Floats, dim: str
) -> Any:
    """Add independent normal terms with mean 0, which the sampler sees standardised.

    `information` is the data's about the predictor at the pilot, for `find_ridge`.
    """
    precision = pilot.block_sd[terms.block] ** -2.0
    marked = np.diag(precision * _BLOCK_MARKS[terms.block])
    _, axes = eigh(marked, pilot.information + np.diag(precision))
    ridge, steps = find_ridge(terms, pilot.mode, axes, precision @ axes**2, information)
    # The groups' mean start, in the unit of the first term, which moves them all.
    prior_sd, start, height = terms.design[0, 0] or 1.0, np.eye(len(axes))[0], _STRAIGHT
    if terms.labels[0] == "start" and not steps:
        start = terms.design[terms.design[:, 0] != 0].mean(axis=0) / prior_sd
        height = min(_TURN / (prior_sd * np.linalg.norm(start @ axes)), _LATEST_TURN)
    blocks = np.eye(terms.block.max() + 1)[terms.block]
    guide = Guide(pilot.mode, precision, axes, blocks, start, _start_curve(prior_sd, height))
    # A transform sees only its variable's own parameters, so these travel as such. They and the
    # shape are constants: PyMC 5 predicts from the prior if a parent's data differ.
    arrays = [pt.constant(np.ascontiguousarray(array)) for array in (*guide, *ridge)]
    size = arrays[0].shape[0]
    return _Terms(name, sigma, *arrays, default_transform=Whitening(steps), shape=size, dims=dim)


def _start_curve(prior_sd: float, height: float) -> Floats:
    """Return a, b, c, d for log(softplus(a + b x) / c) / d, which is x to first order at 0."""
    slope = prior_sd * height / -np.expm1(-height)
    return np.array([np.log(np.expm1(height)), slope, height, prior_sd])


class _TermsRV(DerivedRV):
    name = "whitened_normal"
    extended_signature = (
        "[rng],[size],(),(n),(n),(n,n),(n,k),(n),(b),(w),(w,n),(w,f),(f,w),(n,f)->[rng],()"
    )
    _print_name = ("WhitenedNormal", "\\operatorname{WhitenedNormal}")

    @staticmethod
    def draw(*parameters: Any) -> tuple[Any, ...]:
        return pt.random.normal, 0.0, parameters[0]


class _Terms(pm.Continuous):
    rv_type, rv_op = _TermsRV, _TermsRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Any:
        return super().dist(parameters, **kwargs)

    def logp(value: Any, sigma: Any, *guides: Any) -> Any:
        return -((value / sigma) ** 2 + np.log(2 * np.pi)) / 2 - pt.log(sigma)

    def support_point(rv: Any, size: Any, sigma: Any, mode: Any, *guides: Any) -> Any:
        return mode


class Whitening(Transform):
    """Between the terms and their standardised coordinates along the pilot's axes.

    The first term, about the log of the start's weight, often has a narrow peak and a long left
    tail. It is the log of a softplus of its coordinate, which gives the two a like width.
    """

    name = "whitened"
    ndim_supp = 1

    def __init__(self, ridge_steps: int) -> None:
        self.ridge_steps = ridge_steps

    def backward(self, value: Any, *inputs: Any) -> Any:
        guide, deviation, _ = self._deviation(value, inputs)
        a, b, c, d = guide.curve
        start = pt.dot(guide.start, deviation)
        curved = pt.log(pt.softplus(a + b * start) / c) / d
        return (guide.mode + pt.inc_subtensor(deviation[0], curved - start)).astype(value.dtype)

    def forward(self, value: Any, *inputs: Any) -> Any:
        guide, ridge, mean, precision = _unpack(inputs)
        a, b, c, d = guide.curve
        deviation = value - guide.mode
        start = pt.dot(guide.start, deviation)
        straight = (pt.log(pt.expm1(c * pt.exp(d * start))) - a) / b
        along = pt.linalg.solve(guide.axes, pt.inc_subtensor(deviation[0], straight - start))
        whitened = (ridge.join(along, self.ridge_steps) - mean) * pt.sqrt(precision)
        return whitened.astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        guide, deviation, log_jacobian = self._deviation(value, inputs)
        a, b, _, _ = guide.curve
        argument = a + b * pt.dot(guide.start, deviation)
        return log_jacobian - pt.softplus(-argument) - pt.log(pt.softplus(argument))

    def _deviation(self, value: Any, inputs: tuple[Any, ...]) -> tuple[Guide, Any, Any]:
        """Return the guide, the terms less their mode while still linear, and the log Jacobian."""
        guide, ridge, mean, precision = _unpack(inputs)
        along, log_jacobian = ridge.leave(mean + value / pt.sqrt(precision), self.ridge_steps)
        return guide, pt.dot(guide.axes, along), log_jacobian - pt.log(precision).sum() / 2


def _unpack(inputs: tuple[Any, ...]) -> tuple[Guide, Ridge, Any, Any]:
    """Return the constants, and the mean and precision along the axes at the current sds."""
    _, _, sigma, mode, prior_precision, axes, blocks, start, curve, *ridge = inputs
    # By block, so that the products with the axes are constants, which are computed once.
    tightening = pt.dot(sigma**-2 - prior_precision, blocks / blocks.sum(axis=0))
    precision = 1 + pt.dot(tightening, pt.dot(blocks.T, axes**2))
    mean = -pt.dot(tightening, pt.dot(blocks.T * mode, axes)) / precision
    guide = Guide(mode, prior_precision, axes, blocks, start, [curve[index] for index in range(4)])
    return guide, Ridge(*ridge), mean, precision
