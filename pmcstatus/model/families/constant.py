"""The simple catalytic model (Muench 1959)."""

import numpy as np

from pmcstatus.model.families.base import Family
from pmcstatus.model.namespace import Array, Namespace
from pmcstatus.model.parameters import NonNegative, Parameter, Real
from pmcstatus.numerics.rough_curve import RoughCurve


class Constant(Family):
    """H(t) = force_of_infection t."""

    parameters: tuple[Parameter, ...] = (NonNegative("force_of_infection", sd=2.0),)
    pieces = ()

    def cumulative_hazard(self, xp: Namespace, time: Array, force_of_infection: Array) -> Array:
        return force_of_infection * time

    def start(self, rough: RoughCurve) -> dict[str, float]:
        return {"force_of_infection": rough.crude_hazard}


class ConstantAfterBirth(Family):
    """The same from softplus(spline_start), as `spline_model` has it if some are positive at 0."""

    name = "constant"
    parameters = (*Constant.parameters, Real("spline_start", sd=2.0))
    pieces = ()

    def cumulative_hazard(self, xp: Namespace, time: Array, rate: Array, start: Array) -> Array:
        return xp.softplus(start) + rate * time

    def start(self, rough: RoughCurve) -> dict[str, float]:
        return Constant().start(rough) | {"spline_start": np.log(np.expm1(rough.at_start))}
