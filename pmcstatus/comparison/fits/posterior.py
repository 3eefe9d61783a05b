"""A posterior, whose draws of all groups' curves are joint as they stand."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats
from pmcstatus.bayesian import summaries
from pmcstatus.bayesian.curve_draws import CurveDraws, chunks
from pmcstatus.bayesian.importance import held_out_scores
from pmcstatus.bayesian.record import read_records
from pmcstatus.bayesian.rows import check_same_data, row_log_probabilities
from pmcstatus.comparison import cross_validation as cv
from pmcstatus.comparison.fits.group import Group
from pmcstatus.comparison.fits.kept import quantile_table
from pmcstatus.comparison.fits.numbers import Draws, Numbers
from pmcstatus.comparison.fits.protocol import Chances, Curve, Fit, Points, Statistic
from pmcstatus.comparison.inversion import invert_rows
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.results import RATIOS

_MOST_DRAWS = 1000  # of a predictive check
_FEWEST_DRAWS = 25  # a fifth are the tail, and a Pareto distribution is fitted to five or more


class _PosteriorCurve(Curve):
    spreads_age_groups = True

    def __init__(self, fit: Fit, group: Group, curve: CurveDraws) -> None:
        super().__init__(fit, group)
        self._curve, self._subject = curve, curve.subjects[group.position]
        self.span = self._subject.span

    def smooth(self, points: Points) -> Floats:
        return _values(self._curve, self._subject, points).mean(axis=0)

    def numbers(self, statistic: Statistic, ci_prob: float) -> Numbers:
        values = statistic.function(_values(self._curve, self._subject, statistic.points))
        return Draws.of(values, ci_prob, statistic.sampling)

    def quantiles(self, probs: Floats, found: Floats, ci_prob: float) -> Numbers:
        return Draws.of(_inverses(self._curve, self._subject, probs).clip(0), ci_prob, {})


def _values(curve: CurveDraws, subject: Any, points: Points) -> Floats:
    years = points.survey_years
    parts = [
        points._replace(times=points.times[x], survey_years=None if years is None else years[x])
        for x in chunks(points.times.size, curve.work_per_time)
    ]
    return np.hstack([part.on(subject) for part in parts])


def _inverses(curve: CurveDraws, subject: Any, probs: Floats) -> Floats:
    """Return each draw's quantiles."""

    def cumulative_hazard(times: Floats) -> Floats:
        parts = chunks(times.size, curve.work_per_time)
        return np.hstack([subject.cumulative_hazard(times[part]) for part in parts])

    return invert_rows(cumulative_hazard, probs, subject.span, curve.record.range[1])


class PosteriorFit(Fit):
    """An ArviZ object. `curve` picks one of several in a model of the user's own."""

    is_bayesian = True

    def __init__(self, name: str, idata: Any, curve: str | None) -> None:
        super().__init__(name)
        self._idata, self._curve_name = idata, curve

    @cached_property
    def _curve(self) -> CurveDraws:
        return CurveDraws(self._idata, "posterior", self._curve_name, None)

    @cached_property
    def layout(self) -> xr.Dataset:
        curves = summaries.posterior_curves(
            self._idata, self._curve.nodes[:1], name=self._curve_name
        )
        return curves.mean(("chain", "draw"), skipna=False).assign_attrs(self._curve.attrs(0.95))

    @property
    def by(self) -> str | None:
        # From the records, which a prior's draws have too.
        records = read_records(self._idata)
        return next((name for record in records for name in record.levels), None)

    @property
    def is_parametric(self) -> bool:
        return self._curve.model is None or self._curve.subjects[0].is_parametric

    def result(self, times: Floats | None, ci_prob: float) -> xr.Dataset:
        return summaries.summarize(self._idata, times, ci_prob, name=self._curve_name)

    def quantiles(self, probs: Floats, ci_prob: float) -> xr.Dataset:
        curve, record, groups = self._curve, self._curve.record, []
        for group, subject in enumerate(curve.subjects):
            found = Draws.of(_inverses(curve, subject, probs), ci_prob, {}).rows[:3]
            first = (
                record.first_times[group] if record.first_times else self.attrs.get("first_time", 0)
            )
            last = record.last_times[group] if record.last_times else record.range[1]
            groups.append((found, first, last, False))
        layout = self.layout.assign_attrs(ci_prob=ci_prob)
        return quantile_table(layout, probs, self.is_parametric, groups)

    def ratios(self, ci_prob: float) -> xr.Dataset | None:
        posterior = self._idata["posterior"] if "posterior" in self._idata else ()  # noqa: SIM401
        if (ratio := next((x for x in RATIOS.values() if f"log_{x}" in posterior), None)) is None:
            return None
        draws = self._idata["posterior"][f"log_{ratio}"].stack(sample=("chain", "draw"))
        tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
        lower, upper = np.exp(np.quantile(draws.values, tails, axis=-1))
        return xr.Dataset(
            {
                "coefficient": draws.median("sample"),
                "coefficient_se": draws.std("sample"),
                ratio: np.exp(draws.median("sample")),
                f"{ratio}_lower": ("covariate", lower),
                f"{ratio}_upper": ("covariate", upper),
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
