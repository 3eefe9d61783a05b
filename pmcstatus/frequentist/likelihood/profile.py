"""Limits by the profile likelihood, which stay right where a parameter is skewed or lies at 0."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from pmcstatus.base.types import Floats
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.maximum import Maximum, evaluate, maximise
from pmcstatus.model.search import DateProfile, at_date

_FAR = 25.0  # in a term: a factor of 7e10 counts as no limit
_LONGEST_MOVE = 4.0
_NEAR = 0.02  # in the root of the deviance, from where one step of Newton's is exact enough
_MAX_STEPS = 60
_FLAT = 1e-3  # of the log likelihood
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


def limit(
    likelihood: Likelihood,
    best: Maximum,
    term: int,
    side: int,
    deviance: float,
    held: NDArray[np.bool_],
) -> Limit:
    """Move a term to one side, and the others with it, until the deviance has grown so much."""
    coordinates, held, target = likelihood.coordinates, held.copy(), np.sqrt(deviance)
    held[term], origin = True, best.terms[term]
    room = min(abs((coordinates.lower, coordinates.upper)[side > 0][term] - origin), _FAR)
    if room < 1e-12:
        return Limit(origin, best.terms)
    inside, inner, outer = best, 0.0, np.inf
    response, variance = _response(likelihood, best, term, held)
    distance = min(target * np.sqrt(variance), _LONGEST_MOVE / 2)
    for _ in range(_MAX_STEPS):
        distance = min(distance, room)
        fit = _moved(likelihood, inside, term, origin + side * distance, response, held)
        root = np.sqrt(max(2 * (best.height - fit.height - min(fit.gain, _FLAT)), 1e-12))
        if root < target and distance == room:
            position = origin + side * (np.inf if room == _FAR else room)
            return Limit(position, fit.terms, room == _FAR and root**2 < 2 * _FLAT)
        if root < target:
            inside, inner, (response, _) = fit, distance, _response(likelihood, fit, term, held)
        else:
            outer = distance
        with np.errstate(all="ignore"):
            newton = distance + (target - root) * root / (-side * fit.gradient @ response)
        if abs(root - target) < _NEAR and abs(newton - distance) < 0.05 * distance:
            return Limit(origin + side * min(newton, room), fit.terms)
        if outer - inner < 1e-5 * inner:
            break
        furthest = min(outer, inner + max(inner, _LONGEST_MOVE))
        fallback = furthest if furthest < outer else (inner + outer) / 2
        is_flat = root**2 < 2 * _FLAT  # and its slope only noise
        distance = newton if inner < newton < furthest and not is_flat else fallback
    return Limit(origin + side * inner, inside.terms)


def limit_over_dates(
    likelihood: Likelihood,
    peaks: list[Maximum],
    term: int,
    side: int,
    deviance: float,
    held: NDArray[np.bool_],
) -> Limit:
    """Return the widest limit from the best fit, which is first, and those at other dates."""
    left = [deviance - 2 * (peaks[0].height - peak.height) for peak in peaks]
    found = [
        limit(likelihood, x, term, side, own, held)
        for x, own in zip(peaks, left, strict=True)
        if own > _FLAT
    ]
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


def _response(
    likelihood: Likelihood, fit: Maximum, term: int, held: NDArray[np.bool_]
) -> tuple[Floats, float]:
    """Return how the terms follow a unit change of one, and that one's variance."""
    coordinates = likelihood.coordinates
    at_bound = (fit.terms <= coordinates.lower) | (fit.terms >= coordinates.upper)
    free, curvature = ~(held | at_bound | coordinates.is_date), fit.curvature
    response = np.zeros(free.size)
    response[free] = -np.linalg.solve(curvature[np.ix_(free, free)], curvature[free, term])
    response[term] = 1
    return response, 1 / max(float(response @ curvature @ response), 1e-300)


def _moved(
    likelihood: Likelihood,
    fit: Maximum,
    term: int,
    position: float,
    response: Floats,
    held: NDArray[np.bool_],
) -> Maximum:
    """Return the best fit with one term at a position, from a fit near it."""
    move = (position - fit.terms[term]) * response
    others = np.abs(likelihood.coordinates.design @ move).max() / abs(move[term])
    for share in (min(1, 3 / others) if np.abs(move).max() > _LONGEST_MOVE else 1, 0):
        terms = fit.terms + share * move
        terms[term] = position
        if np.isfinite((start := evaluate(likelihood, terms, fit.block_sd)).value):
            break
    return maximise(likelihood, start, held, tolerance=1e-5)
