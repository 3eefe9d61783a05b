"""An estimate's curves, with their limits."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.frequentist.likelihood.estimate import Estimate
from pmcstatus.frequentist.likelihood.variation import Variation
from pmcstatus.model.curves import Subject, year_grid
from pmcstatus.model.families import Constant, Spline
from pmcstatus.results import QUANTITIES, result_times

# A result's variables by name, each with its dimensions.
Table: TypeAlias = dict[str, tuple[tuple[str, ...], Any]]

_TIMES_AT_ONCE = 2000


def curve_table(estimate: Estimate, times: Floats) -> Table:
    """Return each quantity with its limits and standard error, for all groups."""
    by = tuple(estimate.record.levels)
    groups = [_of_group(estimate, group, times) for group in range(estimate.model.n_groups)]
    return {
        name: ((*by, *dims), np.stack([each[name][1] for each in groups]) if by else values)
        for name, (dims, values) in groups[0].items()
    }


def variations(estimate: Estimate, group: int, times: Floats) -> Table:
    """Return a `Variation` of each of a group's quantities."""
    model, rounds = estimate.model, estimate.record.rounds

    def of(curve: Callable[[Subject], Floats]) -> Variation:
        return estimate.variation(lambda points: curve(estimate.subject(group, points)), group)

    def over_time(subject: Subject) -> Floats:
        cumulative, hazard = subject.cumulative_hazard(times), subject.hazard(times)
        density = np.where(np.isinf(cumulative), 0, hazard * np.exp(-cumulative))
        if isinstance(model.family, Spline):
            hazard = np.where(times > estimate.record.hazard_end, np.nan, hazard)
        return np.stack((cumulative, density, hazard), axis=-2)

    def in_each_round(subject: Subject) -> Floats:
        return np.stack([subject.seropositive(times, year) for year in rounds], axis=-2)

    table: Table = {
        x: (("time",), own) for x, own in zip(QUANTITIES, of(over_time).parts(), strict=True)
    }
    if model.calendar:
        table["prevalence"] = ("survey_year", "time"), of(in_each_round)
        table["yearly_hazard"] = ("year",), of(lambda x: x.yearly_hazard(year_grid(model)))
    elif {"waning", "maternal"} & {*model.options}:
        table["prevalence"] = ("time",), of(lambda x: x.seropositive(times))
    return {
        name: (dims, with_scale(estimate, own, is_share=name in ("cdf", "prevalence")))
        for name, (dims, own) in table.items()
    }


def with_scale(estimate: Estimate, variation: Variation, is_share: bool) -> Variation:
    """Say on what scale a curve of this model is nearly normal."""
    model = estimate.model
    may_touch_0 = estimate.coordinates.is_penalised or model.calendar or model.family.pieces
    return variation._replace(is_share=is_share, is_positive=not may_touch_0)


def _of_group(estimate: Estimate, group: int, times: Floats) -> Table:
    chunks = np.array_split(times, -(-times.size // _TIMES_AT_ONCE))
    pieces = [_over_dates(estimate, group, chunk) for chunk in chunks]
    table = {
        name: (dims, np.concatenate([x[name][1] for x in pieces], -1) if "time" in dims else first)
        for name, (dims, first) in pieces[0].items()
    }
    _make_limits_rise(table, estimate, group, times)
    is_spline = isinstance(estimate.model.family, Spline)
    if not is_spline and 0 in times and _may_start_infinite(estimate, group):
        for name in ("density_upper", "density_se", "hazard_upper", "hazard_se"):
            table[name][1][times == 0] = np.nan
    return table


def _over_dates(estimate: Estimate, group: int, times: Floats) -> Table:
    """Take the widest limits over the likely dates, if any: a curve is far from linear in one."""
    table = _with_limits(estimate, group, times)
    fits = estimate.at_likely_dates(group, estimate.ci_prob)
    if dated := [_with_limits(each, group, times) for each in fits]:
        for name in (x for x in table if x.endswith(("_lower", "_upper"))):
            widest = np.fmin if name.endswith("_lower") else np.fmax
            table[name] = table[name][0], widest.reduce([each[name][1] for each in dated])
    return table


def _with_limits(estimate: Estimate, group: int, times: Floats) -> Table:
    table: Table = {}
    for name, (dims, each) in variations(estimate, group, times).items():
        table[name] = dims, each.estimate
        table[f"{name}_lower"] = dims, each.moved(-each.z)
        table[f"{name}_upper"] = dims, each.moved(each.z)
        table[f"{name}_se"] = dims, each.se
    return table


def _make_limits_rise(table: Table, estimate: Estimate, group: int, times: Floats) -> None:
    """Tighten the limits of a share that cannot fall, by those at the default times."""
    model = estimate.model
    if model.calendar and not isinstance(model.family, Constant):
        return  # older cohorts may have met less risk at the ages that matter
    default = result_times(estimate.problem.data.cells, None)
    traced = table if np.array_equal(times, default) else _over_dates(estimate, group, default)
    before, after = np.searchsorted(default, times, "right"), np.searchsorted(default, times)
    for name in {"cdf"} if model.loses_antibodies else {"cdf", "prevalence"} & {*table}:
        (_, lower), (_, upper) = table[f"{name}_lower"], table[f"{name}_upper"]
        floors = np.fmax.accumulate(np.insert(traced[f"{name}_lower"][1], 0, 0, -1), -1)
        ceilings = np.fmin.accumulate(
            np.insert(traced[f"{name}_upper"][1][..., ::-1], 0, 1, -1), -1
        )
        np.maximum(lower, floors[..., before], out=lower)
        np.minimum(upper, ceilings[..., default.size - after], out=upper)


def _may_start_infinite(estimate: Estimate, group: int) -> bool:
    """Say whether the limits admit an infinite hazard at 0, as a Weibull's with a shape below 1."""
    coordinates = estimate.coordinates
    own = coordinates.terms_of(*(each.name for each in estimate.model.family.parameters))
    terms = np.flatnonzero(own & (coordinates.group == group)).tolist()
    limits = np.array([limit.terms for term in terms for limit in estimate.limits(term)])
    with np.errstate(all="ignore"):
        hazards = estimate.subject(group, coordinates.point(limits)).hazard(np.zeros(1))
    return bool(np.isnan(hazards).any())
