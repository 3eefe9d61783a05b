"""Following birth cohorts through their lives, a step of age at a time."""

from typing import TYPE_CHECKING

import numpy as np

from pmcstatus.model.antibodies import Steps, accumulate
from pmcstatus.model.namespace import Array
from pmcstatus.model.observation import insert

if TYPE_CHECKING:
    from pmcstatus.model.stages import Cohorts

_START_MIDDLE_END = np.array([0.0, 0.5, 1.0])


def susceptible_in_a_steady_state(cohorts: "Cohorts", age: Array) -> Array:
    """Follow each distinct curve over the model's steps, and each age (row, node) over one more."""
    xp, ages, kinetics = cohorts.xp, cohorts.model.steps, cohorts.kinetics(2)
    distinct, curve = cohorts, 0
    if keys := [x for x in (cohorts.group, cohorts.columns) if x is not None]:
        table = xp.concatenate([x.reshape((age.shape[0], -1)) for x in keys], axis=1)
        first, position = xp.distinct_rows(table)
        distinct, curve = cohorts.take(first), position[:, None]
    # The first step has no length, so that the shares begin at birth.
    edges, starts = xp.constant(ages), xp.constant((0, *ages[:-1]))
    at_birth, steps = _by_age(distinct, starts[None], edges[None])
    at_edges = accumulate(xp, kinetics.susceptible(xp, at_birth), *kinetics.advance(xp, steps))

    last = xp.searchsorted(edges[1:], age, side="right")
    decay, inflow = kinetics.advance(xp, _by_age(cohorts, edges[last], age)[1])
    return at_edges[..., curve, last] * xp.exp(-decay) + inflow


def steps_through_the_years(cohorts: "Cohorts", age: Array) -> tuple[Array, Steps]:
    """Follow the cohort of each age (row, node). Return H at birth, and steps on a last axis."""
    xp, age = cohorts.xp, age[..., None]
    assert cohorts.year is not None
    born, edges = cohorts.year[:, None, None] - age, xp.constant([*cohorts.model.steps, np.inf])
    for year in cohorts.jumps(3):
        edges = insert(xp, edges, year - born)
    edges = xp.minimum(edges, age)
    at_birth, (start, width, rise, tilt) = _by_age(cohorts, edges[..., :-1], edges[..., 1:], 4)

    years = _points(born + start, width)
    factor, factor_tilt = _rise_and_tilt(cohorts.exposure(years, 4))
    # The integral of a product of two straight lines. A pulse is even between its jumps.
    length = width + 1e-12
    joint_rise = (rise * factor + 4 / 3 * tilt * factor_tilt) / length
    joint_tilt = (tilt * factor + factor_tilt * rise) / length
    if (pulse := cohorts.pulse(years, 4)) is not None:
        joint_rise = joint_rise + _rise_and_tilt(pulse)[0]
    return at_birth, Steps(start, width, joint_rise, joint_tilt)


def _by_age(cohorts: "Cohorts", start: Array, end: Array, axes: int = 3) -> tuple[Array, Steps]:
    """Return the family's cumulative hazard at the first start, and what it does in each step."""
    cumulative = cohorts.cumulative_hazard(_points(start, end - start), axes)
    return cumulative[..., 0, 0, None], Steps(start, end - start, *_rise_and_tilt(cumulative))


def _points(start: Array, width: Array) -> Array:
    return start[..., None] + width[..., None] * _START_MIDDLE_END


def _rise_and_tilt(at_points: Array) -> tuple[Array, Array]:
    start, middle, end = (at_points[..., index] for index in range(3))
    return end - start, end - 2 * middle + start
