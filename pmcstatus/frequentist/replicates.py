"""The replicates of a simulation study: fitting them, and scoring them against the truth."""

import json
from collections.abc import Callable, Mapping
from functools import cache, partial
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pmcstatus.base.alerts import collect_warnings
from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.simulation import simulate
from pmcstatus.numerics.assay import Assay
from pmcstatus.results import PREVALENCE, QUANTITIES

_PARTS = ("", "_lower", "_upper", "_band_lower", "_band_upper")
_NAMES = np.array([[quantity + part for quantity in QUANTITIES] for part in _PARTS], dtype=object)
# Not "method": xarray would take sel(method=...) for its own option.
_DIMS = ("estimator", "quantity", "time")

Fit: TypeAlias = Callable[[CurrentStatusData, Floats], xr.Dataset]


class Replicates(NamedTuple):
    """What each method made of each sample. Every array begins with (sample, method)."""

    values: Floats  # then (part, quantity, time)
    given: NDArray[np.bool_]  # then (part, quantity): whether the result has that variable
    errors: NDArray[np.object_]  # empty text where the fit worked
    warned: NDArray[np.bool_]


def run_replicates(
    event_dist: Any,
    inspection_dist: Any,
    n: int,
    times: Floats,
    fits: Mapping[str, Fit],
    entropy: int,
    numbers: Integers,
) -> Replicates:
    """Draw the samples with these numbers, and fit each by every method."""
    shape = (numbers.size, len(fits))
    values = np.full((*shape, *_NAMES.shape, times.size), np.nan)
    given = np.zeros(values.shape[:-1], bool)
    errors, warned = np.full(shape, "", dtype=object), np.zeros(shape, bool)
    assays = dict.fromkeys(fits, Assay())
    for row, number in enumerate(numbers):
        seed = np.random.SeedSequence(entropy, spawn_key=(n, int(number)))
        sample = cache(partial(_tested, event_dist, inspection_dist, n, seed))
        sample(Assay())  # a fault of the design is no failure of a method
        for column, (label, fit) in enumerate(fits.items()):
            try:
                result, messages = _fit_quietly(fit, sample(assays[label]), times)
                # Only a result tells which test its method assumes.
                if (assumed := _assumed_assay(result)) != assays[label]:
                    assays[label] = assumed
                    result, messages = _fit_quietly(fit, sample(assumed), times)
            except Exception as error:  # one bad sample must not cost a long study
                errors[row, column] = f"{type(error).__name__}: {error}"
                continue
            _check_layout(label, result, times)
            warned[row, column] = bool(messages)
            variables = result.variables
            for place, name in np.ndenumerate(_NAMES):
                if name in variables:
                    values[row, column][place] = variables[name].values
                    given[row, column][place] = True
    return Replicates(values, given, errors, warned)


def _tested(
    event_dist: Any, inspection_dist: Any, n: int, seed: np.random.SeedSequence, assay: Assay
) -> CurrentStatusData:
    """Draw the seed's subjects, with the results that this test gives them."""
    if assay == Assay():
        return simulate(event_dist, inspection_dist, n, rng=seed)
    apparent = SimpleNamespace(cdf=lambda time: assay.chance_positive(event_dist.cdf(time)))
    return simulate(apparent, inspection_dist, n, rng=seed)


def _fit_quietly(fit: Fit, data: CurrentStatusData, times: Floats) -> tuple[Any, list[str]]:
    with collect_warnings() as messages:
        return fit(data, times.copy()), messages


def _assumed_assay(result: Any) -> Assay:
    """Read a result's accuracy: each a number, or validation counts (correct, tested)."""
    stated = (getattr(result, "attrs", {}).get(name, 1.0) for name in Assay._fields)
    values = (json.loads(value) if isinstance(value, str) else value for value in stated)
    return Assay(*(float(np.divide.reduce(np.ravel(value).astype(float))) for value in values))


def _check_layout(label: str, result: Any, times: Floats) -> None:
    if not (
        isinstance(result, xr.Dataset)
        and {"cdf", "time"} <= result.variables.keys()
        and result.variables["cdf"].dims == ("time",)
        and np.array_equal(result.variables["time"].values, times)
    ):
        raise ValueError(
            f"methods[{label!r}] must return a Dataset with cdf over the times that it is given, "
            f"as smle and summarize do, got {result!r:.300}"
        )
    if PREVALENCE in result.variables:
        raise ValueError(
            f"methods[{label!r}] must be a model without waning or maternal antibodies, since the "
            "simulated subjects have neither"
        )


def score(replicates: Replicates, truth: Floats) -> xr.Dataset:
    """Return each figure of merit with its Monte Carlo error, and count what is missing."""
    estimate, lower, upper, band_lower, band_upper = np.moveaxis(replicates.values, 2, 0)
    error = estimate - truth
    mse, mse_mcse = _mean_with_error(error**2)
    rmse = np.sqrt(mse)
    figures = {
        "bias": _mean_with_error(error),
        "rmse": (rmse, mse_mcse / np.where(rmse > 0, 2 * rmse, 1)),
        "coverage": _mean_with_error(_covers(lower, upper, truth)),
        "width": _mean_with_error(upper - lower),
        # fmin passes over the times at which a band is NaN.
        "band_coverage": _mean_with_error(
            np.fmin.reduce(_covers(band_lower, band_upper, truth), axis=-1)
        ),
    }
    variables: dict[str, Any] = {}
    for name, (value, mcse) in figures.items():
        variables[name] = _DIMS[: value.ndim], value
        variables[f"{name}_mcse"] = _DIMS[: value.ndim], mcse
    missing = (np.isnan(replicates.values) & replicates.given[..., None]).any(axis=2)
    variables["n_missing"] = _DIMS, (missing & ~np.isnan(truth)).sum(axis=0)
    variables["n_failed"] = _DIMS[0], (replicates.errors != "").sum(axis=0)
    variables["n_warned"] = _DIMS[0], replicates.warned.sum(axis=0)
    return xr.Dataset(variables)


def _covers(lower: Floats, upper: Floats, truth: Floats) -> Floats:
    """Return 1 where the limits hold the truth, 0 where they miss it, and NaN where one is NaN."""
    unknown = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)
    return np.where(unknown, np.nan, (lower <= truth) & (truth <= upper))


def _mean_with_error(values: Floats) -> tuple[Floats, Floats]:
    """Average over the samples that are not NaN; np.nanmean would warn where none is left."""
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = values.sum(axis=0, where=known) / count
        squares = ((values - mean) ** 2).sum(axis=0, where=known)
        return mean, np.sqrt(squares / (count * (count - 1)))
