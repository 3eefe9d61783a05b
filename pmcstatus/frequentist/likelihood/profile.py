"""Limits by the profile likelihood, which stay right where a parameter is skewed or lies at 0."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from pmcstatus.base.types import Floats
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.maximum import Maximum, evaluate, maximise
from pmcstatus.model.search import DateProfile, at_date, highest

# In a term, past its start:
_FAR = 50.0  # a factor of 5e21 counts as no limit
_LEVEL_STRETCH = 4.0  # over which a likelihood that has not fallen never will
_FIRST_MOVE = 2.0
_NEAR, _EXACT = 0.025, 5e-4  # as shares of the root of the deviance at a limit
_FLAT = 1e-3  # of the log likelihood
_TOLERANCE = 1e-4
_MOST_RIDGES = 3  # that are followed in turn
_MOST_DATES = 9  # at which the other parameters' limits are sought


class Limit(NamedTuple):
    """A term's limit, perhaps infinite, and the best terms at or towards it.

    Attributes
    ----------
    is_flat : bool
        Whether the likelihood never falls on the way to an infinite limit.
    """

    position: float
    terms: Floats
    is_flat: bool = False


class Region(NamedTuple):
    """The terms whose likelihood lies within a `deviance` of the `best`, with some `held`.

    Attributes
    ----------
    starts : list
        Terms from which a fit is tried afresh, as one that follows a ridge may miss another.
    """

    likelihood: Likelihood
    best: Maximum
    deviance: float
    held: NDArray[np.bool_]
    starts: Sequence[Floats] = ()


class Profile:
    """The best fits with one term moved to one side, by their distance from the maximum."""

    def __init__(self, region: Region, term: int, side: int) -> None:
        self._region, self._term, self._side = region, term, side
        self._likelihood, self._coordinates = region.likelihood, region.likelihood.coordinates
        self._held = region.held | (np.arange(region.held.size) == term)
        self._origin, self._target = region.best.terms[term], np.sqrt(region.deviance)
        self._bound = (self._coordinates.lower, self._coordinates.upper)[side > 0][term]
        self._to_start = max(-side * self._origin, 0)
        self._room = min(abs(self._bound - self._origin), self._to_start + _FAR)
        self._fits = {0.0: region.best}

    def limit(self) -> Limit:
        """Return where the profile leaves the region."""
        best = self._region.best
        wald = self._target * np.sqrt(self._response(best)[1])
        distance = min(wald, _FIRST_MOVE, self._room)
        if distance == wald > 0 and len(self._region.starts) <= 1:
            # In a large sample the profile is a parabola, and one fit is enough.
            fit = self._fits[wald] = self._follow(best, wald)
            if abs((ratio := self._root(fit) / self._target) - 1) < _NEAR:
                return Limit(self._origin + self._side * min(wald / ratio, self._room), fit.terms)
        for _ in range(_MOST_RIDGES):
            distance = self._to_edge(distance)
            if self._is_at_end(distance) or not self._finds_other_ridge(distance):
                break
        fit = self._fits[distance]
        # A fit that runs off to infinity in another term falls short of where it is going.
        runs_off = np.abs(fit.terms) > np.maximum(np.abs(best.terms), _FAR)
        if self._is_at_end(distance) or runs_off[~self._held].any():
            return Limit(self._bound, fit.terms, self._is_flat(distance))
        return Limit(self._origin + self._side * distance, fit.terms)

    def _to_edge(self, distance: float) -> float:
        """Step outwards until the fit leaves the region or there is no more to see; then back."""
        while self._excess(distance) < 0 and not self._is_at_end(distance):
            factor = 1.1 * self._target / (self._root(self._fits[distance]) + 1e-9)
            distance = min(distance * min(factor, 2), self._room)
        if self._excess(distance) > 0:
            distance = brentq(self._excess, self._inside(distance), distance, rtol=1e-5)
        return self._inside(distance)

    def _finds_other_ridge(self, distance: float) -> bool:
        """Fit afresh at the edge. If that is well inside the region, go on from there alone."""
        kept, terms = self._held | self._coordinates.is_date, self._fits[distance].terms
        starts = [evaluate(self._likelihood, np.where(kept, terms, x)) for x in self._region.starts]
        other = highest(self._likelihood, starts, self._held) if starts else None
        if other is None or self._root(other) > (1 - _NEAR) * self._target:
            return False
        self._fits = {distance: other}
        return True

    def _is_at_end(self, distance: float) -> bool:
        return distance == self._room or self._is_flat(distance)

    def _is_flat(self, distance: float) -> bool:
        is_far = np.isinf(self._bound) and distance >= self._to_start + _LEVEL_STRETCH
        return bool(is_far and self._root(self._fits[distance]) ** 2 < 2 * _FLAT)

    def _inside(self, distance: float) -> float:
        """Return the furthest distance up to this one whose fit is known to lie in the region."""
        return max(x for x in self._fits if x <= distance and self._excess(x) <= 0)

    def _excess(self, distance: float) -> float:
        """Return how far outside the region the fit at a distance lies; 0 on its edge."""
        if distance not in self._fits:
            self._fits[distance] = self._follow(self._fits[self._inside(distance)], distance)
        excess = self._root(self._fits[distance]) - self._target
        return 0.0 if abs(excess) <= _EXACT * self._target else excess

    def _root(self, fit: Maximum) -> float:
        """Return the root of a fit's deviance, which is nearly straight along a profile."""
        fall = self._region.best.height - fit.height - min(fit.gain, _FLAT)
        return float(np.sqrt(2 * min(max(fall, 0), 100 * self._region.deviance)))

    def _follow(self, near: Maximum, distance: float) -> Maximum:
        """Return the best fit at a distance, from one that is near it."""
        move = self._origin + self._side * distance - near.terms[self._term]
        fit_at = partial(evaluate, self._likelihood, block_sd=near.block_sd)
        start = fit_at(near.terms + move * self._response(near)[0])
        if self._root(start) > 2 * self._target:  # The ridge may have bent.
            unmoved = fit_at(np.where(self._held, start.terms, near.terms))
            start = unmoved if unmoved.height > start.height else start
        return maximise(self._likelihood, start, self._held, tolerance=_TOLERANCE)

    def _response(self, fit: Maximum) -> tuple[Floats, float]:
        """Return how the terms follow a unit change of this one, and this one's variance."""
        coordinates, curvature = self._coordinates, fit.curvature
        free = ~(self._held | coordinates.at_bound(fit.terms) | coordinates.is_date)
        response = np.zeros(free.size)
        response[free] = -np.linalg.solve(curvature[free][:, free], curvature[free, self._term])
        response[self._term] = 1
        return response, 1 / max(float(response @ curvature @ response), 1e-300)


def limit_over_dates(region: Region, peaks: list[Maximum], term: int, side: int) -> Limit:
    """Return the widest limit from the best fit, and from those at other dates."""
    found = [Profile(region, term, side).limit()]
    for peak in peaks:
        if np.isinf(found[-1].position):
            break
        if (left := region.deviance - 2 * (region.best.height - peak.height)) > _FLAT:
            own = region._replace(best=peak, deviance=left, starts=())
            found.append(Profile(own, term, side).limit())
    return max(found, key=lambda each: side * each.position)._replace(is_flat=found[0].is_flat)


def likely_dates(profile: DateProfile, deviance: float) -> list[Maximum]:
    """Return a few fits that are spread over the dates within the limits, both ends included."""
    within = np.flatnonzero(2 * (profile.heights.max() - profile.heights) < deviance)
    chosen = np.unique(np.linspace(0, within.size - 1, _MOST_DATES).round().astype(int))
    return [profile.fits[k] for k in within[chosen]]


def date_limit(likelihood: Likelihood, profile: DateProfile, side: int, deviance: float) -> Limit:
    """Return the earliest or the latest date within the deviance. Some between may lie outside."""
    lowest, fits = profile.heights.max() - deviance / 2, profile.fits[::side]
    last = max(index for index, fit in enumerate(fits) if fit.height >= lowest)
    inside, position = fits[last], fits[last].terms[profile.term]
    if last < len(fits) - 1:

        def excess(at: float) -> float:
            height = at_date(likelihood, inside, profile.term, at).height
            return max(height - lowest, -1e300)

        beyond = fits[last + 1].terms[profile.term]
        if excess(position) > 0 > excess(beyond):
            position = brentq(excess, position, beyond, xtol=1e-3)
    return Limit(position, inside.terms)
