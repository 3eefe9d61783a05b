"""The log likelihood in NumPy. Its derivatives are differences, so a stage needs no others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from pmcstatus.base.types import Floats, Integers
from pmcstatus.model.coordinates import Coordinates
from pmcstatus.model.families import Constant
from pmcstatus.model.namespace import NUMPY
from pmcstatus.model.observation import log_likelihood
from pmcstatus.model.parameters import Probability
from pmcstatus.model.pooling import cohorts_of, parts_of
from pmcstatus.model.slopes import Slopes
from pmcstatus.model.stages import Cohorts, Model, Values
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.feasible_directions import with_steps

_STEP = 1e-6  # in a point: far above rounding, and far below any curvature
_MOST_VALUES = 100_000  # of points times cells, that are worked out at once
_HAZARD_RANGE = (1e-150, 300.0)  # within which the squares of odds are finite


class Evaluation(NamedTuple):
    """The log likelihood at a point, its gradient, and about the Fisher information."""

    value: float
    score: Floats
    information: Floats


class Part(NamedTuple):
    """Some cells' apparent hazards, and their derivatives by some `places` of a point."""

    cells: slice
    apparent: Floats
    places: Integers
    slopes: Slopes


class Likelihood:
    """That of cells in the order of their groups, and of any validation study's subjects."""

    def __init__(self, model: Model, coordinates: Coordinates, cells: Cells) -> None:
        self.model, self.coordinates, self.cells = model, coordinates, cells
        self._negative, self._n = cells.weight - cells.positive, cells.n
        # Dates are searched, and all the coefficients act through one log ratio.
        unmoved = {"coefficient", *(each.name for each in coordinates.dates)}
        self._moved = [each for each in coordinates.unknowns if each.name not in unmoved]
        self._unmoved = [each for each in coordinates.unknowns if each.name in unmoved]
        self._validation = [each for each in coordinates.unknowns if each.name in Assay._fields]
        self._is_share = np.zeros(coordinates.offset.size, bool)
        for each in self._moved:
            self._is_share[coordinates.place[each.name]] = isinstance(each.parameter, Probability)
        self._shared_times = None
        if model.is_spline_regression and cells.bounds is None:
            self._shared_times = np.unique(cells.time, return_inverse=True)
        count = 2 if self._shared_times else 1 + sum(each.size for each in self._moved)
        self._parts = [
            (group, part, cohorts_of(model, cells.take(part)))
            for group, part in parts_of(model, cells, count)
        ]

    def of_cells(self, cells: Cells) -> "Likelihood":
        """Return that of the same model for other cells."""
        return Likelihood(self.model, self.coordinates, cells)

    @property
    def group(self) -> Integers:
        """Each cell's."""
        return np.asarray(self.cells.keys)[:, 0].astype(np.int64)

    def of_groups(self, groups: Sequence[int]) -> "Likelihood":
        """Return the part that some groups' own terms can change; with -1, the whole."""
        if min(groups) < 0 or len({*groups}) == self.model.n_groups:
            return self
        return self.of_cells(self.cells.take(np.isin(self.group, groups)))

    def __call__(self, point: Floats) -> Evaluation:
        value, score, information = self.of_validation(point)
        for cells, apparent, places, slopes in self.parts(point):
            positive, negative = self.cells.positive[cells], self._negative[cells]
            value += log_likelihood(NUMPY, apparent, positive, negative).sum()
            odds = odds_of(apparent)
            score[places] += slopes.sums(positive / odds - negative)
            information[places[:, None], places] += slopes.gram(self.information(odds, cells))
        is_finite = np.isfinite(value) and np.isfinite(information).all()
        return Evaluation(float(value) if is_finite else -np.inf, score, information)

    def values(self, points: Floats) -> Floats:
        """Return the log likelihood alone, at each row; minus infinity where it has no value."""
        found, size = [], len(points) * self._negative.size
        for some in np.array_split(points, _pieces(size, len(points))):
            with np.errstate(all="ignore"):
                cells = log_likelihood(
                    NUMPY, self.apparent(some), self.cells.positive, self._negative
                )
            found += cells.sum(axis=-1).tolist()
        values = np.array(found)
        for each in self._validation:
            correct, tested = self.model.options[each.name]
            share = self.coordinates.value(each, 0, points)
            values += xlogy(correct, share) + xlogy(tested - correct, 1 - share)
        return np.where(np.isnan(values), -np.inf, values)

    def derivatives(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the score and the information at each row, by any dates too."""
        coordinates, size = self.coordinates, points.shape[1]
        score, information = np.zeros(points.shape), np.zeros((len(points), size, size))
        for group, cells, cohorts in self._parts:
            places = coordinates.places_of(group)
            moved, steps = self.with_steps(points, places)
            work = moved[..., 0].size * (cells.stop - cells.start)
            for rows in np.array_split(np.arange(len(points)), _pieces(work, len(points))):
                values = coordinates.values(group, moved[rows].reshape(-1, size))
                apparent = self._apparent(cohorts, cells, values, 0.0)
                apparent = apparent.reshape(rows.size, places.size + 1, -1)
                slopes = (apparent[:, 1:] - apparent[:, :1]) / steps[rows, :, None]
                odds = odds_of(apparent[:, :1])
                residuals = self.cells.positive[cells] / odds - self._negative[cells]
                score[rows[:, None], places] += (slopes * residuals).sum(axis=-1)
                gram = (slopes * self.information(odds, cells)) @ slopes.transpose(0, 2, 1)
                information[np.ix_(rows, places, places)] += gram
        for row, point in enumerate(points if self._validation else ()):
            _, own_score, own_information = self.of_validation(point)
            score[row] += own_score
            information[row] += own_information
        return score, information

    def with_steps(self, points: Floats, places: Integers) -> tuple[Floats, Floats]:
        """Do as `with_steps`. A step towards the middle of its range never leaves a share's."""
        return with_steps(points, places, np.where(self._is_share, 0, np.inf))

    def apparent(self, point: Floats, offset: float = 0.0) -> Floats:
        """Return minus the log chance of a negative test in each cell, for a point or each row."""
        pieces = [
            self._apparent(cohorts, cells, self.coordinates.values(group, point), offset)
            for group, cells, cohorts in self._parts
        ]
        return np.concatenate(pieces, axis=-1)

    def information(self, odds: Floats, cells: slice = slice(None)) -> Floats:
        """Return the information about each cell's apparent hazard.

        Fisher's is infinite at a chance of 0, and would hold a rate there. So where all the
        subjects would show one result, it gives way to the squared scores, of the same mean.
        """
        fisher = self.cells.weight[cells] / odds
        if self.coordinates.is_penalised and np.isinf(self.coordinates.lower).all():
            return fisher
        share = 1 / (1 + (1 + odds) ** 2 / (self._n * odds)) ** 2
        squares = self.cells.positive[cells] / odds**2 + self._negative[cells]
        return share * fisher + (1 - share) * squares

    def parts(self, point: Floats) -> Iterator[Part]:
        """Yield the cells' derivatives, some thousands of cells at a time."""
        coordinates = self.coordinates
        # A step towards the middle of its range never leaves a share's.
        steps = np.where(self._is_share & (point > 0), -_STEP, _STEP)
        for group, cells, cohorts in self._parts:
            places = np.concatenate([coordinates.place[each.name][group] for each in self._moved])
            points = point[None].repeat(places.size + 1, axis=0)
            points[1 + np.arange(places.size), places] += steps[places]
            values = {each.name: coordinates.value(each, group, point) for each in self._unmoved}
            moved = {each.name: coordinates.value(each, group, points) for each in self._moved}
            values |= {name: rows[0] for name, rows in moved.items()}
            differences = self._through_shared_times if self._shared_times else self._differences
            apparent, slopes = differences(cohorts, cells, values, moved, steps[places, None])
            if cohorts.columns is not None:
                places = np.append(places, coordinates.place["coefficient"][0])
            yield Part(cells, apparent, places, slopes)

    def of_validation(self, point: Floats) -> Evaluation:
        """Return the part that comes from validation counts."""
        value, score, information = 0.0, np.zeros(point.size), np.zeros((point.size, point.size))
        for each in self._validation:
            correct, tested = self.model.options[each.name]
            place, counts = self.coordinates.place[each.name].item(0), [correct, tested - correct]
            step = np.eye(point.size)[place] * (-_STEP if point[place] > 0 else _STEP)
            share, moved = self.coordinates.value(each, 0, np.array([point, point + step]))
            chances = np.array([share, 1 - share])
            gains = np.array([1, -1]) * (moved - share) / step[place] / np.maximum(chances, 1e-150)
            value += xlogy(counts, chances).sum()
            score[place], information[place, place] = gains @ counts, gains**2 @ counts
        return Evaluation(value, score, information)

    def _differences(
        self,
        cohorts: Cohorts,
        cells: slice,
        values: Values,
        moved: Values,
        steps: Floats,
        time: Floats | None = None,
    ) -> tuple[Floats, Slopes]:
        """Return the apparent hazards and their slopes, from values whose first row is unmoved."""
        apparent = self._apparent(cohorts, cells, {**values, **moved}, 0.0, time)
        slopes = apparent[1:] - apparent[0]
        # The chance is linear in the test's accuracy, where its log may be far from it.
        last = len(slopes) - len(self._validation)
        slopes[last:] = -np.expm1(-slopes[last:].clip(-_HAZARD_RANGE[1]))
        slopes /= steps
        if cohorts.columns is not None:
            by_log_ratio = (
                self._apparent(cohorts, cells, values, _STEP, time) - apparent[0]
            ) / _STEP
            slopes = np.vstack((slopes, cohorts.columns.T * by_log_ratio))
        return apparent[0], Slopes(slopes)

    def _through_shared_times(
        self, cohorts: Cohorts, cells: slice, values: Values, moved: Values, steps: Floats
    ) -> tuple[Floats, Slopes]:
        """Do as `_differences` by the chain rule, with the spline at each distinct time only once.

        The later stages see a constant hazard of 1, at times that are the spline's values.
        """
        assert self._shared_times is not None
        (times, index), weights = self._shared_times, self._moved[0]
        size, (rate,) = weights.size, Constant.parameters
        spline = self.model.family.cumulative_hazard(
            NUMPY, times, moved[weights.name][: size + 1, None]
        )
        others = {name: x[[0, 0, *range(size + 1, len(x))]] for name, x in moved.items()}
        others[rate.name] = 1 + _STEP * (np.arange(len(steps) - size + 2) == 1)
        apparent, (slopes, *_) = self._differences(
            cohorts._replace(model=replace(self.model, family=Constant())),
            cells,
            {**values, rate.name: np.ones(())},
            others,
            steps[size - 1 :],
            spline[0][index[cells]],
        )
        table = (spline[1:] / spline[0] - 1) / _STEP
        return apparent, Slopes(slopes[1:], table, index[cells], slopes[0])

    def _apparent(
        self,
        cohorts: Cohorts,
        cells: slice,
        values: Values,
        offset: float,
        time: Floats | None = None,
    ) -> Floats:
        cohorts = cohorts._replace(values={**cohorts.values, **values}, offset=offset)
        bounds = None if self.cells.bounds is None else self.cells.bounds[cells]
        with np.errstate(all="ignore"):
            apparent = cohorts.apparent_hazard(
                self.cells.time[cells] if time is None else time, bounds
            )
        return np.minimum(apparent, 1e100)


def _pieces(values: int, rows: int) -> int:
    """Return into how many pieces to cut rows that hold so many values."""
    return min(1 + values // _MOST_VALUES, rows)


def odds_of(apparent: Floats) -> Floats:
    """Return the odds of a positive. A subject's score is 1 / odds if positive, and else -1."""
    return np.expm1(apparent.clip(*_HAZARD_RANGE))
