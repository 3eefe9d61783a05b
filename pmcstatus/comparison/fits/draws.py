"""A number with its uncertainty, in a form that can be set against another group's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import expit, logit, ndtri, stdtr

from pmcstatus.base.types import Floats
from pmcstatus.numerics.critical_values import critical_value

# From curves, with time on the last axis, to a number for each.
Function: TypeAlias = Callable[[Floats], Floats]
# For each source of error, the change by one standard error along each of its independent modes.
# Groups that share a source, such as a survey's clusters, have its modes in the same order.
Errors: TypeAlias = Mapping[Any, Floats]
# From an estimate, its standard error and a critical value to the limits.
Rule: TypeAlias = Callable[[float, float, float], tuple[float, float]]

_STEP = 1e-5  # in standard errors, for derivatives


class Interval(NamedTuple):
    """An estimate with its limits and standard error."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    se: float = np.nan


def wald(estimate: float, se: float, z: float) -> tuple[float, float]:
    """Return symmetric limits."""
    return estimate - z * se, estimate + z * se


def between(low: float, high: float) -> Rule:
    """Return the rule for limits on the logit scale, or the log scale if `high` is infinite."""

    def limits(estimate: float, se: float, z: float) -> tuple[float, float]:
        if not low < estimate < high:
            return max(estimate - z * se, low), min(estimate + z * se, high)
        sides = np.array([-z, z]) * se / (estimate - low)
        if high == np.inf:
            with np.errstate(over="ignore"):
                lower, upper = low + (estimate - low) * np.exp(sides)
        else:
            share = (estimate - low) / (high - low)
            lower, upper = low + (high - low) * expit(logit(share) + sides / (1 - share))
        return lower, upper

    return limits


@dataclass(frozen=True)
class Draws:
    """An estimate whose errors are linear in normal ones: the delta method."""

    estimate: float
    errors: Errors = field(default_factory=dict)
    degrees_of_freedom: float = np.inf

    @staticmethod
    def linearised(
        function: Function, curve: Floats, modes: Errors, degrees_of_freedom: float = np.inf
    ) -> "Draws":
        """Apply a function to a curve, and to its changes, which are given as (mode, time)."""
        with np.errstate(invalid="ignore"):  # a number that is infinite has no errors
            errors = {
                source: (function(curve + _STEP * rows) - function(curve - _STEP * rows))
                / (2 * _STEP)
                for source, rows in modes.items()
            }
        return Draws(float(function(curve)), errors, degrees_of_freedom)

    @property
    def se(self) -> float:
        """The standard error."""
        return float(np.sqrt(sum(modes @ modes for modes in self.errors.values())))

    @property
    def pvalue(self) -> float:
        """That of the hypothesis that the number is 0."""
        if not self.se > 0:
            return np.nan
        return float(2 * stdtr(self.degrees_of_freedom, -abs(self.estimate) / self.se))

    def interval(self, ci_prob: float, rule: Rule = wald) -> Interval:
        """Return the estimate with limits; `rule` says how they follow from its standard error."""
        z = critical_value(ci_prob, self.degrees_of_freedom)
        return Interval(self.estimate, *rule(self.estimate, self.se, z), self.se)

    def at_median(self) -> Self:
        """Take a sample's median for the estimate, as suits a number with a long tail."""
        return self

    def with_errors(self, errors: Errors) -> Self:
        """Add errors from outside the curve."""
        shared = {
            source: self.errors[source] + errors[source]
            for source in errors
            if source in self.errors
        }
        return replace(self, errors={**self.errors, **errors, **shared})

    def minus(self, other: Self) -> Self:
        """Return the difference from another group of the same fit."""
        return replace(
            self.with_errors({source: -modes for source, modes in other.errors.items()}),
            estimate=self.estimate - other.estimate,
            degrees_of_freedom=min(self.degrees_of_freedom, other.degrees_of_freedom),
        )

    def log(self) -> Self:
        """Return the logarithm of a positive estimate."""
        errors = {source: modes / self.estimate for source, modes in self.errors.items()}
        return replace(self, estimate=float(np.log(self.estimate)), errors=errors)


@dataclass(frozen=True, kw_only=True)
class Sample(Draws):
    """A posterior sample, in the same order for all groups. Any `errors` come on top of it."""

    values: Floats

    @classmethod
    def of(cls, function: Function, curves: Floats) -> Self:
        """Apply a function to the curves, which are given as (draw, time)."""
        values = function(curves)
        with np.errstate(invalid="ignore"):
            return cls(float(values.mean()), values=values)

    @property
    def se(self) -> float:
        if not np.isfinite(self.values).all():
            return np.nan
        return float(np.hypot(self.values.std(), super().se))

    @property
    def pvalue(self) -> float:
        return np.nan

    def interval(self, ci_prob: float, rule: Rule = wald) -> Interval:
        """Return equal-tailed limits, widened to hold the estimate."""
        # Normal quantiles in a fixed order: an independent error with no noise of its own.
        order = np.random.default_rng(0).permutation(self.values.size)
        values = self.values + super().se * ndtri((order + 0.5) / order.size)
        tail = (1 - ci_prob) / 2
        # Order statistics, since interpolating between infinities gives NaN.
        lower = np.quantile(np.where(np.isnan(values), -np.inf, values), tail, method="lower")
        upper = np.quantile(np.where(np.isnan(values), np.inf, values), 1 - tail, method="higher")
        return Interval(
            self.estimate, min(lower, self.estimate), max(upper, self.estimate), self.se
        )

    def at_median(self) -> Self:
        return replace(self, estimate=float(np.quantile(self.values, 0.5, method="nearest")))

    def minus(self, other: Self) -> Self:
        with np.errstate(invalid="ignore"):
            return replace(super().minus(other), values=self.values - other.values)

    def log(self) -> Self:
        with np.errstate(divide="ignore"):
            return replace(super().log(), values=np.log(np.maximum(self.values, 0)))
