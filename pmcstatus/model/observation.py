"""The last stages: the mean over an age group, the test, and the counts.

Each takes and gives minus the log chance of a negative, which stays exact where a chance rounds.
"""

from functools import cache

import numpy as np

from pmcstatus.model.namespace import Array, Namespace
from pmcstatus.numerics.assay import Assay

GROUP_NODES = 16  # enough for an age group that spans several knots

_gauss_legendre = cache(np.polynomial.legendre.leggauss)  # It costs more than a small likelihood.


def insert(xp: Namespace, edges: Array, point: Array) -> Array:
    """Put a point among the increasing edges on the last axis, or at the end that it is beyond."""
    below = xp.concatenate([edges[..., :1], edges], axis=-1)
    above = xp.concatenate([edges, edges[..., -1:]], axis=-1)
    return xp.clip(point, below, above)


def quadrature(xp: Namespace, edges: Array, count: int = GROUP_NODES) -> tuple[Array, Array]:
    """Return increasing nodes, and the weights that average from the first edge to the last.

    Each stretch between two edges has a Gauss-Legendre rule of its own.
    """
    nodes, weights = _gauss_legendre(count)
    nodes, weights = xp.constant((nodes + 1) / 2), xp.constant(weights / 2)
    lower, width = edges[..., :-1, None], (edges[..., 1:] - edges[..., :-1])[..., None] + 1e-300
    if count == GROUP_NODES:  # A curve may start as a root of time, so nodes crowd towards 0.
        at_0 = lower <= 0
        nodes, weights = xp.where(at_0, nodes**2, nodes), xp.where(at_0, 2 * nodes, 1) * weights
    shape, share = (*tuple(edges.shape)[:-1], -1), width / width.sum(axis=-2, keepdims=True)
    return (lower + width * nodes).reshape(shape), (share * weights).reshape(shape)


def nodes_of(xp: Namespace, time: Array, bounds: Array | None) -> tuple[Array, Array | None]:
    """Return each row's own time, or the `quadrature` of its age group."""
    return (time[:, None], None) if bounds is None else quadrature(xp, bounds)


def average_over_group(xp: Namespace, at_nodes: Array, node_weights: Array | None) -> Array:
    """Average the chance of a negative over the nodes on the last axis, if there are weights."""
    first = at_nodes[..., 0]
    if node_weights is None:
        return first
    # Measured from the first node, it keeps its precision where the chance is near 0 or near 1.
    return first - xp.log1p((xp.expm1(first[..., None] - at_nodes) * node_weights).sum(axis=-1))


def apparent_hazard(xp: Namespace, true: Array, assay: Assay) -> Array:
    """Return minus the log chance of a negative test, given that of a perfect test."""
    # The general formula loses a large hazard to rounding if no positive is ever missed.
    misses = assay.sensitivity < 1
    detected = assay.youden / assay.specificity
    general = -xp.log1p(detected * xp.expm1(-xp.where(misses, true, 0.0)))
    return xp.where(misses, general, true) - xp.log(assay.specificity)


def log_likelihood(xp: Namespace, apparent: Array, positive: Array, negative: Array) -> Array:
    """Return the log probability of each cell's subjects, with no binomial coefficient."""
    # The choices keep 0 times infinity out of the value and of its gradient.
    log_positive = xp.log(-xp.expm1(-xp.where(positive > 0, apparent, 1.0)))
    return positive * log_positive - negative * xp.where(negative > 0, apparent, 0.0)
