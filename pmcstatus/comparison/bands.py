"""The bands of time, [a, b), over which numbers are reported."""

from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pmcstatus.base.checks import as_vector
from pmcstatus.base.types import Floats


def as_edges(bins: ArrayLike | None) -> Floats:
    """Check the edges of bands. None stands for one band that holds everyone."""
    if bins is None:
        return np.array([0, np.inf])
    edges = as_vector("bins", bins)
    if edges.size < 2 or not np.all(edges[1:] > edges[:-1]):
        raise ValueError(
            f"bins must be two or more increasing edges, such as [0, 15, 50], got {bins!r}"
        )
    return edges


def band_labels(edges: Floats | None, long_name: str) -> xr.DataArray:
    """Return the coordinate ``bin``."""
    labels = ["all"] if edges is None else [f"[{a:.12g}, {b:.12g})" for a, b in pairwise(edges)]
    return xr.DataArray(labels, dims="bin", name="bin", attrs={"long_name": long_name})
