"""The kinds of parameter. Each has a link to a scale where it is free and its prior normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pmcstatus.base.types import Floats
from pmcstatus.model.namespace import NUMPY, Array, Namespace

# On the link's scale, how far from its start a parameter that may be 0 or 1 reaches that value.
_TO_ZERO = 3.0
_TO_CERTAINTY = 5.0


@dataclass(frozen=True)
class Parameter:
    """An unknown of a model.

    Attributes
    ----------
    sd : float
        That of its default prior, on the link's scale.
    time_power : int
        1 for a time and -1 for a rate, where the link is no log that would take care of the unit.
    """

    name: str
    sd: float = 3.0
    time_power: int = 0

    def link(self, value: Any) -> Any:
        """Return a value on the scale of its prior."""
        return value

    def value(self, xp: Namespace, linked: Array) -> Array:
        """Undo `link`."""
        return linked

    def bounds(self, start: float) -> tuple[Any, Any]:
        """Return the linked values at which `attainable` reaches the ends of the range."""
        return -np.inf, np.inf

    def attainable(self, linked: Floats, start: float, unit: float) -> Floats:
        """Return about `value`, but stretched so that a maximum can lie at an end of the range."""
        return self.value(NUMPY, linked)


class Real(Parameter):
    """Any number."""

    def attainable(self, linked: Floats, start: float, unit: float) -> Floats:
        # Far from its start it grows as a positive one does, so both run off along straight lines.
        return start + unit * np.sinh((linked - start) / unit)


class Positive(Parameter):
    """A number above 0."""

    def link(self, value: Any) -> Any:
        return np.log(value)

    def value(self, xp: Namespace, linked: Array) -> Array:
        return xp.exp(linked)


class NonNegative(Positive):
    """A rate or a ratio that may be 0."""

    def bounds(self, start: float) -> tuple[Any, Any]:
        return start - _TO_ZERO, np.inf

    def attainable(self, linked: Floats, start: float, unit: float) -> Floats:
        lowest = self.bounds(start)[0]
        return np.exp(lowest) * np.expm1(linked - lowest)


class Probability(Parameter):
    """A share, from 0 to 1."""

    def link(self, value: Any) -> Any:
        return logit(value)

    def value(self, xp: Namespace, linked: Array) -> Array:
        return xp.sigmoid(linked)

    def bounds(self, start: float) -> tuple[Any, Any]:
        return np.minimum(start, 0) - _TO_CERTAINTY, np.maximum(start, 0) + _TO_CERTAINTY

    def attainable(self, linked: Floats, start: float, unit: float) -> Floats:
        low, high = map(expit, self.bounds(start))
        return np.clip((expit(linked) - low) / (high - low), 0, 1)


class Date(Parameter):
    """A year. Its likelihood has corners and several peaks, so it is searched on a grid."""


class Weights(Parameter):
    """The weights of a spline, on a last axis. Their prior is a smooth process."""

    def value(self, xp: Namespace, linked: Array) -> Array:
        # A softplus lets a hazard come close to 0 and rise again without great roughness, and
        # spares the sampler the cliffs of an exponential.
        return xp.softplus(linked)


class LogWeights(Weights):
    """Weights that are odds, and so need an exponential."""

    def value(self, xp: Namespace, linked: Array) -> Array:
        return xp.exp(linked)
