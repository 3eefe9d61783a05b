"""The bands of time, [a, b), over which numbers are reported, and integrals over time."""

from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pmcstatus.base.checks import as_vector
from pmcstatus.base.types import Floats
from pmcstatus.data.container import CurrentStatusData

_PANELS = 48  # of equal time, as many of equal subjects, and as many past the data
_NODES = 3  # of Gauss and Legendre's rule, in each panel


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


def typical_gap(data: CurrentStatusData) -> float:
    """Return the usual step between times, such as 1 for whole years, with room for rounding."""
    times = data.cells.time
    return 1.001 * float(np.median(np.diff(times))) if times.size > 1 else 0.0


def panel_edges(data: CurrentStatusData, start: float, end: float) -> Floats:
    """Cut a stretch of time finely where the subjects are, and ever more coarsely after them."""
    shares, last = np.linspace(0, 1, _PANELS + 1), min(end, data.cells.time[-1])
    edges = [start + (last - start) * shares, data.cells.quantile(shares[:-1])]
    return np.unique(np.concatenate([*edges, last * (end / last) ** shares]).clip(start, end))


def nodes_between(edges: Floats) -> tuple[Floats, Floats]:
    """Return the times and weights of an integral over the panels."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    halves = np.diff(edges)[:, None] / 2
    return np.ravel(edges[:-1, None] + halves * (nodes + 1)), np.ravel(halves * weights)


def shares_inside(data: CurrentStatusData, first: float, last: float) -> Floats:
    """Return the share of each row's subjects in a band. They are even over an age group."""
    shares = 1.0 * ((first <= data.time) & (data.time < last))
    if data.bounds is not None:
        widths, inside = (np.diff(x)[:, 0] for x in (data.bounds, data.bounds.clip(first, last)))
        shares = np.divide(inside, widths, out=shares, where=widths > 0).round(9)
    return shares * (data.rows.weight > 0)
