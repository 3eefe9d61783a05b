"""The highest and lowest curves in a confidence region, where it is nothing like an ellipse.

Without a finite maximum the region is an endless, bent valley, and may be in several parts.
Differential evolution (Storn and Price 1997) needs no slopes, and its few terms make it quick.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pmcstatus.base.types import Floats
from pmcstatus.model.likelihood import Likelihood

_GENERATIONS, _TRIALS = 40, 250
_LOG_STEPS = (-7.0, 1.1)  # their range
_DIGITS = 7  # of a share. Smaller gains would only lead out along a plateau.


def extremes(
    likelihood: Likelihood,
    seeds: Floats,
    free: NDArray[np.bool_],
    deviance: float,
    shares: Callable[[Floats], Floats],
) -> Floats:
    """Return terms within the deviance at which each of some shares is about least, or greatest.

    The first row of `seeds` is the best fit, and the rest need not lie in the region. `shares`
    takes rows of points, and returns a row for each.
    """
    coordinates, rng = likelihood.coordinates, np.random.default_rng(0)
    kept = seeds = np.where(free, seeds, seeds[0])
    for _ in range(_GENERATIONS):
        donors = np.vstack((kept, seeds))
        parents, (first, second) = rng.choice(kept, _TRIALS), rng.choice(donors, (2, _TRIALS))
        along, across = np.exp(rng.uniform(*_LOG_STEPS, (2, _TRIALS, 1)))
        steps = along * (first - second) + across * free * rng.standard_normal(parents.shape)
        terms = np.vstack((kept, (parents + steps).clip(coordinates.lower, coordinates.upper)))
        values = likelihood.values(coordinates.point(terms))
        inside = 2 * (values.max() - values) <= deviance
        terms, values = terms[inside], values[inside]
        with np.errstate(all="ignore"):
            found = np.nan_to_num(shares(coordinates.point(terms))).round(_DIGITS)
        kept = terms[np.unique([values.argmax(), *found.argmin(axis=0), *found.argmax(axis=0)])]
    return kept
