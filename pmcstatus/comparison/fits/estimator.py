"""The NPMLE, the SMLE and the MSLE, which are run again from their attributes."""

from functools import cached_property

import numpy as np
import xarray as xr

from pmcstatus.base.alerts import UninformativeDataError
from pmcstatus.base.checks import as_seed
from pmcstatus.base.limits import MAX_DRAWS_TIMES_POINTS, check_size
from pmcstatus.base.types import Floats
from pmcstatus.comparison import cross_validation as cv
from pmcstatus.comparison.fits.draws import Draws, Errors, Function
from pmcstatus.comparison.fits.group import Group
from pmcstatus.comparison.fits.protocol import Chances, Curve, Fit, Points, Result
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.requirements import check_informative
from pmcstatus.frequentist.restored import Restored, restore
from pmcstatus.model.pooling import pool_cells
from pmcstatus.numerics.additions.pilot import Pilot
from pmcstatus.numerics.additions.twicing import Influence, Twicing
from pmcstatus.numerics.binning import nearest_cell
from pmcstatus.numerics.design_variance import residuals

_MOST_REFITS = 2_000  # for exact leave-one-out
_RESAMPLES = 500  # of a predictive check
_MOST_TIMES = 1000
_ROWS_A_BATCH = 1000


class PilotCurve(Curve):
    """A curve that is linear in the share with the event in each of the pilot's cells."""

    def __init__(self, fit: Fit, group: Group, pilot: Pilot) -> None:
        super().__init__(fit, group)
        self.assay, self._pilot, self._twicing = pilot.assay, pilot, Twicing(pilot)

    def smooth(self, points: Points) -> Floats:
        # At the ends, the NPMLE rests on a subject or two, and the paper's smoothers are biased.
        cdf = self._twicing.pilot_cdf(points.times)
        return -np.log1p(-cdf) if points.quantity == "cumulative_hazard" else cdf

    def _linearised(
        self, points: Points, function: Function, cdf: Floats, influence: Influence
    ) -> Draws:
        """Work out the errors at the pilot. A cumulative hazard moves from there by one step."""
        smooth = self.smooth(points)
        slope = np.exp(smooth) if points.quantity == "cumulative_hazard" else 1.0
        modes = {"cells": slope * influence.of_cells, "bias": slope * influence.bias}
        changes = Draws.linearised(function, smooth, modes).errors
        errors = dict(self._noise(changes["cells"]))
        if points.quantity == "cumulative_hazard":  # a rate rests on two points, not on a mean
            errors["bias", self.group.position] = changes["bias"]
        moved = smooth + slope * (cdf - self._twicing.pilot_cdf(points.times))
        return Draws(float(function(moved)), errors, self.data.degrees_of_freedom)

    def _noise(self, influence: Floats) -> Errors:
        """Return the errors of a number that each cell's share with the event moves by so much."""
        cells, own = self._pilot.cells, ("cells", self.group.position)
        gain = influence / cells.weight / self.assay.youden
        chance = self._pilot.chance_positive(self._twicing.pilot_cdf(cells.time))
        if self.data.survey is None:
            return {own: gain * np.sqrt(cells.weight * chance * (1 - chance))}
        misses = residuals(np.interp(self.data.time, cells.time, chance))
        values = gain[nearest_cell(cells.time, self.data.time), None] * misses
        # Residuals show no variance where all have one outcome. Once they fall under half of the
        # binomial variance, that gradually takes their place.
        binomial = gain**2 @ (cells.weight * chance * (1 - chance))
        shown = binomial + gain**2 @ ((1 - 2 * chance) * (cells.positive - cells.weight * chance))
        lacking = binomial - 2 * shown
        return {own: np.sqrt(np.maximum([lacking], 0)), **self.group.sampling_errors(values)}


class _TwicedCurve(PilotCurve):
    def __init__(self, fit: Fit, group: Group, restored: Restored) -> None:
        super().__init__(fit, group, restored.pilot)
        self._restored = restored

    @cached_property
    def _at_cells(self) -> tuple[Floats, Floats]:
        return self._restored.own_cdf(self._pilot.cells.time), self._restored.influence()

    def draws(self, points: Points, function: Function) -> Draws:
        cdf, influence = self._at_cells
        twiced = (
            self._twicing.cdf(cdf, points.times),
            self._twicing.influence(influence, points.times),
        )
        return self._linearised(points, function, *twiced)


class EstimatorFit(Result):
    """A result of `npmle`, `smle` or `msle`."""

    def curves(self, data: CurrentStatusData) -> list[Curve]:
        return [_TwicedCurve(self, x, self._restore(x)) for x in self.fitted_groups(data)]

    def scores(self, data: CurrentStatusData, floor: float, seed: int) -> cv.Scores:
        groups = self._all_groups(data)
        refits = sum(np.count_nonzero(cv.outcome_counts(*g.data.counts[1:])) for g, _ in groups)
        exact, rng = refits <= _MOST_REFITS, np.random.default_rng(seed)
        held_out, in_sample = np.zeros((2, data.time.size, 2))
        for group, fit in groups:
            cells, survey = group.data.cells, group.data.survey
            at = nearest_cell(cells.time, group.data.time)
            if survey is not None:
                predictor = cv.survey_predictor(fit, survey)
                held_out[group.rows] = cv.row_folds(predictor, group.data, floor, seed)
            elif exact:
                held_out[group.rows] = cv.leave_one_out(fit, floor)[at]
            else:
                held_out[group.rows] = cv.k_fold(fit, floor, rng)[at]
            fitted = cv.predict(fit, cv.outcome_counts(cells.positive, cells.weight), cells.time)
            in_sample[group.rows] = cv.log_scores(fitted, floor)[at]
        scheme = "exact" if exact and data.design is None else cv.scheme(data)
        return cv.Scores(held_out, in_sample, scheme)

    def resamples(
        self, data: CurrentStatusData, n_resamples: int, rng: np.random.Generator
    ) -> xr.Dataset:
        cluster_seed, parts = as_seed(rng), []
        for _, fit in self._all_groups(data):
            fit.cluster_seed = cluster_seed
            draws = fit.draws(n_resamples, rng)
            variables = {name: (("resample", "time"), values) for name, values in draws.items()}
            parts.append(xr.Dataset(variables, fit.result.coords))
        if self.by is None:
            return parts[0]
        return xr.concat(parts, self.by).transpose(..., self.by, "time")

    def chances(self, data: CurrentStatusData, group: str, rng: np.random.Generator) -> Chances:
        for part, fit in self._all_groups(data):
            # Many distinct times are read off fewer, so that memory does not grow as draws by rows.
            times = part.data.counts.time
            times = times[np.unique(np.linspace(0, times.size - 1, _MOST_TIMES).astype(int))]
            draws = cv.chance_positive(fit, fit.resampled_cdf(times, _RESAMPLES, rng), times)
            for first in range(0, part.rows.size, _ROWS_A_BATCH):
                rows = part.rows[first : first + _ROWS_A_BATCH]
                yield rows, np.array([np.interp(data.time[rows], times, draw) for draw in draws])

    def predictive(
        self, data: CurrentStatusData, n_resamples: int, rng: np.random.Generator
    ) -> xr.Dataset | None:
        if data.design is not None:  # binomial replicates would ignore it
            return None
        groups, keys = self._all_groups(data), np.zeros(data.time.size)
        for index, (group, _) in enumerate(groups):
            keys[group.rows] = index
        cells, _ = pool_cells(data, group=keys)  # as a model pools them, so that checks compare
        size = n_resamples * cells.time.size
        check_size("resamples times cells", size, MAX_DRAWS_TIMES_POINTS, "use fewer resamples")
        chance = np.empty((n_resamples, cells.time.size))
        for index, (_, fit) in enumerate(groups):
            own = np.ravel(np.asarray(cells.keys)) == index
            cdf = fit.resampled_cdf(cells.time[own], n_resamples, rng)
            chance[:, own] = cv.chance_positive(fit, cdf, cells.time[own])
        total = cells.subjects.astype(np.int64)
        return xr.Dataset(
            {
                "replicate": (("resample", "status_cell"), rng.binomial(total, chance)),
                "status": ("status_cell", cells.positive.astype(np.int64)),
                "status_time": ("status_cell", cells.time),
                "status_total": ("status_cell", total),
            },
            coords={"status_cell": np.arange(cells.time.size)},
        )

    def _restore(self, group: Group) -> Restored:
        stored = self.of_group(group)
        restored, times = restore(stored, group.data), stored["time"].values
        # Before the first inspection the NPMLE is 0 by convention.
        refitted = np.where(times < group.data.cells.time[0], np.nan, restored.own_cdf(times))
        self.check_unchanged(stored, refitted)
        return restored

    def _all_groups(self, data: CurrentStatusData) -> list[tuple[Group, Restored]]:
        """Require a curve for every subject."""
        groups = self.groups(data)
        if self.by is not None and self.by not in self.layout.dims:
            groups = []
        if lost := data.n - sum(group.data.n for group in groups):
            raise ValueError(
                f"{self.name} must cover every subject, got {lost:,} of {data.n:,} in none of its "
                f"groups of {self.by!r}; pass the whole result, or fit again on only the rows that "
                "are wanted"
            )
        for group in groups:
            try:
                check_informative(group.data)
            except UninformativeDataError as error:
                label = str(self.layout[self.by].values[group.position])
                raise ValueError(
                    f"{self.name} must have a curve for every group, got none for {label!r}, where "
                    f"{error}; leave that group out of the data"
                ) from None
        return [(group, self._restore(group)) for group in groups]
