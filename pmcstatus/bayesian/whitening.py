"""A change of variables in which a spline's posterior is close to a standard normal.

Centred terms make a funnel where the data are weak, and non-centred ones a ridge where they are
strong. Standardising each direction by its approximate posterior, given the current prior
standard deviations, avoids both. The Jacobian is counted, so the posterior is not changed.

With groups, no one set of axes suits every group's roughness. So the other terms are standardised
first, and then each group's own wiggle given those, as in a block Cholesky factor.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.transforms import Transform
from scipy.linalg import eigh

from pmcstatus.base.types import Floats
from pmcstatus.bayesian.distributions import DerivedRV
from pmcstatus.bayesian.ridge import Ridge, find_ridge
from pmcstatus.model.parameters import LogWeights
from pmcstatus.model.unknowns import Unknown

# The start's weight turns from exponential to linear in its coordinate at a quarter of its
# posterior standard deviation.
_TURN = 4.0
_LATEST_TURN = 30.0  # beyond it, the turn is too far off to matter
# The common start takes all that it can of a move, as the groups' own are held tightly.
_COMMON_START_FREEDOM = 1e4
# Marks for the terms, by their standard deviation. Axes that are diagonal for the marked prior
# precision stay so at every roughness, which may lie far below the pilot's. The small marks only
# break ties: first by the groups' spread, and then among the fixed terms.
_MARKS = {"": 1e-6, "spread": -1e-3, "roughness": 1.0, "group_roughness": 1.0}


class Pilot(NamedTuple):
    """The terms' mode and prior precision, and the data's information about the predictor."""

    mode: Floats
    precision: Floats
    information: Floats


def whitened_normal(name: str, sigma: Any, weights: Unknown, pilot: Pilot, dim: str) -> Any:
    """Add the weights' independent normal terms, which the sampler sees standardised."""
    terms = weights.terms
    assert terms is not None
    names = np.array(["", *terms.sd_names])[terms.block]
    # Blocks of one name get unlike marks, so that no axis mixes two groups.
    marks = np.array([_MARKS[name] for name in names]) * np.sqrt(np.maximum(terms.block, 1))
    curvature = terms.design.T @ pilot.information @ terms.design + np.diag(pilot.precision)
    is_own = names == "group_roughness"
    separate, coupling = _axes(np.diag(pilot.precision * marks), curvature, is_own)
    axes = separate - separate @ coupling
    ridge = None
    # The data fix sums of a hazard's weights, but not of odds or of a calendar's ratios.
    if not isinstance(weights.parameter, LogWeights) and weights.name != "calendar_weights":
        ridge = find_ridge(terms, pilot.mode, axes, pilot.precision @ axes**2, pilot.information)
    has_start = terms.labels[0] == "start" and ridge is None
    spread_precision = pilot.precision[names == "spread"].max(initial=0)
    start = _Start.of(terms.design, axes, spread_precision) if has_start else None
    blocks = np.eye(terms.block.max() + 1)[terms.block]
    transform = Whitening(
        pilot.mode,
        pilot.precision,
        axes,
        blocks,
        ridge or start,
        coupling if is_own.any() else None,
    )
    # These are constants: PyMC 5 predicts from the prior if a parent's data differ.
    return _Terms(name, sigma, pilot.mode, default_transform=transform, shape=len(axes), dims=dim)


def _axes(marked: Floats, curvature: Floats, is_own: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Return axes for the groups' own wiggles and for the other terms, and the curvature between.

    The former are standardised given the latter, and those with the former integrated out.
    """
    own, common = np.ix_(is_own, is_own), np.ix_(~is_own, ~is_own)
    axes, coupling = np.zeros((2, *curvature.shape))
    if is_own.any():
        axes[own] = eigh(marked[own], curvature[own])[1]
    between = axes[own].T @ curvature[np.ix_(is_own, ~is_own)]
    axes[common] = eigh(marked[common], curvature[common] - between.T @ between)[1]
    coupling[np.ix_(is_own, ~is_own)] = between @ axes[common]
    return axes, coupling


class _TermsRV(DerivedRV):
    name = "whitened_normal"
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("WhitenedNormal", "\\operatorname{WhitenedNormal}")

    @staticmethod
    def draw(*parameters: Any) -> tuple[Any, ...]:
        return pt.random.normal, 0.0, parameters[0]


class _Terms(pm.Continuous):
    """A normal with mean 0, for which a sampler starts at the pilot's mode."""

    rv_type, rv_op = _TermsRV, _TermsRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Any:
        return super().dist(parameters, **kwargs)

    def logp(value: Any, sigma: Any, mode: Any) -> Any:
        return -((value / sigma) ** 2 + np.log(2 * np.pi)) / 2 - pt.log(sigma)

    def support_point(rv: Any, size: Any, sigma: Any, mode: Any) -> Any:
        return mode


class _Start(NamedTuple):
    """Makes the log of each group's start's weight the log of a softplus of its coordinate.

    That log often has a narrow peak and a long left tail, which thus get a like width.

    Attributes
    ----------
    gradient, move : ndarray
        A row for each start: its log as a function of the axes, and the move that raises it by 1.
    height : ndarray
        Each softplus at the pilot.
    """

    gradient: Floats
    move: Floats
    height: Floats

    @classmethod
    def of(cls, design: Floats, axes: Floats, spread_precision: float) -> "_Start":
        starts = design[design[:, 0] != 0]
        # A start that is less sure than the groups' spread moves with the others like it.
        is_alone = ((starts @ axes) ** 2).sum(axis=1) * spread_precision < 1
        if not is_alone.all():
            starts = np.vstack((starts[is_alone], starts[~is_alone].mean(axis=0)))
        freedom = np.where(np.arange(len(axes)) == 0, _COMMON_START_FREEDOM, 1)
        move = np.linalg.solve(axes, freedom[:, None] * np.linalg.pinv(starts * freedom)).T
        gradient = starts @ axes
        return cls(gradient, move, (_TURN / np.linalg.norm(gradient, axis=1)).clip(0, _LATEST_TURN))

    def backward(self, along: Any) -> tuple[Any, Any]:
        """Return the coordinates along the axes, and the log Jacobian up to a constant."""
        (intercept, slope), straight = self._line, pt.dot(self.gradient, along)
        argument = intercept + slope * straight
        curved = pt.log(pt.softplus(argument) / self.height)
        log_jacobian = -(pt.softplus(-argument) + curved).sum()
        return along + pt.dot(curved - straight, self.move), log_jacobian

    def forward(self, along: Any) -> Any:
        """Undo `backward`."""
        (intercept, slope), curved = self._line, pt.dot(self.gradient, along)
        straight = (pt.log(pt.expm1(self.height * pt.exp(curved))) - intercept) / slope
        return along + pt.dot(straight - curved, self.move)

    @property
    def _line(self) -> tuple[Floats, Floats]:
        """The softplus's argument, such that nothing changes to first order at the pilot."""
        return np.log(np.expm1(self.height)), self.height / -np.expm1(-self.height)


@dataclass(frozen=True, eq=False)
class Whitening(Transform):
    """Between the terms and their standardised coordinates along the pilot's axes.

    Attributes
    ----------
    blocks : ndarray
        A column for each standard deviation, which marks the terms that share it.
    curved
        A further map of the coordinates, for the chief way in which the posterior is not normal.
    coupling : ndarray, optional
        How far the groups' deviations move back for a step along each axis of the common curve.
    """

    mode: Floats
    prior_precision: Floats
    axes: Floats
    blocks: Floats
    curved: Ridge | _Start | None
    coupling: Floats | None

    name = "whitened"
    ndim_supp = 1

    def backward(self, value: Any, *inputs: Any) -> Any:
        return (self.mode + pt.dot(self.axes, self._along(value, inputs)[0])).astype(value.dtype)

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, precision, held = self._approximation(inputs)
        along = pt.dot(np.linalg.inv(self.axes), value - self.mode)
        straight = self.curved.forward(along) if self.curved else along
        straight -= self._held_back(straight, held)
        return ((straight - mean) * pt.sqrt(precision)).astype(value.dtype)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self._along(value, inputs)[1]

    def _along(self, value: Any, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        mean, precision, held = self._approximation(inputs)
        straight = mean + value / pt.sqrt(precision)
        straight += self._held_back(straight, held)
        along, log_jacobian = self.curved.backward(straight) if self.curved else (straight, 0)
        return along, log_jacobian - pt.log(precision).sum() / 2

    def _held_back(self, straight: Any, held: Any) -> Any:
        """Return by how much less than at the pilot the deviations undo the common curve's move."""
        if self.coupling is None:
            return 0
        common = np.flatnonzero(self.coupling.any(axis=0))
        return held * pt.dot(self.coupling[:, common], straight[common])

    def _approximation(self, inputs: tuple[Any, ...]) -> tuple[Any, Any, Any]:
        """Return the posterior's mean and precision along each axis, at the current sds.

        Also return the share of that precision which the pilot lacked.
        """
        (*_, sigma, _), blocks, axes, coupling = inputs, self.blocks, self.axes, self.coupling
        axes = axes if coupling is None else axes + axes @ coupling  # as `_axes` gave them
        # By block, so that the products with the axes are constants.
        tightening = pt.dot(sigma**-2 - self.prior_precision, blocks / blocks.sum(axis=0))
        precision = 1 + pt.dot(tightening, blocks.T @ axes**2)
        pull, held = -pt.dot(tightening, (blocks.T * self.mode) @ axes), 1 - 1 / precision
        if coupling is not None:  # The deviations are integrated out of the common curve.
            common = coupling.any(axis=0)
            between, place = coupling[:, common], np.eye(common.size)[common]
            pull -= pt.dot(pt.dot(pull / precision, between), place)
            precision += pt.dot(pt.dot(held, between**2), place)
        return pull / precision, precision, held
