"""What any fit can answer: its curves, and draws of them that are joint across its groups."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np
import xarray as xr

from pmcstatus.base.types import Floats, Integers
from pmcstatus.base.version import __version__
from pmcstatus.comparison.cross_validation import Scores
from pmcstatus.comparison.fits.draws import Draws, Function
from pmcstatus.comparison.fits.group import Group, match_groups
from pmcstatus.comparison.kinds import with_time_dim
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.fingerprint import check_fingerprints
from pmcstatus.model.curves import Subject
from pmcstatus.numerics.assay import Assay
from pmcstatus.results import PREVALENCE

Quantity: TypeAlias = Literal[
    "cdf",  # of the first event
    "prevalence",  # the chance of carrying antibodies, which is the cdf unless they wane
    "cumulative_hazard",  # the integral of the force of infection
    "cumulative_yearly_hazard",  # that of ``yearly_hazard`` over years, from any start
]
# Some rows' numbers, and their chances of a positive test as (draw, row).
Chances: TypeAlias = Iterator[tuple[Integers, Floats]]

# How far a stored cdf may lie from its refit.
_ROUNDING, _OTHER_DEFAULTS = 1e-3, 0.1


class Points(NamedTuple):
    """Where a curve is wanted. Only a fit that `has_calendar` is asked about years."""

    quantity: Quantity
    times: Floats  # increasing within each survey year; years, for the yearly hazard
    survey_years: Floats | None = None  # of each time, for the prevalence

    def on(self, subject: Subject) -> Floats:
        """Return a model's values at the points, as (draw, time)."""
        if self.quantity == "cumulative_yearly_hazard":
            return subject.cumulative_by_year(self.times)
        if self.quantity == "cumulative_hazard":
            return subject.cumulative_force(self.times)
        if self.quantity == "cdf":
            return -np.expm1(-subject.cumulative_hazard(self.times))
        return -np.expm1(-subject.seropositive(self.times, self.survey_years))


class Curve(ABC):
    """One group's curve, which is known from the first time of `span` to the second."""

    spreads_age_groups = False  # whether the fit did; otherwise they stand at their midpoints
    assay = Assay()  # the test, where a number's limits must allow for its errors

    def __init__(self, fit: "Fit", group: Group) -> None:
        self.fit, self.group, self.data = fit, group, group.data
        self.span = self.data.cells.start, float(self.data.cells.time[-1])

    @abstractmethod
    def smooth(self, points: Points) -> Floats:
        """Return a smooth estimate within the span: the curve at which errors are worked out."""

    @abstractmethod
    def draws(self, points: Points, function: Function) -> Draws:
        """Return a function of the curve at points within the span, with its uncertainty."""

    @property
    def has_formula(self) -> bool:
        """Whether a few parameters describe it, with no smoothing and so no bias from that."""
        return self.fit.is_parametric

    def at_likely_dates(self, ci_prob: float) -> list[tuple["Curve", float]]:
        """Return curves that take an unknown date for known, where `draws` are linear in it.

        Each has the probability at which to take its limits. The widest are those of a profile.
        """
        return []


class Fit(ABC):
    """A result or a posterior. `name` is what an error calls it."""

    is_bayesian = False

    def __init__(self, name: str) -> None:
        self.name = name

    @property
    @abstractmethod
    def layout(self) -> xr.Dataset:
        """A result at any times, for its groups, its variables and its attributes."""

    @property
    def fixed(self) -> xr.Dataset | None:
        """The result, if its times and its ``ci_prob`` are no longer free."""
        return None

    @abstractmethod
    def result(self, times: Floats | None, ci_prob: float) -> xr.Dataset:
        """Return the result layout: `fixed`, or else at these times or the default ones."""

    def traced(self, ci_prob: float) -> xr.Dataset:
        """Return the cdf and limits from which quantiles are read."""
        return self.result(None, ci_prob)

    @abstractmethod
    def ratios(self, ci_prob: float) -> xr.Dataset | None:
        """Return the covariates' effects in the layout of `regress`, if there are any."""

    @abstractmethod
    def curves(self, data: CurrentStatusData) -> list[Curve]:
        """Require the data of the fit, and return the curve of each group that has one."""

    def scores(self, data: CurrentStatusData, floor: float, seed: int) -> Scores:
        """Return how well the fit predicts subjects whom it was not given."""
        self._refuse("cross-validated")

    def resamples(
        self, data: CurrentStatusData, n_resamples: int, rng: np.random.Generator
    ) -> xr.Dataset:
        """Return the result's variables over ``resample``, drawn jointly for all groups."""
        self._refuse("resampled")

    def chances(self, data: CurrentStatusData, group: str, rng: np.random.Generator) -> Chances:
        """Yield draws of the rows' chances; `group` is "posterior", "prior" or "bootstrap"."""
        self._refuse("simulated from")

    def predictive(
        self, data: CurrentStatusData, n_resamples: int, rng: np.random.Generator
    ) -> xr.Dataset | None:
        """Return the observed counts in a Bayesian model's cells, with replicates, if it can."""
        return None

    @property
    def attrs(self) -> dict[str, Any]:
        """The settings."""
        return self.layout.attrs

    @property
    def by(self) -> str | None:
        """The column of groups. A result that was selected to one of them has no such dimension."""
        return self.attrs.get("by")

    @property
    def is_parametric(self) -> bool:
        """Whether a formula carries the curve beyond the data."""
        return False

    @property
    def has_waning(self) -> bool:
        """Whether antibodies from an infection are lost."""
        return self.attrs.get("waning", "none") not in ("none", "0.0", "0", 0)

    @property
    def has_calendar(self) -> bool:
        """Whether the risk changes with the year."""
        return self.attrs.get("calendar", "none") != "none"

    def groups(self, data: CurrentStatusData) -> list[Group]:
        """Require the data of the fit, and return its groups that have subjects."""
        check_fingerprints(self.name, self.attrs, data)
        return match_groups(data, self.by, self.by and np.ravel(self.layout[self.by]))

    def _refuse(self, what: str) -> NoReturn:
        raise ValueError(
            f"{self.name} cannot be {what} here, as its method is {self.attrs.get('method')!r}; "
            "pass a result of npmle, smle or msle as it was returned, not a summary or a comparison"
        )


class Result(Fit):
    """A Dataset in the result layout."""

    def __init__(self, name: str, result: xr.Dataset) -> None:
        super().__init__(name)
        self._result = with_time_dim(result)

    @property
    def layout(self) -> xr.Dataset:
        return self._result

    @property
    def fixed(self) -> xr.Dataset:
        return self._result

    def result(self, times: Floats | None, ci_prob: float) -> xr.Dataset:
        return self._result

    def ratios(self, ci_prob: float) -> xr.Dataset | None:
        if "coefficient_se" not in self._result:
            return None
        others = [dim for dim in self._result.dims if dim not in ("covariate", "method")]
        ratios = self._result.drop_dims(others)
        return ratios[[name for name in ratios if "covariate" in ratios[name].dims]]

    def of_group(self, group: Group) -> xr.Dataset:
        """Return one group's part of the result."""
        return self._result.isel({self.by: group.position}, missing_dims="ignore")

    def fitted_groups(self, data: CurrentStatusData) -> list[Group]:
        """Do as `groups`, without those that were too poor to fit."""
        return [group for group in self.groups(data) if self.of_group(group)["cdf"].notnull().any()]

    @property
    def has_prevalence(self) -> bool:
        """Whether the chance of carrying antibodies differs from the cdf."""
        return PREVALENCE in self._result and bool(self._result[PREVALENCE].notnull().any())

    def check_unchanged(self, stored: xr.Dataset, refitted: Floats) -> None:
        """Require the cdf that the attributes describe, since numbers come from a refit."""
        # Another release may have had other defaults. The first two stored no "first_time".
        is_ours = self.attrs.get("pmcstatus_version") == __version__ and "first_time" in self.attrs
        slack = _ROUNDING if is_ours else np.fmax(stored.get("cdf_se", 0), _OTHER_DEFAULTS)
        gaps = np.abs(stored["cdf"].values - refitted)
        if np.any(gaps > slack):
            raise ValueError(
                f"{self.name} must be a result as it was returned, got one whose cdf differs by up "
                f"to {np.nanmax(gaps):.2g} from the fit that its attributes describe; fit again, "
                "with sensitivity= and specificity= if the aim is to correct for a test"
            )
