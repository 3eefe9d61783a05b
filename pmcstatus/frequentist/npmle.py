"""The nonparametric maximum likelihood estimator: a step function that needs no bandwidth."""

import json
from concurrent.futures import Executor
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pmcstatus.base.checks import check_accuracy, check_option, check_probability
from pmcstatus.base.types import Floats
from pmcstatus.data.container import CurrentStatusData, check_data
from pmcstatus.data.contradicted_accuracy import warn_if_accuracy_contradicted
from pmcstatus.data.doubts import warn_if_falling
from pmcstatus.data.requirements import check_informative
from pmcstatus.frequentist.by import fit_by_group
from pmcstatus.model.rounds import warn_if_rounds_differ
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.numerics.estimators import NPMLE
from pmcstatus.numerics.likelihood_ratio import LikelihoodRatio
from pmcstatus.results import build_result, result_attrs, result_times

# A grid point that misses an inspection time by rounding alone must land on the same step.
_ROUNDING = 8 * np.finfo(float).eps
_SE_PROB = 0.95
_MOST_STORED_TIMES = 500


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
        adapts to ties; or None for estimates only.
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
    variables = _estimate(estimator, levels, data, times, ci_prob if interval else None)
    settings = {"interval": interval, **estimator.assay._asdict()}
    attrs = result_attrs("npmle", ci_prob=ci_prob, **settings, **data.provenance)
    return build_result(times, variables, attrs | _step_times(levels, data), data.time_name)


def _step_times(levels: Floats, data: CurrentStatusData) -> dict[str, str]:
    """Record where the cdf steps, and where its limits can, which a grid does not show."""
    cells = data.cells
    times = {"step_times": cells.time[np.diff(levels, prepend=0) > _ROUNDING]}
    if cells.time.size <= _MOST_STORED_TIMES:
        times["inspection_times"] = cells.time
    return {name: json.dumps(values.tolist()) for name, values in times.items()}


def _estimate(
    estimator: NPMLE, levels: Floats, data: CurrentStatusData, times: Floats, ci_prob: float | None
) -> dict[str, Floats]:
    cells = data.cells
    before = np.searchsorted(cells.time, times * (1 - _ROUNDING))
    through = np.searchsorted(cells.time, times * (1 + _ROUNDING), side="right")
    variables = {"cdf": np.where(through > 0, levels[through - 1], 0)}
    if ci_prob is not None:
        tests = LikelihoodRatio(cells, estimator.assay)
        z, z_for_se = (critical_value(p, data.degrees_of_freedom) for p in (ci_prob, _SE_PROB))
        limits = {
            each: tests.limits(before, through, variables["cdf"], each) for each in {z, z_for_se}
        }
        variables["cdf_lower"], variables["cdf_upper"] = limits[z]
        variables["cdf_se"] = np.ptp(limits[z_for_se], axis=0) / (2 * z_for_se)
    starts_at_zero = cells.start == 0 or levels[0] == 0
    identified = (before < cells.time.size) & ((through > 0) | starts_at_zero)
    return {name: np.where(identified, values, np.nan) for name, values in variables.items()}
