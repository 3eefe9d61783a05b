"""A model fitted by likelihood, which is fitted again from its attributes."""

import numpy as np
import xarray as xr

from pmcstatus.base.types import Floats, Integers
from pmcstatus.comparison import cross_validation as cv
from pmcstatus.comparison.fits.draws import Draws, Function
from pmcstatus.comparison.fits.group import Group
from pmcstatus.comparison.fits.protocol import Curve, Fit, Points, Result
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.fingerprint import check_fingerprints
from pmcstatus.frequentist.named_regression import NamedRegression, move, refit_regression
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.regression import Regression
from pmcstatus.results import RATIOS


class _ModelCurve(Curve):
    """The curve at the reference covariates, by the delta method."""

    def __init__(self, fit: Fit, group: Group, model: NamedRegression) -> None:
        super().__init__(fit, group)
        self._model = model

    def smooth(self, points: Points) -> Floats:
        return self._with_modes(points)[0]

    def draws(self, points: Points, function: Function) -> Draws:
        curve, modes = self._with_modes(points)
        return Draws.linearised(
            function, curve, {"parameters": modes}, self.data.degrees_of_freedom
        )

    def _with_modes(self, points: Points) -> tuple[Floats, Floats]:
        name = "cumulative" if points.quantity == "cumulative_hazard" else "cdf"
        rows = self._model.curves(points.times)[name]
        return rows[0], rows[1:]


class LikelihoodFit(Result):
    """A result of `regress`."""

    def curves(self, data: CurrentStatusData) -> list[Curve]:
        model = self._refit(data)
        return [_ModelCurve(self, group, model) for group in self.fitted_groups(data)]

    def scores(self, data: CurrentStatusData, floor: float, seed: int) -> cv.Scores:
        model, time, survey = self._refit(data), data.time, data.survey

        def predict(training: Floats, rows: Integers) -> Floats:
            kept = Cells.unweighted(time, training[:, 1], training.sum(axis=1))
            kept = kept if survey is None else survey._replace(outcomes=training).rows
            if np.unique(time[kept.weight > 0]).size < 2:  # such counts hold no curve
                return np.full(rows.size, kept.positive.sum() / kept.n)
            refitted = Regression(kept, model.columns, model.model)
            return refitted.chance(time[rows], model.columns[rows])

        in_sample = cv.log_scores(model.regression.chance(time, model.columns), floor)
        return cv.Scores(cv.row_folds(predict, data, floor, seed), in_sample, cv.scheme(data))

    def resamples(
        self, data: CurrentStatusData, n_resamples: int, rng: np.random.Generator
    ) -> xr.Dataset:
        """Draw from the large-sample distribution that gives the intervals."""
        model = self._refit(data)
        multiples = rng.standard_normal((n_resamples, len(model.coefficients) - 1))
        if (df := data.degrees_of_freedom) < np.inf:
            multiples *= np.sqrt(df / rng.chisquare(df, (n_resamples, 1)))
        curves = model.curves(self.layout["time"].values)
        moved = move(curves, {name: multiples @ parts[1:] for name, parts in curves.items()})
        coefficients = model.coefficients[0] + multiples @ model.coefficients[1:]
        ratio = RATIOS[model.model]
        ratios = {f"log_{ratio}": coefficients, ratio: np.exp(coefficients)}
        return xr.Dataset(
            {name: (("resample", "time"), values) for name, values in moved.items()}
            | {name: (("resample", "covariate"), values) for name, values in ratios.items()},
            coords=self.layout.coords,
        )

    def _refit(self, data: CurrentStatusData) -> NamedRegression:
        check_fingerprints(self.name, self.attrs, data)
        model = refit_regression(self.layout, data)
        self.check_unchanged(self.layout, model.curves(self.layout["time"].values)["cdf"][0])
        return model
