"""A fitted cdf, freed of its bias by smoothing its residuals once more.

This is Tukey's twicing. It leaves a bias far below the root-n error of a mean (Newey, Hsieh and
Robins 2004). The second smoother is the pilot, which is linear in the outcomes near its fit.
"""

from typing import NamedTuple

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.numerics.additions.pilot import Pilot

_HIGHEST_CDF = 1 - 1e-12


class Influence(NamedTuple):
    """How a cdf at some times, on the last axis, moves with the data and with the true curve."""

    of_cells: Floats  # for the share with the event in each of the pilot's cells
    bias: Floats  # for each of the pilot's modes of variation: the part that the cdf misses


class Twicing:
    """Corrects fits, given as means in the pilot's cells. Elsewhere they follow its shape."""

    def __init__(self, pilot: Pilot) -> None:
        self._pilot, cells = pilot, pilot.cells
        self._cdf, self._modes = np.minimum(pilot.at_cells[0], _HIGHEST_CDF), pilot.at_cells[1:]
        chance = pilot.chance_positive(self._cdf)
        self._precision = pilot.assay.youden**2 * cells.weight / (chance * (1 - chance))

    def pilot_cdf(self, times: Floats) -> Floats:
        """Return the pilot's cdf, which is never quite 1."""
        return np.minimum(self._pilot.cdf(times)[0], _HIGHEST_CDF)

    def cdf(self, fitted: Floats, times: Floats) -> Floats:
        """Return the corrected cdf. It may leave [0, 1], and need not rise."""
        cells, fitted = self._pilot.cells, np.where(np.isnan(fitted), self._cdf, fitted)
        plain = self.pilot_cdf(times) + np.interp(times, cells.time, fitted - self._cdf)
        residuals = self._pilot.assay.events(cells.positive / cells.weight) - fitted
        return plain + residuals @ self._through_pilot(times)

    def pilot_influence(self, times: Floats) -> Influence:
        """Return the influence on the pilot itself."""
        return self._with_bias(self._through_pilot(times), times)

    def influence(self, fitted: Floats, times: Floats) -> Influence:
        """Return that on the corrected cdf, given that on the fit as (cell moved, cell)."""
        cells, pilot = self._pilot.cells.time, self._through_pilot(times)
        excess = fitted - (self._modes * self._precision).T @ self._modes
        plain = pilot + np.array([np.interp(times, cells, row) for row in excess])
        return self._with_bias(plain + pilot - fitted @ pilot, times)

    def _pilot_modes(self, times: Floats) -> Floats:
        return self._pilot.cdf(times)[1:]

    def _through_pilot(self, times: Floats) -> Floats:
        return (self._modes * self._precision).T @ self._pilot_modes(times)

    def _with_bias(self, of_cells: Floats, times: Floats) -> Influence:
        return Influence(of_cells, self._modes @ of_cells - self._pilot_modes(times))
