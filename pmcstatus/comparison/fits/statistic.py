"""What is asked of a curve: its values at some points, and the numbers that follow from them."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.comparison.fits.numbers import Errors
from pmcstatus.model.curves import Subject
from pmcstatus.model.patterns import Patterns

Quantity: TypeAlias = Literal[
    "cdf",  # of the first event
    "prevalence",  # the chance of carrying antibodies, which is the cdf unless they wane
    "cumulative_hazard",  # the integral of the force of infection
    "cumulative_yearly_hazard",  # that of ``yearly_hazard`` over years, from any start
]


class Points(NamedTuple):
    """Where a curve is wanted. Only a fit that `has_calendar` is asked about years."""

    quantity: Quantity
    times: Floats  # years, for the yearly hazard
    survey_years: Floats | None = None  # of each time, for the prevalence
    rows: Floats | None = None  # of the design matrix, if each time has its own

    def on(self, subject: Subject) -> Floats:
        """Return a model's values at the points, as (draw, time)."""
        if self.rows is not None:
            subject = subject._replace(patterns=Patterns(self.rows, None))
        if self.quantity == "cumulative_yearly_hazard":
            return subject.cumulative_by_year(self.times)
        if self.quantity == "cumulative_hazard":
            return subject.cumulative_force(self.times)
        if self.quantity == "cdf":
            return -np.expm1(-subject.cumulative_hazard(self.times))
        return -np.expm1(-subject.seropositive(self.times, self.survey_years))

    def take(self, chosen: slice) -> "Points":
        """Return some of them."""
        years, rows = (None if x is None else x[chosen] for x in (self.survey_years, self.rows))
        return Points(self.quantity, self.times[chosen], years, rows)


class Statistic(NamedTuple):
    """Some numbers of a curve, which lie between 0 and `most`.

    Attributes
    ----------
    function : callable
        From curves at the `points`, as (curve, point), to their numbers, as (curve, number).
    unit : float
        Their usual size.
    widths : ndarray, optional
        For mean hazards, the widths of their bands.
    sampling : dict
        For shares, any further errors that come from the sampling of the subjects.
    """

    points: Points
    function: Callable[[Floats], Floats]
    unit: float = 1.0
    most: float = np.inf
    widths: Floats | None = None
    sampling: Errors = {}  # noqa: RUF012
