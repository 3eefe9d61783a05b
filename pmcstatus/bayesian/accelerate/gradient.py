"""PyMC's log density and its gradient, compiled once for all models of one structure."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import get_mode
from pytensor.graph import Constant, FunctionGraph, clone_replace, rewrite_graph
from pytensor.graph.traversal import walk

from pmcstatus.base.types import Floats
from pmcstatus.bayesian.accelerate.template import Template
from pmcstatus.bayesian.tensors import PYTENSOR_LOCK, UNCOMPILED, is_tensor, placeholder

LogDensity = Callable[[Floats], tuple[float, Floats]]

_BEFORE_GRADIENT = ("canonicalize", "stabilize")
_BEFORE_FUSION = ("ShapeOpt", *_BEFORE_GRADIENT, "specialize")
# This rewrite computes one element of a product anew, although the whole is needed anyway.
_SPLITS_PRODUCTS = "local_subtensor_of_dot"


class Density:
    """A template's log density, split into what the data alone decide and what moves."""

    def __init__(self, template: Template) -> None:
        inputs, joined, fixed = density_graph(template)
        with template.model():  # PyMC looks there for whether to check bounds.
            mode = get_mode("NUMBA").excluding(_SPLITS_PRODUCTS)
            function = compile_graph(inputs, [joined], mode=mode, on_unused_input="ignore")
        self._fixed = pytensor.function(
            template.numbers, fixed, mode=UNCOMPILED, on_unused_input="ignore"
        )
        # PyTensor's wrapper takes longer than a small model's density, and suits only one thread.
        self._compiled = function.vm.jit_fn
        self._compiled.targetoptions["nogil"] = True

    def bind(self, numbers: list[Any], shapes: Sequence[Any]) -> Callable[[], LogDensity]:
        """Put in one model's numbers, and return what makes each chain's own function."""
        with PYTENSOR_LOCK, np.errstate(all="ignore"):  # The log of 0 is no fault.
            # Another memory layout would be a new type for Numba to compile for.
            fixed = [np.array(part, order="C") for part in self._fixed(*numbers)]
        compiled = self._compiled

        def make() -> LogDensity:
            buffer = np.zeros(sum(np.prod(shape, dtype=int) for shape in shapes))
            arguments = (*split_position(buffer, shapes), *fixed)

            def log_density(position: Floats) -> tuple[float, Floats]:
                buffer[:] = position
                (joined,) = compiled(*arguments)
                return joined[0], joined[1:]

            return log_density

        return make


def density_graph(template: Template) -> tuple[list[Any], Any, list[Any]]:
    """Return the inputs, the log density joined to its gradient, and the fixed inputs' formulas."""
    values = template.values
    with template.model() as model:
        # A transform and its Jacobian repeat their work, which placeholders would keep apart.
        logp: Any = rewrite_graph(model.logp(), include=["merge"])
    (logp,), early = _without_fixed_parts([logp], values)
    logp = rewrite_graph(logp, include=_BEFORE_GRADIENT, exclude=[_SPLITS_PRODUCTS])
    gradients: Any = pt.grad(logp, values, disconnected_inputs="ignore")
    joined = pt.concatenate([part.ravel() for part in (logp, *gradients)])
    # The gradient and the rewrites bring new fixed parts, such as transposes.
    outputs = rewrite_graph([joined], include=_BEFORE_FUSION, exclude=[_SPLITS_PRODUCTS])
    (joined,), late = _without_fixed_parts(outputs, values)
    return [*values, *late], joined, clone_replace(list(late.values()), early)


def split_position(position: Floats, shapes: Sequence[Any]) -> list[Floats]:
    """Cut the last axis into views of the free variables."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
    parts = np.split(position, ends[:-1], axis=-1)
    return [x.reshape((*x.shape[:-1], *shape)) for x, shape in zip(parts, shapes, strict=True)]


def _without_fixed_parts(outputs: Any, values: list[Any]) -> tuple[list[Any], dict[Any, Any]]:
    """Replace the largest expressions of data alone by inputs, and map those to them."""
    graph = FunctionGraph(outputs=outputs, clone=False)
    moving, operands = set(values), []
    from_data = {x for x in graph.inputs if x not in moving and not isinstance(x, Constant)}
    for node in graph.toposort():
        if moving.intersection(node.inputs):
            moving.update(node.outputs)
            operands += node.inputs
        elif from_data.intersection(node.inputs):
            from_data.update(node.outputs)
    # Only arrays can be passed in, so an index or a condition is still made from its array.
    used = walk(operands, lambda x: None if is_tensor(x) or x.owner is None else x.owner.inputs)
    inputs = {x: placeholder(x) for x in used if x in from_data and is_tensor(x)}
    return clone_replace(outputs, inputs), {new: old for old, new in inputs.items()}
