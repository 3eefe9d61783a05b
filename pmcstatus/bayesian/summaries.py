"""Curves from a fit's draws, and their summary in the result layout."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from pmcstatus.base.checks import as_grid, check_option, check_probability
from pmcstatus.base.limits import MAX_DRAWS_TIMES_POINTS, check_size
from pmcstatus.base.types import Floats
from pmcstatus.bayesian.record import Record, read_draws, read_fading, read_records
from pmcstatus.data.design_matrix import choose_values, level_labels
from pmcstatus.numerics.spline import formula
from pmcstatus.numerics.spline.antibodies import Fading, susceptible
from pmcstatus.numerics.spline.basis import basis
from pmcstatus.results import PREVALENCE, build_result, result_attrs

_CHUNK_VALUES = 1_000_000  # 8 MB an array
# Over a millionth of the range, a smooth curve's slope changes by far less than this factor.
_SAME_SLOPE = 1.01
_ROUNDING = 1e-12
_PROVENANCE = ("n", "fingerprint", "first_time", "design", "degrees_of_freedom", "design_effect")


def posterior_curves(
    idata: Any,
    times: ArrayLike | None = None,
    *,
    covariates: Mapping[str, Any] | None = None,
    group: str = "posterior",
    name: str | None = None,
) -> xr.Dataset:
    """Evaluate every draw's cdf, density and hazard. The model is not needed.

    Parameters
    ----------
    idata : InferenceData or DataTree
        Draws from a model built with `spline_model`, `MonotoneSpline`, or `CurrentStatus` with a
        function of time.
    times : array_like, optional
        By default, 201 times over the data. Outside the data's range the curves are NaN.
    covariates : dict, optional
        A value for each covariate; by default its mean, or its first level.
    group : {"posterior", "prior"}
        Which draws to use; ``pm.sample_prior_predictive`` gives the prior's.
    name : str, optional
        Which curve, in a model of your own that has several.

    Returns
    -------
    xarray.Dataset
        ``cdf``, ``density`` and ``hazard`` over (chain, draw, time); with ``by=``, that column
        comes before ``time``. With ``waning=`` or ``maternal=``, they describe the first
        infection, and ``prevalence`` is the chance of carrying antibodies.

    Examples
    --------
    >>> import pymc as pm
    >>> import pmcstatus as pcs
    >>> model = pcs.spline_model(pcs.datasets.load("turbine"))
    >>> prior = pm.sample_prior_predictive(50, model=model, var_names=["spline_weights"])
    >>> dict(pcs.posterior_curves(prior, [10, 20, 30], group="prior").sizes)
    {'chain': 1, 'draw': 50, 'time': 3}
    """
    check_option("group", group, ("posterior", "prior"))
    curve = Curve(idata, group, name, covariates)
    grid = curve.grid(times)
    check_size(
        "draws times points",
        curve.values_per_time * grid.size,
        MAX_DRAWS_TIMES_POINTS,
        "use fewer times, or summarize, which has no such limit",
    )
    dims = ("chain", "draw", *curve.levels, "time")
    coords = {dim: curve.draws[dim].to_numpy() for dim in ("chain", "draw")}
    return xr.Dataset(
        {quantity: (dims, values) for quantity, values in curve.evaluate(grid).items()},
        coords=coords | curve.levels | {"time": ("time", grid, {"long_name": curve.time_name})},
        attrs={key: value for key, value in curve.attrs(0.95).items() if key != "ci_prob"},
    )


def summarize(
    idata: Any,
    times: ArrayLike | None = None,
    ci_prob: float = 0.95,
    *,
    covariates: Mapping[str, Any] | None = None,
    name: str | None = None,
) -> xr.Dataset:
    """Summarise a posterior in the layout that every method's result has.

    Parameters
    ----------
    idata, times, covariates, name
        As in `posterior_curves`.
    ci_prob : float
        The probability of each pointwise, equal-tailed interval.

    Returns
    -------
    xarray.Dataset
        For q in ``cdf``, ``density`` and ``hazard``: the posterior mean ``q``, the limits
        ``q_lower`` and ``q_upper``, and the posterior standard deviation ``q_se``. The hazard is
        NaN after the last negative subject, as the data set no upper limit to it there.
        With ``waning=`` or ``maternal=``, q is also ``prevalence``.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> idata = pcs.sample(pcs.spline_model(pcs.datasets.load("menarche")), progressbar=False)
    >>> pcs.summarize(idata, [11, 13, 15]).cdf.values.round(1)
    array([0. , 0.5, 1. ])
    """
    ci_prob = check_probability("ci_prob", ci_prob)
    curve = Curve(idata, "posterior", name, covariates)
    grid = curve.grid(times)
    pieces = [
        _summarize_draws(curve.evaluate(grid[part]), ci_prob)
        for part in chunks(grid.size, curve.values_per_time)
    ]
    variables = {key: np.concatenate([p[key] for p in pieces], axis=-1) for key in pieces[0]}
    for key, values in variables.items():
        if key.startswith("hazard"):
            values[..., grid > curve.record["hazard_end"]] = np.nan
    result = build_result(grid, {}, curve.attrs(ci_prob), curve.time_name)
    dims = (*curve.levels, "time")
    return result.assign_coords(curve.levels).assign({k: (dims, v) for k, v in variables.items()})


def curves_over_range(idata: Any, name: str | None) -> xr.Dataset:
    """Return `posterior_curves` at times that are close enough to be joined by straight lines."""
    return posterior_curves(idata, _choose_curve(read_records(idata), name)["nodes"], name=name)


def chunks(size: int, values_each: int) -> Iterator[slice]:
    """Cut a range into slices whose arrays take a few megabytes."""
    step = max(1, _CHUNK_VALUES // values_each)
    return (slice(first, min(first + step, size)) for first in range(0, size, step))


def _summarize_draws(curves: dict[str, Floats], ci_prob: float) -> dict[str, Floats]:
    summary = {}
    for quantity in curves:
        draws = curves[quantity].reshape(-1, *curves[quantity].shape[2:])
        mean = draws.mean(axis=0)
        lower, upper = np.quantile(draws, [(1 - ci_prob) / 2, (1 + ci_prob) / 2], axis=0)
        if quantity == "cdf":  # No draw is truly 1, so round the limit outwards.
            lower = np.minimum(lower, np.nextafter(1, 0))
        # Far in a tail, the mean of a very skewed posterior can lie outside its central interval.
        summary[quantity] = mean
        summary[f"{quantity}_lower"] = np.minimum(lower, mean)
        summary[f"{quantity}_upper"] = np.maximum(upper, mean)
        summary[f"{quantity}_se"] = draws.std(axis=0)
    return summary


class Curve:
    """The draws of one curve in a fit, at chosen covariate values."""

    def __init__(self, idata: Any, group: str, name: str | None, covariates: Any) -> None:
        records = read_records(idata)
        self.record = record = _choose_curve(records, name)
        self.time_name = record["time_name"]
        self.is_spline = record["kind"] == "spline"
        variable = "weights" if self.is_spline else "cumulative_hazard"
        self.draws = read_draws(idata, group, f"{record['name']}_{variable}")
        self.values_per_time = int(np.prod(self.draws.shape[:-1]))
        by = record.get("by")
        self.levels = {by["column"]: level_labels(by)} if by else {}
        if by and self.draws.shape[2:-1] != (len(by["levels"]),):
            raise ValueError(
                f"idata must keep all of the groups {by['levels']}; select one from the result"
            )
        self.model = next((r for r in records if r["kind"] == "model"), {})
        self.chosen, row = choose_values(self.model.get("covariates", []), covariates)
        self.fading = read_fading(idata, group, self.model)
        self.ratio: Any = 1.0
        if self.chosen:
            log_ratio = read_draws(idata, group, "log_hazard_ratio").to_numpy()
            ratio = np.exp(log_ratio @ (row - self.model["center"]))
            self.ratio = ratio.reshape(ratio.shape + (1,) * (self.draws.ndim - 2))

    def grid(self, times: ArrayLike | None) -> Floats:
        """Check the times asked for, or return the default ones."""
        return self.record["grid"].copy() if times is None else as_grid(times)

    def evaluate(self, times: Floats) -> dict[str, Floats]:
        """Return the three quantities and any prevalence, with time on the last axis."""
        start, end = self.record["range"] if self.is_spline else self.record["nodes"][[0, -1]]
        inside = np.clip(times, start, end)
        cumulative, hazard = self._spline(inside) if self.is_spline else self._function(inside)
        curves = {}
        if self.fading and self.model["rates"].get("maternal"):
            # The hazard of a first infection spares those who are still protected.
            kinetics = self.fading.kinetics._replace(waning_rate=0.0)
            exposed = self._susceptible(self.fading._replace(kinetics=kinetics), inside)
            protected = kinetics.protected(np, inside).reshape(*self.draws.shape[:2], 1, -1)
            never = exposed + (protected if self.levels else protected[:, :, 0])
            never = np.clip(never, np.finfo(float).tiny, 1)
            cumulative, hazard = -np.log(never), hazard * exposed / never
        curves["cdf"] = -np.expm1(-cumulative)
        curves |= {"density": hazard * np.exp(-cumulative), "hazard": hazard}
        if self.model.get("rates"):
            free = self._susceptible(self.fading, inside) if self.fading else np.exp(-cumulative)
            curves[PREVALENCE] = 1 - free
        return {name: np.where(times == inside, x, np.nan) for name, x in curves.items()}

    def attrs(self, ci_prob: float) -> dict[str, Any]:
        """Return the settings of the fit, as a result's attributes."""
        record = self.record
        settings: dict[str, Any] = {}
        if self.is_spline:
            settings = {key: json.dumps(record[key]) for key in ("knots", "priors")}
            settings["scale"] = record["scale"]
        if self.levels:
            settings["by"] = next(iter(self.levels))
        if self.chosen:
            settings["covariates"] = json.dumps(self.chosen)
        for key in ("sensitivity", "specificity") if self.model else ():
            settings[key] = self.model[key] or "estimated"
        settings |= {key: json.dumps(x) for key, x in self.model.get("rates", {}).items()}
        if self.model.get("shape") == "constant":
            settings["shape"] = "constant"
        method = "spline" if self.is_spline else "model"
        facts = {key: x for key, x in (self.model or record).items() if key in _PROVENANCE}
        return result_attrs(method, ci_prob=ci_prob, **facts, **settings)

    def _spline(self, times: Floats) -> tuple[Floats, Floats]:
        knots, scale = np.array(self.record["knots"]), self.record["scale"]
        weights = self.draws.to_numpy()
        value, slope = (weights @ basis(knots, times, order).T for order in (0, 1))
        cumulative = formula.cumulative_hazard(np, scale, value, weights[..., None, :])
        hazard = formula.hazard(scale, value, slope, weights[..., None, :])
        return cumulative * self.ratio, hazard * self.ratio

    def _susceptible(self, fading: Fading, times: Floats) -> Floats:
        shape = self.draws.shape[:-1]
        cumulative, hazard = (
            x.reshape(shape[0] * shape[1], -1, x.shape[-1]) for x in self._spline(fading.steps)
        )
        groups = np.arange(cumulative.shape[1])[:, None]
        return susceptible(np, cumulative, hazard, fading, groups, times[None]).reshape(*shape, -1)

    def _function(self, times: Floats) -> tuple[Floats, Floats]:
        nodes, values = self.record["nodes"], self.draws.to_numpy()
        curve = PchipInterpolator(nodes, values, axis=-1)
        hazard = curve(times, nu=1)
        if self.record["version"] > 1:
            # A slope that still grows towards the start, as a root's does, has no value there.
            rises = np.diff(values[..., :3], axis=-1)
            expected = rises[..., 1] * (nodes[1] - nodes[0]) / (nodes[2] - nodes[1])
            unbounded = rises[..., 0] > _SAME_SLOPE * expected + _ROUNDING
            hazard[unbounded[..., None] & (times < nodes[2])] = np.nan
        return curve(times), hazard


def _choose_curve(records: list[Record], name: str | None) -> Record:
    """Prefer the curve that the likelihood saw to a spline that may be only a part of it."""
    curves = {r["name"]: r for r in records if r["kind"] in ("spline", "function")}
    if not curves:
        raise ValueError(
            "idata must hold a curve, got a model with only a value for each row; give "
            "CurrentStatus a function of time"
        )
    if name is None:
        preferred = [r for r in curves.values() if r["kind"] == "function"] or [*curves.values()]
        if len(preferred) == 1:
            return preferred[0]
        raise ValueError(
            f"name must be one of {list(curves)} where a posterior has several curves, got None; "
            "pass it to summarize, posterior_curves or quantiles, and their result to others"
        )
    check_option("name", name, list(curves))
    return curves[str(name)]
