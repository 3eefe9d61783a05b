import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy.optimize._numdiff import approx_derivative

import pmcstatus as pcs
from pmcstatus.bayesian.accelerate.gradient import Density, density_graph, split_position
from pmcstatus.bayesian.accelerate.template import template_of
from pmcstatus.bayesian.tensors import UNCOMPILED


def assorted(sd, observed):
    with pm.Model(coords={"row": range(len(observed))}) as model:
        spread = pm.TruncatedNormal("spread", 1, sd, lower=0)
        effect = pm.ZeroSumNormal("effect", spread, dims="row")
        level = pm.Uniform("level", -sd, spread)
        pm.Potential("pull", -(level**2))
        pm.Poisson("y", pm.math.exp(level + effect), observed=observed)
    return model


def compiled(model, position, shapes):
    template, numbers = template_of(model)
    return template.cached(Density).bind(numbers, shapes)()(position)


def in_numpy(model, position, shapes):
    """Evaluate the graph that `compiled` hands to Numba, which would take half a minute more."""
    template, numbers = template_of(model)
    inputs, joined, fixed = template.cached(density_graph)
    plain = {"mode": UNCOMPILED, "on_unused_input": "ignore"}
    parts = pytensor.function(template.numbers, fixed, **plain)(*numbers)
    found = pytensor.function(inputs, joined, **plain)(*split_position(position, shapes), *parts)
    return found[0], found[1:]


def assert_pymcs_own(model, density):
    start = model.initial_point(0)
    shapes = [start[value.name].shape for value in model.value_vars]
    position = np.random.default_rng(0).normal(size=sum(x.size for x in start.values()))
    logp, gradient = density(model, position, shapes)
    own = model.compile_fn(model.logp(), inputs=model.value_vars, point_fn=False, mode=UNCOMPILED)
    assert logp == pytest.approx(own(*split_position(position, shapes)), rel=1e-6)
    slopes = approx_derivative(lambda x: own(*split_position(x, shapes)), position)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-9 * abs(logp))


def test_a_spline_has_pymcs_own_density_whichever_model_was_compiled(turbine, gamma):
    assert_pymcs_own(pcs.spline_model(turbine), compiled)
    assert_pymcs_own(
        pcs.spline_model(gamma, sensitivity=0.9, priors={"start": (-2, 1)}, knots=5), compiled
    )


def test_so_has_a_model_with_other_transforms_and_a_potential():
    assert_pymcs_own(assorted(1, [3, 0, 4]), in_numpy)
    assert_pymcs_own(assorted(2.5, [1, 2, 0, 7]), in_numpy)


@pytest.mark.parametrize(
    "options",
    [
        {"shape": "constant", "waning": (0.02, 0.5)},
        {"waning": 0.1, "maternal": (1, 6), "by": "site", "covariates": "sex", "knots": 3},
    ],
)
def test_so_have_the_models_of_fading_antibodies(mixed, options):
    assert_pymcs_own(pcs.spline_model(mixed, **options), in_numpy)


def test_models_of_another_structure_share_no_template():
    def template(power=2, prior=pm.HalfNormal, **keywords):
        with pm.Model() as model:
            pm.Normal("y", prior("x", 1, **keywords) ** power, observed=[1.0, 2.0])
        return template_of(model)[0]

    others = [template(3), template(prior=pm.Exponential), template(default_transform=None)]
    assert template() is template()
    assert len({id(each) for each in [template(), *others]}) == 4
