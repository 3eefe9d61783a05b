"""The mean time to the event, from any kind of fit."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pmcstatus.base.alerts import warn
from pmcstatus.base.checks import check_positive
from pmcstatus.comparison.fits.dispatch import as_fits
from pmcstatus.comparison.fits.draws import between
from pmcstatus.comparison.fits.protocol import Points
from pmcstatus.comparison.kinds import AnyFit
from pmcstatus.comparison.tables import MOST_OUTSIDE, SUFFIXES, Answer, Question, Report, as_single
from pmcstatus.data.container import CurrentStatusData

_STEPS = 128  # of equal time, and as many of equal subjects
_WELL_AWAY = 0.05  # from 0 at the start, or from 1 at the end


def mean_time(
    fit: AnyFit,
    data: CurrentStatusData,
    up_to: float | None = None,
    *,
    versus: Any = None,
    ci_prob: float | None = None,
) -> xr.Dataset:
    r"""Estimate the mean time to the event: the integral of :math:`1 - F` from 0 to `up_to`.

    Parameters
    ----------
    fit : xarray.Dataset, ArviZ object or dict
        A frequentist result, a posterior, a result of `compare`, or a dict of fits.
    data : CurrentStatusData
        The data that it was fitted to.
    up_to : float, optional
        An event that comes later, or never, counts as at this time. By default it is the last
        inspection time; with groups, the last that all of them reach.
    versus : label, optional
        A group of the fit's ``by``, against which the others are set, as in `prevalence`.
    ci_prob : float, optional
        By default that of the result, or 0.95.

    Returns
    -------
    xarray.Dataset
        ``mean_time``, ``mean_time_lower``, ``mean_time_upper`` and ``mean_time_se``, over the
        fit's methods and groups. The attribute ``up_to`` records the end.

    Warns
    -----
    PmcstatusWarning
        If the curve starts above 0.05, or is below 0.95 at the default `up_to`.

    Notes
    -----
    Events before the curve's first time count as at that time. A smoother's bias is removed, and
    the interval follows a survey's design. A fit with covariates gives the mean at their
    reference values. With waning, the event is the first infection.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> data = pcs.datasets.load("menarche")
    >>> round(pcs.mean_time(pcs.smle(data), data)["mean_time"].item(), 1)
    13.0
    """
    report = Report(as_fits(fit), data, ci_prob)
    if up_to is None:
        end = min(
            float(part.cells.time[-1]) for part in (data, *(curve.data for curve in report.curves))
        )
    else:
        end = check_positive("up_to", up_to)
        first, last = data.time_range
        if not first < end <= last + MOST_OUTSIDE * (end - first):
            raise ValueError(
                f"up_to must lie within the data's times, {first:g} to {last:g}, got {up_to!r}"
            )
    measure, along = (
        partial(_integrate, end, up_to is None),
        xr.DataArray([end], dims="up_to", name="up_to"),
    )
    table = as_single(report.tabulate("mean_time", measure, along, versus), "up_to")
    for suffix in SUFFIXES:
        table["mean_time" + suffix].attrs["long_name"] = data.time_name
    return table.assign_attrs(up_to=end)


def _integrate(end: float, is_default: bool, question: Question) -> list[Answer]:
    curve, label, cells = question.curve, question.label, question.curve.data.cells
    # A summary may begin later than its data, and must then fail to cover them.
    start = min(curve.span[0], curve.data.time_range[0])
    if start >= end:
        warn(f"{label} begins after time {end:g}, so its mean time is NaN; pass a later up_to")
        return [Answer()]
    shares = np.linspace(0, 1, _STEPS + 1)
    edges = np.union1d(start + (end - start) * shares, cells.quantile(shares[:-1]).clip(start, end))
    times, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    if not question.covers(times, widths):
        return [Answer()]
    at_start, at_end = curve.smooth(Points("cdf", np.clip([start, end], *curve.span)))
    if at_start > _WELL_AWAY:
        warn(
            f"{label} starts at {at_start:.2f}, well above 0, and those events count as at time "
            f"{start:g}"
            + (
                f", so the mean is too high by up to {start * at_start:.3g}; include earlier times"
                if start > 0
                else "; if they are maternal antibodies or false positives, model those"
            )
        )
    if is_default and at_end < 1 - _WELL_AWAY:
        warn(
            f"{label} has not reached 1: it is {at_end:.2f} at time {end:.4g}, and later events "
            "count as at that time. Report a restricted mean, and choose its end with up_to"
        )
    draws = curve.draws(Points("cdf", np.clip(times, *curve.span)), lambda cdf: end - cdf @ widths)
    return [Answer(draws.interval(question.ci_prob, between(start, end)), draws)]
