"""Expressions of a model at many draws at once, in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import node_rewriter, rewrite_graph, vectorize_graph
from pytensor.graph.rewriting.basic import in2out

from pmcstatus.base.types import Floats
from pmcstatus.bayesian.accelerate.template import Template, template_of
from pmcstatus.bayesian.tensors import UNCOMPILED

# From a model and the names of some of its variables to inputs and outputs.
Graph = Callable[[pm.Model, tuple[str, ...]], tuple[list[Any], list[Any]]]


def batched(model: pm.Model, graph: Graph, names: tuple[str, ...]) -> Callable[..., list[Floats]]:
    """Return the graph as a function of draws of its inputs, along a new first axis."""
    template, numbers = template_of(model)
    function = template.cached(_batch_function, graph, names)

    def evaluate(*draws: Floats) -> list[Floats]:
        inputs = function.maker.inputs
        typed = (np.asarray(x, each.variable.dtype) for x, each in zip(draws, inputs, strict=False))
        return function(*typed, *numbers)

    return evaluate


def _batch_function(template: Template, graph: Graph, names: tuple[str, ...]) -> Any:
    inputs, outputs = graph(template.model(), names)
    batches = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    results: Any = vectorize_graph(outputs, dict(zip(inputs, batches, strict=True)))
    results = [
        result if result.ndim > output.ndim else pt.repeat(result[None], batches[0].shape[0], 0)
        for result, output in zip(results, outputs, strict=True)
    ]
    results = rewrite_graph(results, include=(), custom_rewrite=in2out(_in_numpy))
    return pytensor.function(
        batches + template.numbers,
        results,
        mode=UNCOMPILED,
        on_unused_input="ignore",
        accept_inplace=True,
    )


@node_rewriter([pt.softplus, pt.second])
def _in_numpy(graph: Any, node: Any) -> list[Any]:
    """Uncompiled, these two are loops in Python."""
    x, y = node.inputs[0], node.inputs[-1]
    if node.op == pt.second:  # y, broadcast to the shape of x
        return [pt.switch(pt.eq(x, 0), y, y)]
    return [pt.maximum(x, 0) + pt.log1p(pt.exp(-abs(x)))]
