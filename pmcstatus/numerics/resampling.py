"""Drawing new samples, in seeded batches. Subjects are counted, never listed."""

from typing import NamedTuple, Self

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.design_variance import Survey

# A batch's arrays stay in the processor's cache, and several threads have work.
_BATCH_VALUES = 500_000
_MAX_BATCH = 500


class Batch(NamedTuple):
    """A number of resamples, with a random stream of their own."""

    generator: np.random.Generator
    size: int


def batches(n_resamples: int, n_cells: int, seed: int) -> list[Batch]:
    """Split the resamples. Neither the threads nor what is computed can then change a draw."""
    size = int(np.clip(_BATCH_VALUES // n_cells, 1, _MAX_BATCH))
    return [
        Batch(np.random.default_rng([seed, start]), min(size, n_resamples - start))
        for start in range(0, n_resamples, size)
    ]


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

    @classmethod
    def of(cls, survey: Survey, cells: Cells, chance: Floats) -> Self:
        """Take the residuals from a fitted chance of a positive in each cell."""
        noise = survey.noise(cells.time, chance)
        return cls(cells.weight, chance, noise, survey.degrees_of_freedom)

    def draw(self, batch: Batch) -> tuple[Floats, Floats]:
        """Do as `Population.draw`. Student's tails allow for the estimated variance."""
        generator, df = batch.generator, self.degrees_of_freedom
        multiples = generator.standard_normal((batch.size, len(self.noise)))
        multiples *= np.sqrt(df / generator.chisquare(df, (batch.size, 1)))
        return self.weight * self.prevalence + multiples @ self.noise, self.weight[None]
