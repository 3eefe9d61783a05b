"""A model's graph without its numbers, so that models of one structure share compiled code."""

from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, FunctionGraph, ancestors, graph_inputs
from pytensor.graph.basic import equal_computations
from pytensor.tensor.random.op import RandomVariable

from pmcstatus.bayesian.tensors import PYTENSOR_LOCK, is_tensor, placeholder, uncompiled, value_of

Built = TypeVar("Built")

# More structures than a notebook compares at once, and few enough to search one by one.
_KEPT: deque["Template"] = deque(maxlen=16)


def template_of(model: pm.Model) -> tuple["Template", list[Any]]:
    """Return the template of a model's structure, and the model's own values for its `numbers`."""
    numbers = _find_numbers(model)
    template = Template(model, numbers)
    if kept := next((kept for kept in list(_KEPT) if kept.matches(template)), None):
        template = kept
    else:
        _KEPT.appendleft(template)
    return template, [np.array(value_of(old), new.dtype) for old, new in numbers.items()]


class Template:
    """A copy of a model's graph in which data and the priors' parameters are inputs.

    Attributes
    ----------
    numbers, values : list
        The inputs: what was data, and the free variables as the sampler sees them.
    variables : dict
        The copies of the random variables and the deterministics, by name.
    """

    def __init__(self, model: pm.Model, numbers: dict[Any, Any]) -> None:
        copies = _rebuild(_outputs(model), numbers)
        self.numbers = list(numbers.values())
        self.values = [placeholder(model.rvs_to_values[rv]) for rv in model.free_RVs]
        self.variables = {x.name: copies[x] for x in model.basic_RVs + model.deterministics}
        self._transforms = {copies[rv]: model.rvs_to_transforms[rv] for rv in model.free_RVs}
        self._observed = {copies[rv]: copies[model.rvs_to_values[rv]] for rv in model.observed_RVs}
        self._potentials = [copies[potential] for potential in model.potentials]
        self._check_bounds = model.check_bounds
        self._built: dict[Any, Any] = {}

        self._graph = [copies[output] for output in _outputs(model)]
        for (rv, transform), value in zip(self._transforms.items(), self.values, strict=True):
            self._graph.append(transform.backward(value, *rv.owner.inputs) if transform else value)
        generators = [x for x in graph_inputs(self._graph) if _is_generator(x)]
        self._inputs = self.numbers + self.values + generators
        self._outline = (
            list(self.variables),
            [x.type for x in self._inputs],
            [type(transform) for transform in self._transforms.values()],
            [len(self._observed), len(self._potentials), self._check_bounds],
        )

    def matches(self, other: "Template") -> bool:
        """Tell whether the two compute the same from the same inputs."""
        return self._outline == other._outline and equal_computations(
            self._graph, other._graph, self._inputs, other._inputs
        )

    def cached(self, build: Callable[..., Built], *arguments: Any) -> Built:
        """Return ``build(self, *arguments)``, which is run only once."""
        if (build, arguments) not in self._built:
            with PYTENSOR_LOCK, uncompiled():
                self._built[build, arguments] = build(self, *arguments)
        return self._built[build, arguments]

    def model(self) -> pm.Model:
        """Return a model of the copies."""
        model = pm.Model(model=None, check_bounds=self._check_bounds)
        model.named_vars.update(self.variables)
        model.free_RVs.extend(self._transforms)
        model.observed_RVs.extend(self._observed)
        model.potentials.extend(self._potentials)
        free = dict(zip(self._transforms, self.values, strict=True))
        for rv, value in (free | self._observed).items():
            model.rvs_to_values[rv], model.values_to_rvs[value] = value, rv
            model.rvs_to_transforms[rv] = self._transforms.get(rv)
        return model


def _outputs(model: pm.Model) -> list[Any]:
    observations = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    return [*model.basic_RVs, *model.deterministics, *model.potentials, *observations]


def _find_numbers(model: pm.Model) -> dict[Any, Any]:
    """Map shared data, constant arrays and the priors' constant parameters to placeholders.

    Other single constants, such as the 2 of a square, stay: PyTensor simplifies around them.
    """
    parameters = [
        parameter
        for rv in model.basic_RVs
        if isinstance(op := rv.owner.op, RandomVariable) and rv.dtype == "float64"
        for parameter in (op.dist_params(rv.owner) if op.ndim_supp == 0 else ())
        if all(isinstance(x, Constant) for x in graph_inputs([parameter]))
        and np.isfinite(value_of(parameter)).all()  # PyMC looks for infinite bounds.
    ]
    observations = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    numbers = {}
    x: Any
    for x in ancestors(_outputs(model), blockers=parameters):
        if x in parameters:
            numbers[x] = placeholder(x, "float64")
        elif x.owner is None and is_tensor(x):
            is_array = x.ndim > 0 and x.dtype in ("float64", "bool")
            if isinstance(x, SharedVariable) or is_array or x in observations:
                numbers[x] = placeholder(x)
    # PyMC finds no density for a mixture or the like if its components' shapes become vaguer.
    drawn = (x for x in ancestors(model.basic_RVs) if x.owner and is_tensor(x))
    random = RandomVariable | pm.SymbolicRandomVariable
    components = [x for x in drawn if isinstance(x.owner.op, random) and x not in model.basic_RVs]
    for x in numbers.keys() & set(ancestors(components)):
        numbers[x] = pt.tensor(dtype=numbers[x].dtype, shape=x.type.shape)
    return numbers


def _rebuild(outputs: list[Any], replacements: dict[Any, Any]) -> dict[Any, Any]:
    """Map each variable to its copy, whose shape is inferred anew from the replacements."""
    copies = {x: x for x in graph_inputs(outputs)} | replacements
    for node in FunctionGraph(outputs=outputs, clone=False).toposort():
        copy = node.clone_with_new_inputs([copies[x] for x in node.inputs], strict=False)
        copies.update(zip(node.outputs, copy.outputs, strict=True))
        copies.update((x, replacements[x]) for x in node.outputs if x in replacements)
    return copies


def _is_generator(variable: Any) -> bool:
    return isinstance(variable.type, pt.random.type.RandomType)
