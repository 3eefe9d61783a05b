"""A posterior, whose draws of all groups' curves are joint as they stand."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats
from pmcstatus.bayesian import summaries
from pmcstatus.bayesian.importance import held_out_scores
from pmcstatus.bayesian.layout import place_knots
from pmcstatus.bayesian.pooling import pool_cells
from pmcstatus.bayesian.record import read_records
from pmcstatus.bayesian.rows import check_same_data, row_log_probabilities
from pmcstatus.comparison import cross_validation as cv
from pmcstatus.comparison.fits.draws import Draws, Function, Sample
from pmcstatus.comparison.fits.group import Group
from pmcstatus.comparison.fits.protocol import Chances, Curve, Fit, Points
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.numerics.cells import Cells

_MOST_DRAWS = 1000  # of a predictive check
_FEWEST_DRAWS = 25  # a fifth are the tail, and a Pareto distribution is fitted to five or more


class _PosteriorCurve(Curve):
    spreads_age_groups = True

    def __init__(self, fit: Fit, group: Group, curve: summaries.Curve) -> None:
        super().__init__(fit, group)
        self._curve, self.span = curve, tuple(curve.record["range"])

    def smooth(self, points: Points) -> Floats:
        return self._values(points).mean(axis=0)

    def draws(self, points: Points, function: Function) -> Draws:
        return Sample.of(function, self._values(points))

    def _values(self, points: Points) -> Floats:
        curve, parts = self._curve, []
        for chunk in summaries.chunks(points.times.size, curve.values_per_time):
            times = points.times[chunk]
            if points.quantity == "cumulative_hazard":
                values = (curve._spline if curve.is_spline else curve._function)(times)[0]
            else:
                curves = curve.evaluate(times)
                values = curves.get(points.quantity, curves["cdf"])
            values = values[:, :, self.group.position] if curve.levels else values
            parts.append(values.reshape(-1, times.size))
        return np.hstack(parts)


class PosteriorFit(Fit):
    """An ArviZ object. `curve` picks one of several in a model of the user's own."""

    is_bayesian = True

    def __init__(self, name: str, idata: Any, curve: str | None) -> None:
        super().__init__(name)
        self._idata, self._curve_name = idata, curve

    @cached_property
    def _curve(self) -> summaries.Curve:
        return summaries.Curve(self._idata, "posterior", self._curve_name, None)

    @cached_property
    def layout(self) -> xr.Dataset:
        return self.result(self._curve.grid(None)[:1], 0.95)

    @property
    def by(self) -> str | None:
        # From the records, which a prior's draws have too.
        records = read_records(self._idata)
        return next((record["by"]["column"] for record in records if record.get("by")), None)

    @property
    def is_parametric(self) -> bool:
        return not self._curve.is_spline or self.attrs.get("shape") == "constant"

    def result(self, times: Floats | None, ci_prob: float) -> xr.Dataset:
        return summaries.summarize(self._idata, times, ci_prob, name=self._curve_name)

    def traced(self, ci_prob: float) -> xr.Dataset:
        """Return pointwise quantiles, whose inverses are the quantiles of the draws' inverses."""
        curves = summaries.curves_over_range(self._idata, self._curve_name)
        tails = {"cdf": 0.5, "cdf_lower": (1 - ci_prob) / 2, "cdf_upper": (1 + ci_prob) / 2}
        found = curves["cdf"].quantile([*tails.values()], ("chain", "draw"), skipna=False)
        result = found.assign_coords(quantile=list(tails)).to_dataset("quantile")
        return result.assign_attrs(curves.attrs, ci_prob=ci_prob)

    def ratios(self, ci_prob: float) -> xr.Dataset | None:
        if "posterior" not in self._idata or "log_hazard_ratio" not in self._idata["posterior"]:
            return None
        draws = self._idata["posterior"]["log_hazard_ratio"].stack(sample=("chain", "draw"))
        tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
        lower, upper = np.exp(np.quantile(draws.values, tails, axis=-1))
        return xr.Dataset(
            {
                "coefficient": draws.mean("sample"),
                "coefficient_se": draws.std("sample"),
                "hazard_ratio": np.exp(draws.mean("sample")),
                "hazard_ratio_lower": ("covariate", lower),
                "hazard_ratio_upper": ("covariate", upper),
            },
            attrs={"ci_prob": ci_prob},
        )

    def curves(self, data: CurrentStatusData) -> list[Curve]:
        self._check(data)
        return [_PosteriorCurve(self, group, self._curve) for group in self.groups(data)]

    def scores(self, data: CurrentStatusData, floor: float, seed: int) -> cv.Scores:
        self._check(data)
        sizes = self._idata["posterior"].sizes
        if (count := sizes["chain"] * sizes["draw"]) < _FEWEST_DRAWS:
            raise ValueError(
                f"{self.name} must have at least {_FEWEST_DRAWS} draws to be cross-validated, got "
                f"{count}; sample more draws"
            )
        fold_of = cv.cluster_folds(data, np.random.default_rng(seed))
        held_out, in_sample, pareto_k, good_k = held_out_scores(self._idata, data, fold_of)
        if doubtful := int(cv.outcome_counts(data.status, data.total)[pareto_k > good_k].sum()):
            warn(
                f"Pareto k exceeds {good_k:.2f} for {doubtful} of the subjects under {self.name}, "
                "so its elpd may be too high; they sway the fit, so check their rows, or sample "
                "more draws"
            )
        held_out, in_sample = np.maximum([held_out, in_sample], np.log(floor))
        scheme = "PSIS" if fold_of is None else "PSIS, by cluster"
        return cv.Scores(held_out, in_sample, scheme, pareto_k.max(), doubtful > 0)

    def resamples(
        self, data: CurrentStatusData, n_resamples: int, rng: np.random.Generator
    ) -> xr.Dataset:
        raise ValueError(f"{self.name} must be a frequentist result, got an ArviZ object")

    def chances(self, data: CurrentStatusData, group: str, rng: np.random.Generator) -> Chances:
        for rows, log_positive, _ in row_log_probabilities(self._idata, data, group=group):
            draws = log_positive.reshape(-1, log_positive.shape[-1])
            yield np.arange(rows.start, rows.stop), np.exp(draws[:: -(-len(draws) // _MOST_DRAWS)])

    def _check(self, data: CurrentStatusData) -> None:
        try:
            check_same_data(self._idata, data)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None


def model_cells(data: CurrentStatusData, keys: Floats) -> Cells:
    """Pool the rows that share their keys as a Bayesian model does, so that checks compare."""
    return pool_cells(data, place_knots(data), keys)
