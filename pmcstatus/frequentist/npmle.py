"""The nonparametric maximum likelihood estimator: a step function that needs no bandwidth."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache, partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pmcstatus.base.checks import check_accuracy, check_option, check_probability
from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.container import CurrentStatusData, check_data
from pmcstatus.data.contradicted_accuracy import warn_if_accuracy_contradicted
from pmcstatus.data.doubts import warn_if_falling
from pmcstatus.data.requirements import check_informative
from pmcstatus.frequentist.by import fit_by_group
from pmcstatus.model.rounds import warn_if_rounds_differ
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.numerics.estimators import NPMLE
from pmcstatus.numerics.likelihood_ratio import LikelihoodRatio
from pmcstatus.numerics.one_outcome import exact_limits
from pmcstatus.results import build_result, result_attrs, result_times, traced_cdf

# A grid point that misses an inspection time by rounding alone must land on the same step.
_ROUNDING = 8 * np.finfo(float).eps
_SE_PROB = 0.95
_MOST_TRACED_TIMES = 1000

# From times, the cdf there and a probability, to the lower and upper limits as two rows.
_Limits = Callable[[Floats, Floats, float], Floats]


def npmle(
    data: CurrentStatusData,
    times: ArrayLike | None = None,
    *,
    ci_prob: float = 0.95,
    by: str | None = None,
    interval: str | None = "likelihood-ratio",
    sensitivity: float = 1.0,
    specificity: float = 1.0,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Estimate the cdf by nonparametric maximum likelihood.

    The estimate maximises ``sum(status * log F(t) + (total - status) * log(1 - F(t)))`` over all
    non-decreasing F: it is the isotonic regression of the proportions positive [1]_. It is
    constant from one inspection time up to the next, and may end below 1.

    Parameters
    ----------
    data : CurrentStatusData
        With a survey's design, the fit is weighted and its intervals follow the design.
    times : array_like, optional
        Where to evaluate the estimate. By default, 201 times over the data.
    ci_prob : float
        The probability of the pointwise intervals.
    by : str, optional
        A covariate whose levels are fitted separately, along a dimension of that name.
    interval : {"likelihood-ratio", None}
        The values of F(t) that a likelihood-ratio test accepts [2]_, with a critical value that
        adapts to ties; or None for estimates only. If all the subjects have one outcome, the
        limits are the exact binomial ones.
    sensitivity, specificity : float
        The test's known accuracy: a subject is positive with probability
        ``1 - specificity + (sensitivity + specificity - 1) * F(t)``.
    executor : concurrent.futures.Executor, optional
        Runs the groups of `by`.

    Returns
    -------
    xarray.Dataset
        ``cdf``, ``cdf_lower``, ``cdf_upper`` and ``cdf_se`` over ``time``. The estimate is not
        normal, so ``cdf_se`` is only a guide: the width of the 95% interval over 3.92. Values
        are NaN past the last inspection time. Before the first, the cdf is 0 if the data begin
        near time 0 or with an estimate of 0, and NaN otherwise.

    References
    ----------
    .. [1] Groeneboom and Wellner (1992), Information Bounds and Nonparametric Maximum Likelihood
       Estimation, Birkhauser.
    .. [2] Banerjee and Wellner (2001), Likelihood ratio tests for monotone functions, Annals of
       Statistics 29(6).

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> data = pcs.CurrentStatusData([1, 2, 3, 4], status=[2, 9, 7, 16], total=[20] * 4)
    >>> fit = pcs.npmle(data, [1, 2, 3, 4, 5])
    >>> fit["cdf"].values
    array([0.1, 0.4, 0.4, 0.8, nan])
    """
    check_data(data)
    check_option("interval", interval, ("likelihood-ratio", None))
    ci_prob = check_probability("ci_prob", ci_prob)
    estimator = NPMLE(Assay(*check_accuracy(sensitivity, specificity)))
    fit = partial(_fit, estimator, interval, ci_prob)
    return fit_by_group(fit, data, result_times(data.cells, times), by, executor)


def _fit(
    estimator: NPMLE, interval: str | None, ci_prob: float, data: CurrentStatusData, times: Floats
) -> xr.Dataset:
    check_informative(data)
    warn_if_falling(data.cells)
    warn_if_rounds_differ(data)
    warn_if_accuracy_contradicted(data.cells, estimator.assay)
    levels = estimator.levels(data.cells.positive[None], data.cells.weight[None])[0]
    cells, level = data.cells, ci_prob if interval else None
    estimate = partial(_estimate, levels, data, _limits_of(data, estimator.assay))
    variables = estimate(times, level)
    if interval:
        usual = variables if ci_prob == _SE_PROB else estimate(times, _SE_PROB)
        z = critical_value(_SE_PROB, data.degrees_of_freedom)
        variables["cdf_se"] = (usual["cdf_upper"] - usual["cdf_lower"]) / (2 * z)
    at = _traced_times(levels, cells)
    settings = {"interval": interval, **estimator.assay._asdict()}
    attrs = result_attrs("npmle", ci_prob=ci_prob, **settings, **data.provenance)
    attrs["traced_cdf"] = traced_cdf(at, *estimate(at, level).values())
    return build_result(times, variables, attrs, data.time_name)


def _traced_times(levels: Floats, cells: Cells) -> Floats:
    """Return the times at which the cdf steps, and those at which its limits can, or some."""
    is_kept = np.diff(levels, prepend=0) > _ROUNDING
    room = max(_MOST_TRACED_TIMES - 1 - int(is_kept.sum()), 2)
    room = levels.size if levels.size < _MOST_TRACED_TIMES else room
    is_kept[np.linspace(0, levels.size - 1, room).round().astype(np.int64)] = True
    return np.union1d(cells.start, cells.time[is_kept])


def _limits_of(data: CurrentStatusData, assay: Assay) -> _Limits:
    cells, df = data.cells, data.degrees_of_freedom
    if cells.only_outcome is not None:
        return lambda times, cdf, ci_prob: exact_limits(cells, assay, times, ci_prob, df)
    tests = cache(partial(LikelihoodRatio, cells, assay))
    return lambda times, cdf, ci_prob: tests().limits(
        *_ranks(cells, times), cdf, critical_value(ci_prob, df)
    )


def _ranks(cells: Cells, times: Floats) -> tuple[Integers, Integers]:
    """Count the inspection times that are earlier than each time, and those that are not later."""
    before = np.searchsorted(cells.time, times * (1 - _ROUNDING))
    return before, np.searchsorted(cells.time, times * (1 + _ROUNDING), side="right")


def _estimate(
    levels: Floats, data: CurrentStatusData, limits: _Limits, times: Floats, ci_prob: float | None
) -> dict[str, Floats]:
    cells = data.cells
    before, through = _ranks(cells, times)
    variables = {"cdf": np.where(through > 0, levels[through - 1], 0)}
    if ci_prob is not None:
        variables["cdf_lower"], variables["cdf_upper"] = limits(times, variables["cdf"], ci_prob)
    starts_at_zero = cells.start == 0 or levels[0] == 0
    identified = (before < cells.time.size) & ((through > 0) | starts_at_zero)
    return {name: np.where(identified, values, np.nan) for name, values in variables.items()}
