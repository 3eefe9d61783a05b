"""The highest of a likelihood's peaks: from several starts, and over a grid of any dates."""

from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from pmcstatus.base.types import Floats
from pmcstatus.model.coordinates import Coordinates
from pmcstatus.model.likelihood import Likelihood
from pmcstatus.model.maximum import Maximum, evaluate, maximise
from pmcstatus.model.parameters import Date
from pmcstatus.numerics.rough_curve import RoughCurve

_CANDIDATES, _STARTS = 64, 4
_SCATTER = 1.5  # the widest sd of the candidates, in a term
_ROUGH_TOLERANCE = 1e-3
_DATES = 161  # at most
_DATES_A_YEAR = 2
# Where the profile is high and steep, the grid is halved, and again.
_HALVINGS, _RELEVANT_DEPTH, _STEEP = 6, 8.0, 1.5
_PEAKS = 3  # that are refined
_WARM_RANGE = 3.0  # A term further from its start may lie on a plateau, and so stay there.


class DateProfile(NamedTuple):
    """The best fit at each date of a grid, for one group's date: the `term` among the terms."""

    term: int
    fits: list[Maximum]

    @property
    def positions(self) -> Floats:
        """The dates, as that term."""
        return np.array([fit.terms[self.term] for fit in self.fits])

    @property
    def heights(self) -> Floats:
        """The profile log likelihood."""
        return np.array([fit.height for fit in self.fits])


def search(likelihood: Likelihood, rough: RoughCurve) -> tuple[Maximum, list[DateProfile]]:
    """Return the highest maximum, and the profile of each date."""
    coordinates = likelihood.coordinates
    if coordinates.sd_priors.size:  # A penalty leaves one peak, and lets a fit stop sooner.
        start = evaluate(likelihood, np.zeros(coordinates.block.size))
        best = maximise(likelihood, start, tolerance=_ROUGH_TOLERANCE, learn_sd=True)
    else:
        best = _from_several_starts(likelihood, rough)
    dates, profiles = np.flatnonzero(coordinates.is_date), []
    # Groups that share a parameter are searched twice, so that each knows the others' dates.
    rounds = 2 if dates.size > 1 and not all(x.grouped for x in coordinates.unknowns) else 1
    for term in [*dates] * rounds + [*dates[:-1]]:
        profiles.append(_profile_date(likelihood, best, term))
        best = max(profiles[-1].fits, key=lambda fit: fit.height)
        if coordinates.sd_priors.size:
            best = maximise(likelihood, best, tolerance=_ROUGH_TOLERANCE / 10)
    return best, sorted(profiles[len(profiles) - dates.size :], key=lambda each: each.term)


def search_again(likelihood: Likelihood, profiles: list[DateProfile]) -> Maximum:
    """Return the highest maximum for data much like those of these profiles, as in a fold."""
    best = max(profiles[0].fits, key=lambda fit: fit.height)
    for profile in profiles:
        is_likely = profile.heights > profile.heights.max() - _RELEVANT_DEPTH
        starts = [
            np.where(likelihood.coordinates.is_date, best.terms, x.terms)
            for x in compress(profile.fits, is_likely)
        ]
        for terms, position in zip(starts, profile.positions[is_likely], strict=True):
            terms[profile.term] = position
        # With no limit to the gain, this takes no step, and only says what one would bring.
        fits = [
            maximise(likelihood, evaluate(likelihood, x, best.block_sd), tolerance=np.inf)
            for x in starts
        ]
        top = max(
            fits, key=lambda fit: fit.height + fit.gain if np.isfinite(fit.value) else -np.inf
        )
        best = at_date(likelihood, top, profile.term, top.terms[profile.term])
    return best


def at_date(likelihood: Likelihood, near: Maximum, term: int, position: float) -> Maximum:
    """Return the best fit with one date moved."""
    coordinates = likelihood.coordinates
    is_plain = (coordinates.block == 0) & ~coordinates.is_date
    terms = np.where(is_plain, near.terms.clip(-_WARM_RANGE, _WARM_RANGE), near.terms)
    terms[term] = position
    start = evaluate(likelihood, terms, near.block_sd)
    if not np.isfinite(start.value):  # A rate of 0 may not fit this date.
        start = evaluate(likelihood, np.where(is_plain, 0, terms), near.block_sd)
    return maximise(likelihood, start, tolerance=_ROUGH_TOLERANCE / 100)


def starting_terms(likelihood: Likelihood, rough: RoughCurve) -> list[Floats]:
    """Return the family's starts."""
    coordinates = likelihood.coordinates
    starts = [np.zeros(coordinates.block.size)]
    for other in likelihood.model.family.other_starts(rough):
        starts.append(np.zeros(coordinates.block.size))
        for each in (x for x in coordinates.unknowns if x.name in other):
            linked = each.parameter.link(other[each.name])
            starts[-1][coordinates.term[each.name]] = (linked - each.mean) / each.unit
    return starts


def highest(
    likelihood: Likelihood, starts: list[Maximum], held: NDArray[np.bool_] | None = None
) -> Maximum:
    """Climb from each start, and return the highest peak, roughly."""
    peaks = [maximise(likelihood, each, held, tolerance=_ROUGH_TOLERANCE) for each in starts]
    # Only a clear gain displaces the first, so that rounding does not choose among equals.
    heights = np.array([peak.height for peak in peaks])
    return peaks[np.argmax(heights >= heights.max() - 2 * _ROUGH_TOLERANCE)]


def _from_several_starts(likelihood: Likelihood, rough: RoughCurve) -> Maximum:
    model, starts = likelihood.model, starting_terms(likelihood, rough)
    # The rough curve takes no account of these stages, and they make peaks of their own.
    if model.loses_antibodies or model.calendar or not model.has_perfect_test:
        starts += _best_of_scattered(likelihood)
    best = highest(likelihood, [evaluate(likelihood, each) for each in starts])
    if model.n_groups > 1:  # Each group may do best from another start.
        terms = best.terms
        for group in range(model.n_groups):
            part, held = likelihood.of_groups([group]), likelihood.coordinates.group != group
            own = [evaluate(part, np.where(held, terms, each)) for each in (terms, *starts)]
            terms = highest(part, own, held).terms
        best = evaluate(likelihood, terms)
    return maximise(likelihood, best)


def _best_of_scattered(likelihood: Likelihood) -> list[Floats]:
    terms = scattered_terms(likelihood.coordinates, _CANDIDATES)
    values = likelihood.values(likelihood.coordinates.point(terms))
    return list(terms[np.argsort(-values)[:_STARTS]])


def scattered_terms(coordinates: Coordinates, count: int, spread: float = 1.0) -> Floats:
    """Return rows of terms that are spread evenly about the start, `spread` times as widely."""
    scattered = [
        each
        for each in coordinates.unknowns
        if each.name != "coefficient" and not isinstance(each.parameter, Date)
    ]
    terms = np.zeros((count, coordinates.block.size))
    for each, column in zip(scattered, _quasi_normal(count, len(scattered)).T, strict=True):
        sd = spread * np.minimum(each.sd / each.unit, _SCATTER)
        terms[:, coordinates.term[each.name]] = sd * column[:, None]
    return terms.clip(coordinates.lower, coordinates.upper)


def _quasi_normal(count: int, dimensions: int) -> Floats:
    """Return evenly spread standard normal points, from the multiples of irrational numbers."""
    ratio = 2.0
    for _ in range(30):  # Roberts' generalised golden ratio
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    multiples = np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dimensions + 1)
    return ndtri((0.5 + multiples) % 1)


def _profile_date(likelihood: Likelihood, near: Maximum, term: int) -> DateProfile:
    """Fit at each date of a grid, at the tops of the highest peaks, and on their steep sides."""
    calendar = likelihood.model.calendar
    assert calendar is not None
    count = int(np.clip((calendar.last - calendar.first) * _DATES_A_YEAR, _DATES // 4, _DATES))
    grid = np.linspace(calendar.first, calendar.last, count)
    # What is known of a change depends most on its date where few years follow it.
    grid = np.union1d(grid, grid[-1] - (grid[1] - grid[0]) / 2.0 ** np.arange(1, 6))
    grid -= likelihood.coordinates.dates[0].mean
    fits = [near]
    for position in grid:
        fits.append(at_date(likelihood, fits[-1], term, position))
    fits = fits[1:]
    heights = np.pad([fit.height for fit in fits], 1, constant_values=-np.inf)
    is_peak = (heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:])
    for peak in sorted(np.flatnonzero(is_peak), key=lambda k: -heights[k + 1])[:_PEAKS]:
        start, bounds = fits[peak], grid.take([peak - 1, peak + 1], mode="clip")

        def depth(position: float, start: Maximum = start) -> float:
            return min(-at_date(likelihood, start, term, position).height, 1e300)

        top = minimize_scalar(depth, bounds=bounds, method="bounded", options={"xatol": 1e-3})
        fits.append(maximise(likelihood, at_date(likelihood, start, term, top.x)))
    for _ in range(_HALVINGS):
        fits = list({fit.terms[term]: fit for fit in fits}.values())
        fits.sort(key=lambda fit: fit.terms[term])
        lowest = max(fit.height for fit in fits) - _RELEVANT_DEPTH
        for pair in list(pairwise(fits)):
            low, high = sorted(pair, key=lambda fit: fit.height)
            if high.height > max(lowest, low.height + _STEEP):
                fits.append(at_date(likelihood, high, term, (low.terms + high.terms)[term] / 2))
    return DateProfile(term, sorted(fits, key=lambda fit: fit.terms[term]))
