"""A model fitted by likelihood, which is fitted again from its record."""

import numpy as np
import xarray as xr

from pmcstatus.base.types import Floats, Integers
from pmcstatus.comparison import cross_validation as cv
from pmcstatus.comparison.fits.draws import Draws, Function
from pmcstatus.comparison.fits.group import Group
from pmcstatus.comparison.fits.protocol import Chances, Curve, Fit, Points, Result
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.fingerprint import check_fingerprints
from pmcstatus.frequentist.likelihood.curves import variations, with_scale
from pmcstatus.frequentist.likelihood.estimate import Estimate
from pmcstatus.frequentist.likelihood.tables import coefficient_modes
from pmcstatus.frequentist.mle import refit
from pmcstatus.model.search import search, search_again
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.design_variance import membership
from pmcstatus.results import RATIOS

_CHANCE_DRAWS = 1000
_ROWS_A_BATCH = 1000


class _ModelCurve(Curve):
    """The curve at the reference covariates, by the delta method."""

    spreads_age_groups = True

    def __init__(self, fit: Fit, group: Group, estimate: Estimate, index: int) -> None:
        super().__init__(fit, group)
        self._estimate, self._index = estimate, index
        subject = estimate.subject(index, estimate.point)
        values = {**subject.values} | estimate.model.known
        self.span, self.assay = subject.span, Assay(*(float(values[x]) for x in Assay._fields))

    def smooth(self, points: Points) -> Floats:
        return points.on(self._estimate.subject(self._index, self._estimate.point))

    def draws(self, points: Points, function: Function) -> Draws:
        estimate, index = self._estimate, self._index
        found = estimate.variation(lambda at: points.on(estimate.subject(index, at)), index)
        df = estimate.degrees_of_freedom(index)
        return Draws.linearised(function, found.value, {"parameters": found.modes}, df)

    @property
    def has_formula(self) -> bool:
        return not self._estimate.coordinates.is_penalised

    def at_likely_dates(self, ci_prob: float) -> list[tuple[Curve, float]]:
        dated = self._estimate.at_likely_dates(self._index, ci_prob)
        return [(_ModelCurve(self.fit, self.group, x, self._index), x.ci_prob) for x in dated]


class LikelihoodFit(Result):
    """A result of `mle` or `regress`."""

    @property
    def is_parametric(self) -> bool:
        return self.attrs.get("family", "spline") != "spline" and not self.has_calendar

    def curves(self, data: CurrentStatusData) -> list[Curve]:
        estimate = self._refit(data)
        indices = self._indices(estimate)
        return [_ModelCurve(self, x, estimate, indices[x.position]) for x in self.groups(data)]

    def scores(self, data: CurrentStatusData, floor: float, seed: int) -> cv.Scores:
        estimate = self._refit(data, of_all_rows=True)
        problem, (exact, exact_cell) = estimate.problem, estimate.exact
        weights = 1.0 if data.survey is None else data.survey.weights[:, None]

        def chance(point: Floats) -> Floats:
            return -np.expm1(-exact.apparent(point))[exact_cell]

        def predict(training: Floats, rows: Integers) -> Floats:
            negative, positive = (membership(problem.cell_of_row).T @ (training * weights)).T
            cells = problem.cells._replace(positive=positive, weight=positive + negative)
            kept = estimate.likelihood.of_cells(cells.take(cells.weight > 0))
            profiles = estimate.profiles
            best = search_again(kept, profiles) if profiles else search(kept, problem.rough)[0]
            return chance(estimate.coordinates.point(best.terms))[rows]

        in_sample = cv.log_scores(chance(estimate.point), floor)
        return cv.Scores(cv.row_folds(predict, data, floor, seed), in_sample, cv.scheme(data))

    def resamples(
        self, data: CurrentStatusData, n_resamples: int, rng: np.random.Generator
    ) -> xr.Dataset:
        """Draw from the large-sample distribution that gives the intervals."""
        estimate, layout = self._refit(data), self.layout
        multiples, groups = _multiples(estimate, n_resamples, rng), []
        for index in self._indices(estimate):
            curves = variations(estimate, index, layout["time"].values).items()
            variables = {
                x: (("resample", *dims), own.draws(multiples)) for x, (dims, own) in curves
            }
            groups.append(xr.Dataset(variables))
        has_groups = self.by in layout.dims
        draws = xr.concat(groups, self.by).transpose("resample", ...) if has_groups else groups[0]
        if covariates := estimate.model.covariates:
            (coefficients, modes), ratio = coefficient_modes(estimate), RATIOS[covariates.model]
            # The curves have fewer modes than the coefficients where some terms are profiled.
            more = rng.standard_normal((n_resamples, max(len(modes) - multiples.shape[1], 0)))
            errors = np.hstack((multiples, more))[:, : len(modes)] @ modes
            draws[f"log_{ratio}"] = ("resample", "covariate"), coefficients + errors
            draws[ratio] = np.exp(draws[f"log_{ratio}"])
        return draws.assign_coords({k: x for k, x in layout.coords.items() if k != "parameter"})

    def chances(self, data: CurrentStatusData, group: str, rng: np.random.Generator) -> Chances:
        estimate = self._refit(data, of_all_rows=True)
        exact, cell_of_row = estimate.exact
        multiples = _multiples(estimate, _CHANCE_DRAWS, rng)
        for first in range(0, cell_of_row.size, _ROWS_A_BATCH):
            rows = np.arange(first, min(first + _ROWS_A_BATCH, cell_of_row.size))
            cells, position = np.unique(cell_of_row[rows], return_inverse=True)
            found = estimate.variation(exact.of_cells(exact.cells.take(cells)).apparent)
            yield rows, with_scale(estimate, found, is_share=True).draws(multiples)[:, position]

    def _indices(self, estimate: Estimate) -> list[int]:
        """Return where the result's groups, which may have been selected, lie among the model's."""
        if self.by is None:
            return [0]
        levels = [str(label) for label in np.asarray(estimate.record.levels[self.by])]
        return [levels.index(str(label)) for label in np.ravel(self.layout[self.by])]

    def _refit(self, data: CurrentStatusData, of_all_rows: bool = False) -> Estimate:
        check_fingerprints(self.name, self.attrs, data)
        estimate, layout = refit(self.attrs, data), self.layout
        if of_all_rows and (left_out := data.n - estimate.problem.data.n):
            raise ValueError(
                f"{self.name} must predict every subject, got a fit that left out {left_out:,} "
                "who lack a group or a covariate; drop those rows first, for all the fits"
            )
        for position, index in enumerate(self._indices(estimate)):
            cdf = Points("cdf", layout["time"].values).on(estimate.subject(index, estimate.point))
            self.check_unchanged(layout.isel({self.by: position}, missing_dims="ignore"), cdf)
        if "record" not in self.attrs:  # No fingerprint covered the covariates then.
            assert estimate.model.covariates is not None
            stored = layout["coefficient"].reindex(covariate=estimate.model.covariates.labels)
            coefficients, modes = coefficient_modes(estimate)
            if not np.all(np.abs(coefficients - stored.values) < np.linalg.norm(modes, axis=0) / 2):
                raise ValueError(
                    "data must have the covariates that regress was given, got values that lead "
                    "to other coefficients; pass the whole result and the same data"
                )
        return estimate


def _multiples(estimate: Estimate, count: int, rng: np.random.Generator) -> Floats:
    """Draw a multiple of each mode, from Student's t if the variance is a design's."""
    modes = estimate.variation(lambda points: points[:, 0]).modes.size
    multiples = rng.standard_normal((count, modes))
    if (df := estimate.degrees_of_freedom()) < np.inf:
        multiples *= np.sqrt(df / rng.chisquare(df, (count, 1)))
    return multiples
