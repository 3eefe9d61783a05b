"""Simulation studies: how well each method recovers a known truth."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from inspect import signature
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pmcstatus.base.alerts import warn
from pmcstatus.base.checks import as_grid, as_seed, check_count, check_option
from pmcstatus.base.limits import MAX_DRAWS_TIMES_POINTS, check_size
from pmcstatus.base.tasks import check_executor, run_tasks
from pmcstatus.base.types import Floats, Seed
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.frequentist.npmle import npmle
from pmcstatus.frequentist.replicates import Fit, Replicates, run_replicates, score
from pmcstatus.frequentist.smoothers import msle, smle
from pmcstatus.results import QUANTITIES, VERSIONS
from pmcstatus.theory import check_distribution, survival

Method: TypeAlias = Callable[..., xr.Dataset]

_ESTIMATORS: dict[str, Fit] = {"npmle": npmle, "smle": smle, "msle": msle}
_BATCHES = 100


def study(
    event_dist: Any,
    inspection_dist: Any,
    n: int | Sequence[int],
    times: ArrayLike,
    *,
    methods: str | Method | Sequence[str | Method] | Mapping[str, str | Method] = ("smle", "msle"),
    n_samples: int = 1000,
    rng: Seed = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Measure bias, RMSE, coverage and width by fitting simulated surveys.

    All methods see the same subjects, tested with the sensitivity and specificity that the method
    itself assumes. A sample depends only on `rng`, its size and its number, so the figures are the
    same on any executor and beside any other sizes or methods.

    Parameters
    ----------
    event_dist
        The distribution of the event time: anything with ``cdf`` and ``pdf``, as in SciPy.
    inspection_dist
        The distribution of the inspection time: as in `simulate`.
    n : int or sequence of int
        Subjects in a survey.
    times : array_like
        Where the fits are judged.
    methods : str or function, a sequence of them, or a mapping from labels to them
        "npmle", "smle" or "msle", with their defaults. Or any function of the data and ``times``
        that returns the result layout, for example ``functools.partial(pcs.smle, band=True)``.
        Processes need a function that pickles.
    n_samples : int
        Simulated surveys of each size.
    rng : int or numpy.random.Generator, optional
        The default is the seed 0.
    executor : concurrent.futures.Executor, optional
        Runs the samples, in batches.

    Returns
    -------
    xarray.Dataset
        Over ``(estimator, n, quantity, time)``: ``bias``, ``rmse``, ``coverage`` and ``width``,
        each with a Monte Carlo standard error such as ``bias_mcse`` [1]_; and ``n_missing``,
        the fits whose estimate or interval is NaN there. Over ``(estimator, n, quantity)``:
        ``band_coverage`` and its error. Over ``(estimator, n)``: ``n_failed`` and ``n_warned``,
        the fits that raised an error or a warning. Over ``(quantity, time)``: ``truth``.
        What a method does not estimate is NaN.

    Warns
    -----
    PmcstatusWarning
        If any fit fails or any value is missing, since the figures describe only the rest.

    References
    ----------
    .. [1] Morris, White and Crowther (2019), Using simulation studies to evaluate statistical
       methods, Statistics in Medicine 38(11).

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> from scipy import stats
    >>> event, inspection = stats.expon(scale=10), stats.uniform(0, 30)
    >>> result = pcs.study(event, inspection, [200, 2000], [10], methods="npmle", n_samples=50)
    >>> result["width"].sel(quantity="cdf").values.ravel().round(1)
    array([0.3, 0.1])
    """
    check_distribution("event_dist", event_dist, ("cdf", "pdf"))
    check_executor(executor)
    sizes, grid, fits = _as_sizes(n), as_grid(times), _as_fits(methods)
    n_samples = check_count("n_samples", n_samples, minimum=2)
    check_size(
        "n_samples times the numbers of methods and times",
        n_samples * len(fits) * grid.size,
        MAX_DRAWS_TIMES_POINTS // 10,  # each keeps 15 numbers
        "use fewer times, or study one method at a time",
    )
    entropy = int(np.random.default_rng(as_seed(rng)).integers(2**63))
    truth = _true_curves(event_dist, grid)
    batches = np.array_split(np.arange(n_samples), min(n_samples, _BATCHES))

    scores = []
    for size in sizes:
        work = partial(run_replicates, event_dist, inspection_dist, size, grid, fits, entropy)
        outcomes = run_tasks(work, batches, executor, f"Simulating n = {size:,}")
        replicates = Replicates(*map(np.concatenate, zip(*outcomes, strict=True)))
        scores.append(score(replicates, truth))
        _report_gaps(replicates, scores[-1]["n_missing"].values, list(fits), size, grid)

    result = xr.concat(scores, "n").transpose("estimator", "n", ...)
    result["truth"] = ("quantity", "time"), truth
    result.attrs = {"n_samples": n_samples} | VERSIONS
    return result.assign_coords(estimator=list(fits), n=sizes, quantity=list(QUANTITIES), time=grid)


def _as_sizes(n: Any) -> list[int]:
    sizes = [check_count("n", size) for size in (n if isinstance(n, Iterable) else [n])]
    if not sizes or len(set(sizes)) < len(sizes):
        raise ValueError(f"n must hold at least one sample size, and none twice, got {n!r}")
    return sizes


def _as_fits(methods: Any) -> dict[str, Fit]:
    if not isinstance(methods, Mapping):
        many = isinstance(methods, Iterable) and not isinstance(methods, str)
        listed = list(methods) if many else [methods]
        methods = {_label(method): method for method in listed}
        if any(methods[_label(method)] != method for method in listed):
            raise ValueError(
                "methods must label functions that share a name, as in {'mine': function}, "
                f"got {listed!r}"
            )
    if not methods or not all(isinstance(label, str) for label in methods):
        raise ValueError(
            f"methods must hold at least one method, labelled by text, got {methods!r}"
        )
    for method in methods.values():
        if not callable(method):
            check_option("methods", method, _ESTIMATORS)
    return {
        label: partial(_call, fit) if callable(fit) else _ESTIMATORS[fit]
        for label, fit in methods.items()
    }


def _label(method: Any) -> str:
    """Name a method as it would be called, such as "mle(family='weibull')"."""
    if isinstance(method, partial):
        keywords = ", ".join(f"{name}={value!r}" for name, value in method.keywords.items())
        return f"{_label(method.func)}({keywords})"
    return getattr(method, "__name__", type(method).__name__) if callable(method) else str(method)


def _call(method: Method, data: CurrentStatusData, times: Floats) -> xr.Dataset:
    """Pass the times by name if the method has that name, for they need not come second."""
    named = signature(method).parameters.get("times")
    if named is None or named.kind is named.POSITIONAL_ONLY:
        return method(data, times)
    return method(data, times=times)


def _true_curves(event_dist: Any, times: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        density = event_dist.pdf(times)
        curves = np.array([event_dist.cdf(times), density, density / survival(event_dist, times)])
    return np.where(np.isfinite(curves), curves, np.nan)


def _report_gaps(
    replicates: Replicates, n_missing: Floats, labels: Sequence[str], size: int, times: Floats
) -> None:
    n_samples = len(replicates.errors)
    for label, errors, missing in zip(labels, replicates.errors.T, n_missing, strict=True):
        failures = errors[errors != ""]
        if failures.size:
            warn(
                f"{label} failed on {failures.size} of {n_samples} samples of n = {size}, and its "
                f"figures describe only the rest; see n_failed. The first error was {failures[0]}"
            )
        if missing.any():
            quantity, point = np.unravel_index(np.argmax(missing), missing.shape)
            warn(
                f"{label} gave NaN in up to {missing.max()} of {n_samples} samples of n = {size} "
                f"({QUANTITIES[quantity]} at time {times[point]:g}), and its figures there "
                "describe only the rest; see n_missing"
            )
