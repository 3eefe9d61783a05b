"""Metropolis steps for an unknown date, whose posterior has peaks that NUTS cannot move between.

A step proposes any date, about in proportion to its posterior, and moves the other parameters to
where they lie at that date (Green 2003, in Highly Structured Stochastic Systems). Both come from
Laplace's approximation on a grid. The model's own density accepts or rejects the step.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.distributions.transforms import Interval
from scipy.special import expit, logit

from pmcstatus.base.types import Floats, Integers
from pmcstatus.model.coordinates import Coordinates
from pmcstatus.model.maximum import Maximum
from pmcstatus.model.search import DateProfile

# From positions, as rows of all the sampler's values in turn, to their log densities.
Density = Callable[[Floats], Floats]
# A name among the sampler's values, and a position in that array.
Place = tuple[str, int]

_TEMPERING = 0.8  # of the approximate log posterior, so that no peak is proposed too seldom
_EVEN_SHARE = 0.02  # of the proposals
_WIDER = 1.2  # than the approximation, for a fresh draw of a few parameters


class Laplace(NamedTuple):
    """At each date of a grid: its log posterior, and the mode and covariance of some places."""

    years: Floats
    log_posterior: Floats
    places: list[Place]
    modes: Floats
    covariances: Floats


class DateTransform(Interval):
    """A date's bounds, which carry each group's `Laplace` through any copy of the model.

    The last of the `grids` has one date, and all the places.
    """

    def __init__(self, first: float, last: float) -> None:
        super().__init__(lower=first, upper=last)
        self.first, self.last = first, last
        self.grids: list[Laplace] = []


def date_grids(
    coordinates: Coordinates,
    best: Maximum,
    profiles: list[DateProfile],
    as_sampled: dict[str, tuple[str, float, float]],
) -> list[Laplace]:
    """Return the `grids` of a `DateTransform`, from a pilot fit.

    `as_sampled` maps an unknown to its variable, and to the intercept and the slope that turn its
    terms into the sampler's values.
    """

    def grid(fits: list[Maximum], term: int, group: int | None) -> Laplace:
        chosen = [
            (own, *as_sampled[each.name], k)
            for each in coordinates.unknowns
            if each.name in as_sampled
            for k, own in enumerate(coordinates.term[each.name])
            if group in (None, k) or not each.grouped
        ]
        terms, names, intercept, slope, positions = map(np.array, zip(*chosen, strict=True))
        fits, free = [x for x in fits if np.isfinite(x.height)], np.ix_(*[~coordinates.is_date] * 2)
        return Laplace(
            np.array([x.terms[term] for x in fits]) + coordinates.dates[0].mean,
            np.array([x.height - np.linalg.slogdet(x.curvature[free])[1] / 2 for x in fits]),
            list(zip(names.tolist(), positions.tolist(), strict=True)),
            intercept + slope * np.array([x.terms[terms] for x in fits]),
            np.linalg.inv([x.curvature[np.ix_(terms, terms)] for x in fits])
            * np.outer(slope, slope),
        )

    own = [grid(each.fits, each.term, group) for group, each in enumerate(profiles)]
    return [*own, grid([best], profiles[0].term, None)]


class _Jump:
    """The proposals for one date."""

    def __init__(
        self, grid: Laplace, column: int, bounds: DateTransform, columns: dict[Place, int]
    ) -> None:
        kept = [k for k, place in enumerate(grid.places) if place in columns]
        self.column, self.others = column, [columns[grid.places[k]] for k in kept]
        self.first, self.span = bounds.first, bounds.last - bounds.first
        self.years, self.widths, self.modes = grid.years, np.diff(grid.years), grid.modes[:, kept]
        roots = np.linalg.cholesky(grid.covariances[:, kept][:, :, kept])
        self.roots = (roots[1:] + roots[:-1]) / 2 if len(roots) > 1 else roots
        self.inverses = np.linalg.inv(self.roots)
        if self.widths.size:
            heights = np.exp(_TEMPERING * (grid.log_posterior - grid.log_posterior.max()))
            shares = (heights[1:] + heights[:-1]) * self.widths
            shares = shares / shares.sum() + _EVEN_SHARE * self.widths / self.span
            self.cumulative = np.append(0, np.cumsum(shares)) / shares.sum()
            self.log_density = np.log(shares / self.widths) - np.linalg.slogdet(self.roots)[1]

    def propose(
        self, positions: Floats, rng: np.random.Generator, afresh: bool
    ) -> tuple[Floats, Floats]:
        """Return new positions, and the log of the reverse proposal's density over this one's."""
        proposed, size = positions.copy(), len(self.others)
        share = np.interp(rng.random(len(positions)), self.cumulative, self.years - self.first)
        proposed[:, self.column] = logit(share / self.span)
        (old, old_mode, old_log), (new, new_mode, new_log) = map(self._at, (positions, proposed))
        residual = (self.inverses[old] @ (positions[:, self.others] - old_mode)[..., None])[..., 0]
        noise, ratio = rng.standard_normal(residual.shape), old_log - new_log
        if afresh:
            wider = _WIDER ** min(1, 3 / max(size, 1))
            ratio += ((noise**2).sum(axis=1) - (residual**2).sum(axis=1) / wider**2) / 2
        residual = wider * noise if afresh else residual + noise / np.sqrt(max(size, 1))
        proposed[:, self.others] = new_mode + (self.roots[new] @ residual[..., None])[..., 0]
        return proposed, ratio

    def walk(self, positions: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Do as `propose`, by a random walk that leaves the dates as they are."""
        proposed, size = positions.copy(), len(self.others)
        steps = rng.standard_normal((len(positions), size)) @ self.roots[0].T
        proposed[:, self.others] += 2 * steps / np.sqrt(max(size, 1))
        return proposed, np.zeros(len(positions))

    def _at(self, positions: Floats) -> tuple[Integers, Floats, Floats]:
        """Return each date's cell of the grid, the mode there, and its proposal's log density."""
        share = expit(positions[:, self.column])
        year = self.first + self.span * share
        cell = np.searchsorted(self.years[1:-1], year)
        along = ((year - self.years[cell]) / self.widths[cell])[:, None]
        mode = (1 - along) * self.modes[cell] + along * self.modes[cell + 1]
        return cell, mode, self.log_density[cell] + np.log(share * (1 - share))


class DateSteps:
    """The steps for all of a model's dates. Positions hold values of these `shapes` in turn."""

    def __init__(self, model: pm.Model, shapes: Sequence[tuple[int, ...]]) -> None:
        places = [
            (rv.name, k)
            for rv, shape in zip(model.free_RVs, shapes, strict=True)
            for k in range(int(np.prod(shape)))
        ]
        columns = {place: column for column, place in enumerate(places)}
        ((name, bounds),) = date_transforms(model).items()
        *grids, whole = bounds.grids
        self._jumps = [_Jump(x, columns[name, k], bounds, columns) for k, x in enumerate(grids)]
        self._whole = _Jump(whole, 0, bounds, columns)
        self._shift = [column for (own, _), column in columns.items() if own == "design_shift"]
        self._size = len(places)
        self.move_everything = len(self._whole.others) + len(grids) + len(self._shift) == self._size

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        """Return positions drawn from the proposals, if the steps `move_everything`."""
        positions = np.zeros((count, self._size))
        positions[:, self._whole.others] = self._whole.modes[0]
        for jump in self._jumps:
            positions, _ = jump.propose(positions, rng, afresh=True)
        return positions

    def sweep(
        self, density: Density, positions: Floats, logp: Floats, rng: np.random.Generator
    ) -> None:
        """Take each kind of step once, from each position, in place."""
        steps: list[Any] = [lambda: self._whole.walk(positions, rng)]
        steps += [lambda: self._shifted(positions, rng)] * bool(self._shift)
        for jump in self._jumps:
            steps += [
                lambda x=jump, afresh=afresh: x.propose(positions, rng, afresh)
                for afresh in (False, True)
            ]
        for step in steps:
            with np.errstate(all="ignore"):
                proposed, ratio = step()
                there = density(proposed)
                accepted = rng.exponential(size=logp.size) > logp - there - ratio
            positions[accepted], logp[accepted] = proposed[accepted], there[accepted]

    def _shifted(self, positions: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Propose a design's shift from its prior, which the likelihood leaves as it is."""
        proposed = positions.copy()
        proposed[:, self._shift] = rng.standard_normal((len(positions), len(self._shift)))
        return proposed, (proposed**2 - positions**2).sum(axis=1) / 2


def date_transforms(model: pm.Model) -> dict[str, DateTransform]:
    """Return those of a model's free variables, by name."""
    found = {rv.name: model.rvs_to_transforms[rv] for rv in model.free_RVs}
    return {name: x for name, x in found.items() if isinstance(x, DateTransform)}
