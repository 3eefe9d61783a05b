"""Drawing new samples, in seeded batches. Subjects are counted, never listed."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from pmcstatus.base.types import Floats, Integers
from pmcstatus.numerics.binning import nearest_cell
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.design_variance import Survey, residuals
from pmcstatus.numerics.dispersion import Dispersion

# A batch's arrays stay in the processor's cache, and several threads have work.
_BATCH_VALUES = 500_000
_MAX_BATCH = 500


class Batch(NamedTuple):
    """A number of resamples, with a random stream of their own."""

    generator: np.random.Generator
    size: int
    start: int = 0  # the number of the first


def batches(n_resamples: int, n_cells: int, seed: int) -> list[Batch]:
    """Split the resamples. Neither the threads nor what is computed can then change a draw."""
    size = int(np.clip(_BATCH_VALUES // n_cells, 1, _MAX_BATCH))
    return [
        Batch(np.random.default_rng([seed, start]), min(size, n_resamples - start), start)
        for start in range(0, n_resamples, size)
    ]


def student_multiples(dispersion: Dispersion, size: int, generator: np.random.Generator) -> Floats:
    """Return a column of factors on binomial errors, which give them Student's tails."""
    factor, df = dispersion
    squares = np.ones(size) if df == np.inf else generator.chisquare(df, size) / df
    return np.sqrt(factor / squares)[:, None]


class Population(NamedTuple):
    """Cells of independent subjects to draw from."""

    subjects: Floats
    prevalence: Floats  # one row for all resamples, or a row for each
    size: int | None = None  # subjects to spread over the cells anew; None keeps them in place

    def draw(self, batch: Batch) -> tuple[Floats, Floats]:
        """Return positives and binomial trials, a row for each resample; fixed trials share one."""
        if self.size is None:
            trials = self.subjects.astype(np.int64)[None]
        else:
            shares = self.subjects / self.subjects.sum()
            trials = batch.generator.multinomial(self.size, shares, batch.size)
        shape = batch.size, self.subjects.size
        positives = batch.generator.binomial(trials, self.prevalence, shape)
        return positives.astype(float), trials.astype(float)


class SurveyPopulation(NamedTuple):
    """A survey's cells. Their residuals are redrawn cluster by cluster: a wild bootstrap."""

    weight: Floats
    prevalence: Floats
    noise: Floats
    degrees_of_freedom: int
    cluster_seed: int | None = None  # shared by the groups whose `noise` has the same clusters

    @classmethod
    def of(
        cls, survey: Survey, cells: Cells, chance: Floats, cluster_seed: int | None = None
    ) -> Self:
        """Take the residuals from a fitted chance of a positive in each cell.

        Groups that are given one `cluster_seed` draw the same multiple for each cluster.
        """
        if cluster_seed is None or survey.cluster is None:
            noise, cluster_seed = survey.noise(cells.time, chance), None
        else:
            noise = _cluster_noise(survey, survey.cluster, cells.time, chance)
        return cls(cells.weight, chance, noise, survey.degrees_of_freedom, cluster_seed)

    def draw(self, batch: Batch) -> tuple[Floats, Floats]:
        """Do as `Population.draw`. Student's tails allow for the error of the variance."""
        size, df = len(self.noise), self.degrees_of_freedom
        if self.cluster_seed is None:
            multiples = batch.generator.standard_normal((batch.size, size))
            squares = batch.generator.chisquare(df, batch.size)
        else:
            # Groups cut their resamples into different batches, so each has a stream of its own.
            numbers = range(batch.start, batch.start + batch.size)
            streams = [np.random.default_rng([self.cluster_seed, 1, each]) for each in numbers]
            multiples = np.array([stream.standard_normal(size) for stream in streams])
            squares = chdtri(df, [stream.random() for stream in streams])
        multiples *= np.sqrt(df / squares)[:, None]
        return self.weight * self.prevalence + multiples @ self.noise, self.weight[None]


def _cluster_noise(survey: Survey, cluster: Integers, time: Floats, chance: Floats) -> Floats:
    """Return each cluster's residuals in each cell, less the mean of those in its stratum."""
    sizes = survey.clusters_in_stratum
    misses = (survey.outcomes * residuals(np.interp(survey.time, time, chance))).sum(axis=1)
    totals = np.zeros((sizes.sum(), time.size))
    np.add.at(totals, (cluster, nearest_cell(time, survey.time)), survey.weights * misses)
    means = np.add.reduceat(totals, np.cumsum(sizes) - sizes) / sizes[:, None]
    scale = np.repeat(np.sqrt(sizes / (sizes - 1)), sizes)
    return scale[:, None] * (totals - np.repeat(means, sizes, axis=0))
