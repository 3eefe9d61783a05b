"""The maximum smoothed likelihood estimator, of the paper's Section 3."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmcstatus.base.types import Floats, Integers
from pmcstatus.numerics.curves import Curves
from pmcstatus.numerics.isotonic import isotonic_rows
from pmcstatus.numerics.jit import compiled, plain
from pmcstatus.numerics.kernels import Kernel, value_and_slope

ROUNDING = 1e-11
_ODD_OFFSET = 0.618  # keeps rounding, and so the time unit, from changing the number of nodes


class Densities(NamedTuple):
    """n times the paper's g_n and g_n,1 and their derivatives: a row for each sample."""

    g: Floats
    g1: Floats
    g_prime: Floats
    g1_prime: Floats


def kernel_densities(
    time: Floats, events: Floats, weights: Floats, t: Floats, h: Floats, kernel: Kernel, at_0: bool
) -> Densities:
    """Return the kernel estimates from all subjects and from those who have had the event.

    With `at_0`, the boundary kernel is used below h.
    """
    lines = _boundary_lines(kernel, np.minimum(t / h, 1)) if at_0 else np.empty((0, 4))
    first, stop = np.searchsorted(time, (t - h, t + h), side="right")
    counts = plain(weights), plain(events)
    return Densities(*_sums(plain(time), *counts, plain(t), plain(h), first, stop, kernel, lines))


def _boundary_lines(kernel: Kernel, beta: Floats) -> Floats:
    """Return the boundary kernel as a line in u that multiplies k(u), a row for each beta = t / h.

    The paper's k^beta(u) is (nu2 - nu1 u) k(u) / (nu0 nu2 - nu1^2). The last two columns are the
    line's derivative in t / h, through u and beta; the denominator cancels in g1 / g.
    """
    nu0, nu1, nu2 = (kernel.partial_moment(i, beta) for i in range(3))
    nu1_rate = beta * kernel.values(beta)
    columns = nu2, -nu1, beta * nu1_rate - nu1, -nu1_rate
    return np.column_stack(columns) / (nu0 * nu2 - nu1**2)[:, None]


@compiled
def _sums(
    time: Floats,
    weights: Floats,
    events: Floats,
    t: Floats,
    h: Floats,
    first: Integers,
    stop: Integers,
    kernel: Kernel,
    lines: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Sum k_h and its derivative over the subjects from `first` to `stop`, at each t."""
    g, g_prime = np.empty((len(weights), t.size)), np.empty((len(weights), t.size))
    g1, g1_prime = np.empty((len(events), t.size)), np.empty((len(events), t.size))
    k_h, k_h_prime = np.empty(time.size), np.empty(time.size)
    for point in range(t.size):
        near, scale = time[first[point] : stop[point]], 1 / h[point]
        a, b, a_rate, b_rate = 1.0, 0.0, 0.0, 0.0
        if len(lines):
            a, b, a_rate, b_rate = lines[point]
        for index in range(near.size):
            u = (t[point] - near[index]) * scale
            k, k_prime = value_and_slope(kernel, u)
            k_h[index] = (a + b * u) * k * scale
            k_h_prime[index] = ((a + b * u) * k_prime + (a_rate + b_rate * u) * k) * scale**2
        for counts, value, slope in ((weights, g, g_prime), (events, g1, g1_prime)):
            for row in range(len(counts)):
                own, of_value, of_slope = counts[row, first[point] : stop[point]], 0.0, 0.0
                for index in range(near.size):
                    of_value += own[index] * k_h[index]
                    of_slope += own[index] * k_h_prime[index]
                value[row, point], slope[row, point] = of_value, of_slope
    return g, g1, g_prime, g1_prime


def naive(densities: Densities) -> Curves:
    """Return the naive estimators (3.6) of cdf and density; NaN where g is not above 0."""
    g, g1, g_prime, g1_prime = densities
    g = np.where(g > 0, g, np.nan)
    return Curves(g1 / g, (g1_prime - g_prime * (g1 / g)) / g)


def msle(
    densities: Callable[[Floats], Densities],
    t: Floats,
    nodes: Floats,
    widths: Floats,
    bounds: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Return the cdf of Theorem 3.1, kept within `bounds`, and its derivative (3.4).

    The slope of the convex hull of the diagram (3.2) is the isotonic regression of g1 / g,
    weighted by g. That is found at the `nodes`, which stand for stretches of these `widths`.
    Between two nodes the MSLE is the naive estimator, held between their levels.
    """
    g, g1, _, _ = densities(nodes)
    seen = (g > 0).any(axis=0)
    nodes, g, g1 = nodes[seen], (g * widths)[:, seen], (g1 * widths)[:, seen]
    levels = np.clip(isotonic_rows(g1, g), *bounds)
    after = np.searchsorted(nodes, t, side="right")
    after[np.isclose(t, nodes[-1], rtol=ROUNDING, atol=0)] = nodes.size - 1
    low, high = levels[:, np.maximum(after - 1, 0)], levels[:, np.minimum(after, nodes.size - 1)]
    cdf, density = naive(densities(t))
    rising = (low < high) & (cdf >= low - ROUNDING) & (cdf <= high + ROUNDING)
    cdf = np.where(np.isnan(cdf), high, np.clip(cdf, low, high))
    return cdf, np.where(rising, np.maximum(density, 0), 0.0)


def nodes_near(
    time: Floats, left: float, right: float, h: float, count: int
) -> tuple[Floats, Floats]:
    """Return `count` even nodes a bandwidth, where a subject is in the window, and their widths."""
    last = int(count * max((right - left) / h, 1.0) + _ODD_OFFSET)
    step = (right - left) / last
    breaks = np.flatnonzero(np.diff(time) > 2 * (h + 2 * step))
    starts = np.clip((time[np.append(0, breaks + 1)] - h - left) // step, 0, last)
    stops = np.clip((time[np.append(breaks, -1)] + h - left) // step + 1, 0, last)
    index = np.concatenate([np.arange(a, b + 1) for a, b in zip(starts, stops, strict=True)])
    at_end = (index == 0) | (index == last)
    return np.where(index == last, right, left + index * step), np.where(at_end, step / 2, step)
