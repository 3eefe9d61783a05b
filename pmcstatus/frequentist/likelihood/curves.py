"""An estimate's curves, with limits by the delta method on a scale where they are nearly normal."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from pmcstatus.base.types import Floats
from pmcstatus.frequentist.likelihood.estimate import Estimate
from pmcstatus.model.curves import Subject, year_grid
from pmcstatus.model.families import Spline
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.results import result_times

_TIMES_AT_ONCE = 2000
_SHARES = ("cdf", "prevalence")  # which are worked out as minus the log of their complement


def curve_table(estimate: Estimate, times: Floats, ci_prob: float) -> xr.Dataset:
    """Return each quantity with its limits and standard error, for all groups."""
    groups = [
        _of_group(estimate, group, times, ci_prob) for group in range(estimate.model.n_groups)
    ]
    return (
        xr.concat(groups, next(iter(estimate.record.levels)))
        if estimate.record.levels
        else groups[0]
    )


def linearised(
    estimate: Estimate, group: int, times: Floats
) -> dict[str, tuple[tuple[str, ...], Floats, Floats]]:
    """Return each quantity's dimensions, estimate and modes. `move` takes the last two."""

    def over_time(subject: Subject) -> Floats:
        cumulative, hazard = subject.cumulative_hazard(times), subject.hazard(times)
        density = hazard * np.exp(-cumulative)
        if isinstance(estimate.model.family, Spline):
            hazard = np.where(times > estimate.record.hazard_end, np.nan, hazard)
        return np.stack((cumulative, density, hazard), axis=-2)

    def of(function: Callable[[Subject], Floats]) -> tuple[Floats, Floats]:
        return estimate.with_modes(lambda points: function(estimate.subject(group, points)))

    model, (values, modes) = estimate.model, of(over_time)
    found: dict[str, tuple[tuple[str, ...], Floats, Floats]] = {
        x: (("time",), values[k], modes[:, k]) for k, x in enumerate(("cdf", "density", "hazard"))
    }
    if model.calendar:
        return found | {
            "prevalence": (
                ("survey_year", "time"),
                *of(
                    lambda x: np.stack(
                        [x.seropositive(times, year) for year in estimate.record.rounds], -2
                    )
                ),
            ),
            "yearly_hazard": (("year",), *of(lambda x: x.yearly_hazard(year_grid(model)))),
        }
    if {"waning", "maternal"} & {*model.options}:
        return found | {"prevalence": (("time",), *of(lambda x: x.seropositive(times)))}
    return found


def move(
    estimate: Estimate, name: str, value: Floats, se: Floats, multiple: Floats | float
) -> Floats:
    """Return a quantity, moved by a multiple of its standard error.

    That is on the log scale where the family's formula keeps it above 0, and else on the root's.
    """
    with np.errstate(all="ignore"):
        if _is_log_linear(estimate):
            moved = np.where(value > 0, value * np.exp(multiple * se / value), value + 0 * multiple)
        else:
            # At a value of 0 the root's error is infinite, and a plain step takes over.
            root = np.sqrt(value)
            step = np.minimum(
                np.abs(multiple) * se / (2 * root + 1e-300), np.sqrt(np.abs(multiple) * se)
            )
            moved = np.maximum(root + np.sign(multiple) * step, 0) ** 2
    return -np.expm1(-moved) if name in _SHARES else moved


def _is_log_linear(estimate: Estimate) -> bool:
    coordinates = estimate.coordinates
    if coordinates.is_penalised or estimate.model.calendar:
        return False
    own = coordinates.terms_of(*(each.name for each in estimate.model.grouped))
    return not estimate.model.family.pieces and not np.any(estimate.at_bound & own)


def _of_group(estimate: Estimate, group: int, times: Floats, ci_prob: float) -> xr.Dataset:
    z = critical_value(ci_prob, estimate.degrees_of_freedom(group))

    def at(times: Floats, estimate: Estimate = estimate, z: float = z) -> dict[str, Any]:
        variables = {}
        for name, (dims, value, modes) in linearised(estimate, group, times).items():
            se = np.linalg.norm(modes, axis=0)
            variables[name] = dims, -np.expm1(-value) if name in _SHARES else value
            variables[f"{name}_lower"] = dims, move(estimate, name, value, se, -z)
            variables[f"{name}_upper"] = dims, move(estimate, name, value, se, z)
            variables[f"{name}_se"] = dims, se * np.exp(-value) if name in _SHARES else se
        return variables

    pieces = [at(chunk) for chunk in np.array_split(times, -(-times.size // _TIMES_AT_ONCE))]
    found = {
        name: (
            dims,
            np.concatenate([x[name][1] for x in pieces], axis=-1) if "time" in dims else values,
        )
        for name, (dims, values) in pieces[0].items()
    }
    if estimate.profiles:  # A curve is far from linear in a date.
        dated = [at(times, *each) for each in estimate.at_likely_dates(group, z)]
        for name in (x for x in found if x.endswith(("_lower", "_upper"))):
            widest = np.fmin if name.endswith("_lower") else np.fmax
            found[name] = found[name][0], widest.reduce([each[name][1] for each in dated])
    if isinstance(estimate.model.family, Spline) and estimate.model.calendar is None:
        # Tighten the cdf's limits on the default times, and move them in step with the estimate.
        default = result_times(estimate.problem.data.cells, None)
        traced = {
            name: x
            for name, (_, x) in (found if np.array_equal(times, default) else at(default)).items()
        }
        distinct, first = np.unique(traced["cdf"], return_index=True)  # it may round to 1
        rising = {
            "cdf_lower": np.maximum.accumulate(traced["cdf_lower"]),
            "cdf_upper": np.minimum.accumulate(traced["cdf_upper"][::-1])[::-1],
        }
        cdf = found["cdf"][1]
        beyond = (cdf < distinct[0] - 1e-12) | (cdf > distinct[-1] + 1e-12)  # within an age group
        for name, limit in rising.items():
            found[name] = (
                ("time",),
                np.where(beyond, found[name][1], np.interp(cdf, distinct, limit[first])),
            )
    return xr.Dataset(found)
