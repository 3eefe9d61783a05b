"""Quantiles of the event time, with intervals, from any kind of fit."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from pmcstatus.base.alerts import warn
from pmcstatus.base.checks import as_vector, check_each
from pmcstatus.base.types import Floats
from pmcstatus.comparison.bands import nodes_between, panel_edges
from pmcstatus.comparison.fits.dispatch import as_fits
from pmcstatus.comparison.fits.draws import Interval
from pmcstatus.comparison.fits.protocol import Fit, Points
from pmcstatus.comparison.inversion import Inverse, crossings, invert_interval
from pmcstatus.comparison.kinds import AnyFit, curve_dims, group_attrs
from pmcstatus.comparison.tables import Answer, Question, Report, common_ci_prob, stack_methods
from pmcstatus.data.container import CurrentStatusData

_ROOM = 4  # times a quantile, up to which a parametric family's draws are inverted
_MOST_NAMED = 6


def quantiles(
    fit: AnyFit,
    probs: ArrayLike = (0.25, 0.5, 0.75),
    *,
    data: CurrentStatusData | None = None,
    versus: Any = None,
    ci_prob: float | None = None,
    name: str | None = None,
) -> xr.Dataset:
    r"""Estimate the times by which given proportions have had the event, with intervals.

    Parameters
    ----------
    fit : xarray.Dataset, ArviZ object or dict
        A frequentist result, a posterior, a result of `compare`, or a dict of fits.
    probs : array_like
        Proportions strictly between 0 and 1.
    data : CurrentStatusData, optional
        The data of the fit, which `versus` needs.
    versus : label, optional
        A group of the fit's ``by``, against which the others are set, as in `prevalence`.
    ci_prob : float, optional
        Probability of a posterior's intervals, 0.95 by default. A result keeps its own.
    name : str, optional
        Which curve, in a posterior of your own model that has several.

    Returns
    -------
    xarray.Dataset
        ``quantile``, ``quantile_lower`` and ``quantile_upper`` over ``prob``, and over the fit's
        methods and groups. Write ``result["quantile"]``: ``result.quantile`` is a method of
        xarray's. The limits are NaN if the fit has no interval.

    Warns
    -----
    PmcstatusWarning
        If a quantile lies outside the fit's times, where it is NaN, or these are too coarse.

    Notes
    -----
    The quantile is :math:`\inf\{t : F(t) \ge p\}`. A result is inverted on its own times, by
    straight lines between them or, for the NPMLE, as a step function. The interval is the stretch
    of times around the estimate at which the cdf's interval contains :math:`p` (Brookmeyer and
    Crowley 1982, Biometrics 38, 29-41). For a posterior, each draw is inverted; the estimate is
    the median and the interval is equal-tailed.

    A limit past the last time is infinite, and a lower limit before the first time is 0. Only a
    parametric fit places a quantile before the first inspection.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> fit = pcs.smle(pcs.datasets.load("menarche"))
    >>> round(pcs.quantiles(fit, 0.5)["quantile"].item())
    13
    """
    fits = as_fits(fit, name)
    levels = as_vector("probs", probs)
    check_each("probs", levels, (levels > 0) & (levels < 1), "strictly between 0 and 1")
    for own in (x.attrs.get("ci_prob") for x in fits.values() if x.fixed is not None):
        if ci_prob not in (None, own):
            raise ValueError(
                f"ci_prob must be the result's own, {own}, got {ci_prob!r}; pass ci_prob= when "
                "fitting"
            )
    ci_prob = common_ci_prob(fits, ci_prob)
    tables = {method: _invert(each, levels, ci_prob) for method, each in fits.items()}
    table = stack_methods(tables)
    _warn_of_gaps(table)
    table["quantile"] = table["quantile"].where(np.isfinite(table["quantile"]))
    table = table.drop_vars("coarse")
    if versus is None and data is None:
        return table
    if data is None:
        raise ValueError("versus needs data=, the data of the fit, got None")
    report = Report(fits, data, ci_prob)
    if versus is None:
        return table
    measure = partial(_with_draws, {fits[method]: part for method, part in tables.items()})
    contrasts = report.tabulate("quantile", measure, table["prob"], versus)
    added = contrasts.drop_vars([*table.data_vars, "quantile_se"])
    return table.assign(added).assign_attrs(versus=contrasts.attrs["versus"])


def _invert(fit: Fit, levels: Floats, ci_prob: float) -> xr.Dataset:
    """Return the fields of `Inverse`, over the fit's groups and the levels."""
    result = fit.traced(ci_prob)
    dims = curve_dims(result)
    time, order = np.unique(result.variables["time"].values, return_index=True)
    missing = result["cdf"] * np.nan
    names = ("cdf", "cdf_lower", "cdf_upper")
    curves = np.array([result.get(x, missing).transpose(..., "time").values for x in names])
    inverses = np.empty((*curves.shape[1:-1], levels.size, len(Inverse._fields)))
    for at in np.ndindex(curves.shape[1:-1]):
        group = result.isel(dict(zip(dims, at, strict=True)))
        is_step = group.get("estimator", fit.attrs.get("method")) == "npmle"
        own = group_attrs(group)
        first = 0.0 if fit.is_parametric else own.get("first_time", 0.0)
        cdf, lower, upper = curves[:, *at][:, order]
        inverses[at] = [
            invert_interval(time, cdf, lower, upper, p, bool(is_step), first) for p in levels
        ]
        if is_step:
            _on_inspections(inverses[at], own)
    labels = {x: result.variables[x] for x in result.coords if {*result[x].dims} <= {*dims}}
    names, columns = ("quantile", "quantile_lower", "quantile_upper"), np.moveaxis(inverses, -1, 0)
    attrs = result.variables["time"].attrs
    variables = {
        x: ([*dims, "prob"], y, attrs) for x, y in zip((*names, "coarse"), columns, strict=True)
    }
    labels = {
        name: label
        for name, label in labels.items()
        if name not in ("method", "estimator") or label.dims
    }
    return xr.Dataset(variables, {**labels, "prob": levels}, result.attrs)


def _on_inspections(inverses: Floats, attrs: dict[str, Any]) -> None:
    """Move the NPMLE's quantiles and limits from the grid to the times at which they change."""
    for column, name in enumerate(("step_times", "inspection_times", "inspection_times")):
        known, values = np.array(json.loads(attrs.get(name, "[]"))), inverses[:, column]
        at = np.searchsorted(known, values * (1 + 1e-12), side="right") - 1
        if column == 1 and known.size:  # all that is ruled out lies before the next inspection
            at = np.minimum(np.searchsorted(known, values * (1 - 1e-12)), known.size - 1)
        movable = (at >= 0) & np.isfinite(values) & (values > 0) & bool(known.size)
        values[movable] = known[at[movable]]
    if first := attrs.get("first_time"):  # a step there may stand for events at any earlier time
        inverses[inverses[:, 0] == first, 0] = -np.inf
    inverses[:, 1] = np.where(
        inverses[:, 0] < inverses[:, 1], np.maximum(inverses[:, 0], 0), inverses[:, 1]
    )


def _with_draws(tables: dict[Fit, xr.Dataset], question: Question) -> list[Answer]:
    curve, cells = question.curve, question.curve.data.cells
    found = tables[curve.fit].isel({curve.fit.by: curve.group.position})
    known = found["quantile"].values[np.isfinite(found["quantile"].values)]
    last = min(curve.span[1], _ROOM * known.max(initial=cells.time[-1]))
    edges = panel_edges(curve.data, curve.span[0], last)
    times = np.union1d(edges, nodes_between(edges)[0])
    points, names = Points("cdf", times), ["prob", "quantile", "quantile_lower", "quantile_upper"]
    return [
        Answer(Interval(*interval), curve.draws(points, partial(crossings, times, prob)))
        for prob, *interval in zip(*(found[name].values for name in names), strict=True)
    ]


def _warn_of_gaps(result: xr.Dataset) -> None:
    estimate, coarse = result["quantile"].values, result["coarse"].values
    if (late := estimate == np.inf).any():
        warn(
            f"the cdf never reaches {_places(result, late)}, so the quantile is NaN: it lies past "
            "the fit's last time, or not everyone has the event; ask for a lower probability, "
            "or fit a parametric family at later times="
        )
    if (early := estimate == -np.inf).any():
        warn(
            f"the cdf is already above {_places(result, early)} at its first time or the first "
            "inspection, so the quantile is NaN: it lies earlier, and only its upper limit is known"
        )
    if (coarse == 1).any():
        warn(
            f"the fit's times are too coarse to show where the cdf passes "
            f"{_places(result, coarse == 1)}; fit again with more times= around there"
        )


def _places(result: xr.Dataset, flagged: NDArray[np.bool_]) -> str:
    """Name the flagged levels, with their methods and groups."""
    dims = result["quantile"].dims
    places = []
    for at in np.argwhere(flagged)[:_MOST_NAMED]:
        *labels, level = (result[dim].values[index] for dim, index in zip(dims, at, strict=True))
        places.append(f"{level:g}" + (f" ({', '.join(map(str, labels))})" if labels else ""))
    more = int(flagged.sum()) - len(places)
    return ", ".join(places) + (f" and {more} more" if more else "")
