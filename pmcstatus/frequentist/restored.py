"""A stored result with its estimator, ready to run again on other cells or on resamples."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from pmcstatus.base.checks import as_seed
from pmcstatus.base.tasks import in_threads
from pmcstatus.base.types import Floats, Seed
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.frequentist.fitted import Bandwidths, FittedSmoother, estimate
from pmcstatus.frequentist.intervals.bootstrap import bootstrap_draws
from pmcstatus.frequentist.settings import make_smoother
from pmcstatus.numerics.additions.pilot import Pilot
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.axis import Bandwidth
from pmcstatus.numerics.binning import coarsen
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.estimators import NPMLE
from pmcstatus.numerics.resampling import Population, SurveyPopulation, batches
from pmcstatus.results import QUANTITIES

_MOST_SURVEY_CELLS = 1024  # their covariance is a dense matrix
_ROUNDING = 8 * np.finfo(float).eps  # a time that misses an inspection by so little is at it


class Restored(ABC):
    """One group's result, and the data that it was fitted to."""

    cluster_seed: int | None = None  # groups that share one resample their clusters jointly

    def __init__(self, result: xr.Dataset, data: CurrentStatusData) -> None:
        self.result, self.data = result, data
        self.assay = Assay(result.attrs["sensitivity"], result.attrs["specificity"])

    @cached_property
    def pilot(self) -> Pilot:
        """The monotone spline fitted to the data."""
        cells = self.data.cells
        return Pilot(cells, cells.start, cells.time[-1], self.assay)

    def own_cdf(self, times: Floats) -> Floats:
        """Return the result's cdf at any times. It is constant beyond the data."""
        return self.cdf(self.data.cells, times)

    @abstractmethod
    def cdf(self, cells: Cells, times: Floats) -> Floats:
        """Fit other cells, at the result's own bandwidths. The cdf is constant beyond them."""

    @abstractmethod
    def resampled_cdf(self, times: Floats, n_resamples: int, rng: Seed) -> Floats:
        """Return the cdf refitted to resamples of the subjects, as (draw, time).

        Unlike a smoother's `draws`, these keep its bias, which a predictive check must show.
        """

    @abstractmethod
    def influence(self) -> Floats:
        """Return how the share with the event in each of the pilot's cells moves their cdf."""

    def draws(self, n_resamples: int, rng: Seed) -> dict[str, Floats]:
        """Return bootstrap draws of the result's curves, as (draw, time); NaN where it is."""
        inside = self.result["cdf"].notnull().values
        curves = {}
        for name, values in self._draws(self.result.isel(time=inside), n_resamples, rng).items():
            curves[name] = np.full((n_resamples, inside.size), np.nan)
            curves[name][:, inside] = values
        return curves

    @abstractmethod
    def _draws(self, known: xr.Dataset, n_resamples: int, rng: Seed) -> dict[str, Floats]:
        """Do as `draws`, for the part of the result that is not NaN."""

    def _resample(
        self, cells: Cells, refit: Callable[[Floats, Floats], Floats], n_resamples: int, rng: Seed
    ) -> Floats:
        observed = cells.positive / cells.weight
        subjects: Population | SurveyPopulation = Population(cells.subjects, observed, int(cells.n))
        if self.data.survey is not None:
            fitted = self.assay.chance_positive(self.cdf(self.data.cells, cells.time))
            subjects = SurveyPopulation.of(self.data.survey, cells, fitted, self.cluster_seed)
            subjects = subjects._replace(prevalence=observed)
        tasks = batches(n_resamples, cells.time.size, as_seed(rng))
        return np.concatenate([*in_threads(lambda batch: refit(*subjects.draw(batch)), tasks)])


class _RestoredNPMLE(Restored):
    def cdf(self, cells: Cells, times: Floats) -> Floats:
        return self._steps(cells.time, cells.positive[None], cells.weight[None], times)[0]

    def resampled_cdf(self, times: Floats, n_resamples: int, rng: Seed) -> Floats:
        cells = self.data.cells
        cells = cells if self.data.survey is None else coarsen(cells, _MOST_SURVEY_CELLS)

        def refit(positives: Floats, weights: Floats) -> Floats:
            return self._steps(cells.time, positives, weights, times)

        return self._resample(cells, refit, n_resamples, rng)

    def _draws(self, known: xr.Dataset, n_resamples: int, rng: Seed) -> dict[str, Floats]:
        times = known["time"].values
        return {
            "cdf": self.resampled_cdf(times, n_resamples, rng) * (times >= self.data.cells.time[0])
        }

    def influence(self) -> Floats:
        # Each step is the mean of its cells.
        cells = self.pilot.cells
        steps = self.own_cdf(cells.time)
        weights = (steps[:, None] == steps) * cells.weight[:, None]
        return weights / weights.sum(axis=0)

    def _steps(self, time: Floats, positives: Floats, weights: Floats, at: Floats) -> Floats:
        steps = np.maximum(np.searchsorted(time, at * (1 + _ROUNDING), side="right") - 1, 0)
        return NPMLE(self.assay).levels(positives, weights)[:, steps]


class _RestoredSmoother(Restored):
    def __init__(self, result: xr.Dataset, data: CurrentStatusData) -> None:
        super().__init__(result, data)
        method, kernel, boundary = (result.attrs[name] for name in ("method", "kernel", "boundary"))
        monotone = bool(result.attrs.get("monotone", True))
        smoother = make_smoother(method, kernel, boundary, monotone, *self.assay)
        self._fitted = FittedSmoother(data.cells, smoother, data.survey)
        self._stored, self._automatic = result.sortby("time").variables, None
        if result.attrs["bandwidth"] == "auto":
            # The axis is not stored. An earlier release chose otherwise, and kept to an even one.
            automatic = self._fitted.automatic_bandwidths()
            local = automatic["cdf"].at(self._fitted.nearest(result["time"].values))
            if np.allclose(local, result["cdf_bandwidth"], rtol=1e-4, atol=0):
                self._automatic = automatic

    @cached_property
    def pilot(self) -> Pilot:
        return self._fitted.pilot

    def own_cdf(self, times: Floats) -> Floats:
        return self._fitted.curves(self._fitted.nearest(times), self._bandwidths(times)["cdf"]).cdf

    def cdf(self, cells: Cells, times: Floats) -> Floats:
        if cells.time.size == 1:
            return _RestoredNPMLE(self.result, self.data).cdf(cells, times)
        fitted = FittedSmoother(cells, self._fitted.smoother)
        width, axis = self._bandwidths(times)["cdf"]
        bandwidth = Bandwidth(width, axis._replace(origin=fitted.start))
        return fitted.curves(fitted.nearest(times), bandwidth).cdf

    def resampled_cdf(self, times: Floats, n_resamples: int, rng: Seed) -> Floats:
        fitted, bandwidths = self._fitted, self._bandwidths(times)
        cells = fitted.error_cells(bandwidths)

        def refit(positives: Floats, weights: Floats) -> Floats:
            samples = fitted.samples(cells.time, positives, weights)
            return fitted.smoother.curves(samples, times, bandwidths["cdf"]).cdf

        return self._resample(cells, refit, n_resamples, rng)

    def _draws(self, known: xr.Dataset, n_resamples: int, rng: Seed) -> dict[str, Floats]:
        times, stored = known["time"].values, {name: known[name].values for name in QUANTITIES}
        estimates = estimate(self._fitted, times, self._bandwidths(times))._replace(values=stored)
        ci_prob = known.attrs["ci_prob"]
        return bootstrap_draws(estimates, ci_prob, n_resamples, as_seed(rng), self.cluster_seed)

    def influence(self) -> Floats:
        fitted, cells = self._fitted, self.pilot.cells
        changes = np.vstack((np.zeros(cells.time.size), np.diag(self.assay.youden * cells.weight)))
        samples = fitted.samples(
            cells.time, cells.positive + changes, cells.weight[None], linear=True
        )
        cdf = fitted.smoother.curves(samples, cells.time, self._bandwidths(cells.time)["cdf"]).cdf
        return cdf[1:] - cdf[0]

    def _bandwidths(self, times: Floats) -> Bandwidths:
        known = self._stored["time"].values
        return self._automatic or {
            name: Bandwidth(np.interp(times, known, self._stored[f"{name}_bandwidth"].values))
            for name in QUANTITIES
        }


def restore(result: xr.Dataset, data: CurrentStatusData) -> Restored:
    """Return the estimator that a result's attributes describe."""
    kind = _RestoredNPMLE if result.attrs["method"] == "npmle" else _RestoredSmoother
    return kind(result, data)
