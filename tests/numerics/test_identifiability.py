import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.identifiability import collinear, separating


def subjects(positive):
    return Cells.unweighted(np.ones(positive.size), positive, np.ones(positive.size))


@settings(max_examples=300)
@given(
    st.integers(0, 10**6),
    st.integers(6, 200),
    st.integers(0, 3),
    st.integers(2, 8),
    st.floats(0, 8),
)
def test_separation_is_found_where_a_linear_programme_finds_it(seed, n, numbers, levels, effect):
    rng = np.random.default_rng(seed)
    columns = np.hstack(
        (rng.normal(size=(n, numbers)), np.eye(levels)[rng.integers(0, levels, n), 1:])
    )
    positive = rng.logistic(size=n) < effect * columns @ rng.normal(size=columns.shape[1])
    assume(positive.std() > 0 and not collinear(subjects(positive), columns).any())
    signed = np.column_stack((np.ones(n), columns)) * np.where(positive, 1, -1)[:, None]
    best = linprog(-signed.sum(axis=0), -signed, np.zeros(n), bounds=(-1, 1))
    assert separating(subjects(positive), columns).any() == (-best.fun > 1e-6)


def test_one_small_level_among_many_subjects_is_named_alone():
    rng = np.random.default_rng(0)
    level, positive = rng.integers(0, 10, 100_000), rng.random(100_000) < 0.3
    level[:3], positive[:3] = 10, True
    columns = np.eye(11)[level, 1:]
    assert separating(subjects(positive), columns).tolist() == [False] * 9 + [True]
    positive[0] = False
    assert not separating(subjects(positive), columns).any()
