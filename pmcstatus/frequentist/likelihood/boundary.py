"""Fits on the boundary of a likelihood-ratio region, from which any curve's limits are read.

Each limit of a curve is reached at some point of the boundary, and a few dozen points serve all
times. A result keeps them, so that `quantiles` needs no data.
"""

import json
from typing import NamedTuple, Self

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.model.patterns import Patterns

ENDLESS = 1e9  # times a number's unit, or over it, counts as infinite or 0 in an unbounded region
_UNIDENTIFIED = 0.2  # the range of an estimate over equally good fits, as a share of its limits'


class Boundary(NamedTuple):
    """Reads limits off rows of fits: the estimate, `flat` ones as good, and then the boundary's.

    Attributes
    ----------
    is_unbounded : bool
        Whether some rows only stand for parameters that are 0 or infinite.
    """

    flat: int
    is_unbounded: bool

    def limits(self, found: Floats, unit: Floats | float) -> Floats:
        """Return numbers' estimates and two limits as three rows, given them as (row, number).

        An estimate that differs between equally good fits is NaN. `unit` is a number's usual size.
        """
        if self.is_unbounded:
            size = np.abs(found)
            found = np.where(size > ENDLESS * unit, np.copysign(np.inf, found), found)
            found = np.where(size < unit / ENDLESS, 0.0, found)
        estimate, lower, upper = found[0], np.fmin.reduce(found), np.fmax.reduce(found)
        if self.flat:
            least, most = (f.reduce(found[: self.flat + 1]) for f in (np.fmin, np.fmax))
            with np.errstate(invalid="ignore"):
                room = _UNIDENTIFIED * np.minimum(upper - lower, np.abs(estimate) + unit)
                # The search stops short of a 0 or a 1 that the fit only approaches.
                estimate = np.where(least == lower, lower, np.where(most == upper, upper, estimate))
                estimate = np.where((most - least <= room) & np.isfinite(room), estimate, np.nan)
        return np.array([np.where(np.isinf(estimate), np.nan, estimate), lower, upper])


class KeptBoundary(NamedTuple):
    """Such rows as a model's parameters, with the covariates for whose cdf they were found."""

    boundary: Boundary
    values: dict[str, Floats]
    patterns: Patterns

    def to_json(self) -> str:
        """Return it as text."""
        kept = self.boundary._asdict() | {"values": self.values} | self.patterns._asdict()
        return json.dumps(kept, default=np.ndarray.tolist)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Undo `to_json`."""
        kept = json.loads(text)
        return cls(
            Boundary(kept["flat"], kept["is_unbounded"]),
            {name: np.array(x) for name, x in kept["values"].items()},
            Patterns(np.array(kept["rows"]), np.array(kept["shares"])),
        )
