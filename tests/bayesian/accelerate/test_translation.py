"""The interpreter against PyTensor's own evaluation, operator by operator."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize._numdiff import approx_derivative

from pmcstatus.bayesian.accelerate import Function, scalars
from pmcstatus.bayesian.accelerate.program import UnsupportedError
from pmcstatus.bayesian.accelerate.scalars import Arithmetic
from pmcstatus.bayesian.accelerate.tape import Tape, Traced
from pmcstatus.bayesian.accelerate.translation import evaluate
from pmcstatus.bayesian.tensors import UNCOMPILED

RNG = np.random.default_rng(0)
DATA, DRAWS = RNG.normal(size=(3, 4)), RNG.normal(size=(5, 3, 4))
EDGES = [-np.inf, -800, -40, -2.5, -1, -1e-20, 0, 1e-20, 0.5, 1, 2.5, 40, 800, np.inf, np.nan]


def as_written(x, output, points):
    """Return the program, and its values with no rewrite of the graph."""
    tape = Tape(points[0].ravel())
    known = {x: Traced(tape.inputs.reshape(points[0].shape))}
    with np.errstate(all="ignore"):
        (result,) = evaluate([output], known, Arithmetic(tape, strong_zeros=False))
        expected = [*map(pytensor.function([x], output, mode=UNCOMPILED), points)]
    program = tape.program([result])
    return program, program(points).reshape(np.shape(expected)), np.array(expected, float)


ONE_NUMBER = [
    *(pt.exp, pt.expm1, pt.log, pt.log1p, pt.log2, pt.sqrt, pt.sqr, pt.reciprocal, pt.neg, pt.abs),
    *(pt.sign, pt.floor, pt.ceil, pt.round, pt.softplus, pt.sigmoid, pt.log1mexp, pt.tanh, pt.sin),
    *(pt.gammaln, pt.psi, pt.erf, pt.erfc, pt.erfcx, pt.erfinv, pt.isnan, pt.isinf),
    *(lambda x, n=n: x**n for n in (-4, -2, -1, 0, 0.3, 1, 2, 3, 5)),
    lambda x: abs(x) ** 0.5,  # NumPy's releases differ over the root of minus infinity.
    lambda x: x.astype(bool),
    lambda x: pt.switch(abs(x) < 1000, x, 0).astype("int64"),
    lambda x: pt.clip(x, -1, 2),
    lambda x: ~(x > 0),
]
TWO_NUMBERS = [
    *(pt.add, pt.sub, pt.mul, pt.true_div, pt.int_div, pt.mod, pt.pow, pt.maximum, pt.minimum),
    *(pt.lt, pt.le, pt.gt, pt.ge, pt.eq, pt.neq, pt.gammainc, pt.arctan2, pt.second),
    *(lambda x, y, f=f: f(x > 0, y > 0) for f in (pt.and_, pt.or_, pt.xor, pt.add)),
    lambda x, y: pt.switch(x, y, -y),
    lambda x, y: pt.betainc(x, y, 0.3),
    lambda x, y: pt.mul(2, x, 3, y),
]


@pytest.mark.parametrize("function", ONE_NUMBER + TWO_NUMBERS)
def test_arithmetic_is_pytensors_at_zero_infinity_and_nan(function):
    x = pt.dvector()
    output = function(x) if function in ONE_NUMBER else function(x[:, None], x)
    program, found, expected = as_written(x, output, np.array([EDGES]))
    np.testing.assert_allclose(found, expected, rtol=1e-13)
    assert not program.callbacks


ON_ARRAYS = {
    "slices": lambda x: x[::-1, 1:][0] * x[-1, :3] + x[1, 2],
    "indices": lambda x: x[[2, 0, 2]][:, [1, 1, 3]] + x[[0, 1, 1], [3, 2, 2]] + x[DATA > 0].sum(),
    "transposes": lambda x: x.T.reshape((2, 6)).dimshuffle(1, "x", 0) * x.ravel()[:2],
    "joins": lambda x: pt.concatenate([x, DATA, x**2], axis=1) * pt.stack([x[0, 0], 1, 2])[:, None],
    "repeats": lambda x: pt.repeat(x, [1, 0, 2], axis=0) + pt.tile(x[0, :2], (3, 2)),
    "broadcasts": lambda x: pt.broadcast_to(x[0], (2, 3, 4)) * pt.ones_like(x) * x.shape[1],
    "sets": lambda x: x[1:, 0].set(x[0, :2])[[0, 2], [1, 3]].set(7.0),
    "increments": lambda x: x[[0, 0, 2]].inc(x**2)[:, 1:].inc(x[0, 0])[[1, 1], [2, 2]].inc(1.0),
    "sums": lambda x: (
        x.sum(0) * x.sum(1)[:, None] + x.mean() + (x[None] * x[:, None]).sum((0, 2))[0]
    ),
    "extremes": lambda x: x.max(0) + x.min(1)[:, None] + x.max(),
    "truths": lambda x: x * (x > -1).all(0) + x * (x > 1).any(1)[:, None] + (x > 0).sum(),
    "running sums": lambda x: x.cumsum(0) * x.cumsum(1) + x.cumsum()[5],
    "products": lambda x: x @ x.T + DATA @ x[0] + (x[:, 0] @ DATA)[:3] + x[0] @ x[1],
    "batches": lambda x: (x[:, None] * DATA) @ (x[:, :, None] * x[:, None]),
    "a constant switch": lambda x: pt.switch(DATA > 0, x, pt.exp(x[0])),
    "diagonals": lambda x: pt.diag(x[0]) + pt.diagonal(x).sum() + pt.tril(x).sum(),
    "logs of sums": lambda x: pt.logaddexp(x, DATA) + pt.logsumexp(x, axis=1)[:, None],
    "inverses": lambda x: pt.linalg.inv(x[:, 1:] + 4 * np.eye(3)) * pt.linalg.det(x[:, :3]),
    "nothing": lambda x: pt.concatenate([x[:0].sum(0), pt.exp(x[0, :0]), x[:, :0] @ x[0, :0]]),
}
CALLING_BACK = {
    "a solve": lambda x: pt.linalg.solve(x @ x.T + np.eye(3), x[:, 0]),
    "an index that moves": lambda x: x[0][pt.searchsorted(np.array([-1.0, 0, 1]), x[1])],
    "a sort": lambda x: pt.sort(x, axis=1) * x.cumprod(1),
    "a lazy branch": lambda x: pytensor.ifelse(x[0, 0] > 0, x[1], x[2] ** 2),
}


@pytest.mark.parametrize("name", ON_ARRAYS | CALLING_BACK)
def test_arrays_and_their_gradients_are_pytensors(name):
    x = pt.dmatrix()
    output = (ON_ARRAYS | CALLING_BACK)[name](x)
    _, found, expected = as_written(x, output, DRAWS)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)

    total = pt.sum(pt.sin(output) * RNG.normal(size=expected.shape[1:]))
    function = Function(pm.Model(), [x], [total], [DATA], gradient=True)
    own = pytensor.function([x], total, mode=UNCOMPILED)
    for draw, slope in zip(DRAWS[:2], function(DRAWS)[1], strict=False):
        differences = approx_derivative(lambda flat: own(flat.reshape(3, 4)), draw.ravel())
        np.testing.assert_allclose(slope.ravel(), differences, rtol=1e-5, atol=1e-7)
    assert bool(function.program.callbacks) == (name in CALLING_BACK)


@pytest.mark.compiles
def test_a_batch_that_the_interpreter_lacks_is_one_call():
    x = pt.dmatrix()
    factors = pt.linalg.cholesky(x[:, :, None] * x[:, None] + np.eye(4))
    program, found, expected = as_written(x, factors, DRAWS)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert len(program.callbacks) == 1


@pytest.mark.parametrize("wrong", [lambda x: x @ x, pt.linalg.inv, lambda x: x + x.T])
def test_shapes_that_do_not_fit_never_reach_the_interpreter(wrong):
    x, tape = pt.dmatrix(), Tape(DATA.ravel())
    known = {x: Traced(tape.inputs.reshape(3, 4))}
    with pytest.raises(ValueError, match=r"3.*4|4.*3"):
        evaluate([wrong(x)], known, Arithmetic(tape, strong_zeros=False))


STEPS = [
    *(pt.add, pt.mul, pt.maximum, lambda x, y: pt.switch(x > y, x, DATA)),
    *(
        lambda x, y: pt.tanh(x[::-1]) - y[0],
        lambda x, y: x[1:].inc(y[:2]),
        lambda x, y: x.cumsum(0),
    ),
    *(lambda x, y: x * y.mean(1)[:, None], lambda x, y: pt.sin(x @ y.T) @ DATA),
]


@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(), st.integers()), max_size=15))
def test_no_result_is_overwritten_while_it_is_needed(steps):
    made = [x := pt.dmatrix()]
    for step, first, second in steps:
        made.append(step(made[first % len(made)], made[second % len(made)]))
    _, found, expected = as_written(x, made[-1] + made[len(made) // 2], DRAWS)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def test_the_branch_not_taken_leaves_the_gradient_finite():
    x = pt.dvector()
    total = pt.switch(x > 0, pt.sqrt(x) / x, x).sum()
    _, slopes = Function(pm.Model(), [x], [total], [np.ones(3)], gradient=True)([[-1.0, 0, 4]])
    np.testing.assert_allclose(slopes, [[1, 1, -1 / 16]])


def test_a_singular_matrix_has_no_inverse():
    x = pt.dmatrix()
    (inverse,) = Function(pm.Model(), [x], [pt.linalg.inv(x)], [np.eye(2)])(np.ones((1, 2, 2)))
    assert np.isnan(inverse).all()


def test_formulas_are_stabilised_as_pymc_would():
    x = pt.dscalar()
    function = Function(pm.Model(), [x], [pt.log(1 + pt.exp(x)), pt.log(1 - pt.sigmoid(x))], [0.0])
    np.testing.assert_allclose(function([800.0]), [[800], [-800]])


def test_threads_share_a_program():
    x = pt.dmatrix()
    program, _, _ = as_written(x, ON_ARRAYS["batches"](x), DRAWS)
    batches = RNG.normal(size=(8, 500, 3, 4))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal([*pool.map(program, batches)], [*map(program, batches)])


def test_what_cannot_be_done_is_refused_and_never_frozen():
    x = pt.dmatrix()
    with pytest.raises(UnsupportedError, match="a random draw"):
        Function(pm.Model(), [x], [x + pm.Normal.dist()], [DATA])
    positives = Function(pm.Model(), [x], [x[x > 0].sum()], [DATA])
    with pytest.raises(UnsupportedError, match="size depends on a parameter"):
        positives(DRAWS)
    element = Function(pm.Model(), [x], [x[0][x[0, 0].astype(int)]], [DATA])
    with pytest.raises(IndexError):
        element(np.full((1, 3, 4), 9.0))


@pytest.mark.parametrize(
    "output",
    [
        lambda x: pt.unique(pt.floor(x)).size,
        lambda x: (x[0] * pt.ones_like(pt.arange(0, x[1]))).sum(),
        lambda x: x[x > 1].sum(),
    ],
    ids=["only its size is used", "only its shape is used", "empty at first"],
)
def test_an_array_whose_size_moves_is_noticed_though_no_element_was_read(output):
    x = pt.dvector()
    function = Function(pm.Model(), [x], [output(x)], [np.array([0.2, 0.7])])
    (found,) = function([[0.3, 0.6]])
    assert found == output(x).eval({x: [0.3, 0.6]}, mode=UNCOMPILED)
    with pytest.raises(UnsupportedError, match="size depends on a parameter"):
        function([[0.3, 2.6]])


def test_an_operator_that_has_changed_its_meaning_is_noticed(monkeypatch):
    monkeypatch.setitem(scalars._FORMULAS, pytensor.scalar.Softplus, lambda do, x: x)
    x = pt.dmatrix()
    with pytest.raises(RuntimeError, match="disagree"):
        Function(pm.Model(), [x], [pt.softplus(x)], [DATA])
