import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.random import default_rng
from scipy import optimize, special, stats

import pmcstatus as pcs
from benchmarks.group_test import NULLS, OLD, SERO, YOUNG, Group, draw, rejection_rate
from benchmarks.group_test import with_hazard_ratio as faster
from pmcstatus.numerics import null_model
from pmcstatus.numerics.cells import Cells


def table(time, status, total, group):
    return pcs.CurrentStatusData(time, status, total, {"group": group})


def test_shared_times_give_the_mantel_haenszel_statistic():
    first, second, sizes = np.array([8, 20, 31]), np.array([24, 27, 9]), np.array([70, 40, 10])
    tables = stats.hypergeom(40 + sizes, first + second, 40)
    expected = (first - tables.mean()).sum() ** 2 / tables.var().sum()
    data = table([5, 10, 15] * 2, [*first, *second], [40, 40, 40, *sizes], list("aaabbb"))
    result = pcs.group_test(data)
    assert (result.statistic, result.df) == (pytest.approx(expected), 1)
    assert result.pvalue == pytest.approx(stats.chi2.sf(expected, 1))


def test_one_time_gives_pearson_s_statistic():
    positive, total = np.array([30, 45, 70]), np.array([100, 120, 140])
    pearson = stats.chi2_contingency([positive, total - positive]).statistic
    result = pcs.group_test(table([7] * 3, positive, total, list("abc")))
    assert (result.statistic, result.df) == (pytest.approx(pearson * 359 / 360), 2)


def test_other_times_give_the_score_test_of_a_logistic_spline():
    data = draw(
        [Group(SERO, YOUNG, 20, 500), Group(faster(SERO, 1.1), OLD, 20, 500)], default_rng(0)
    )
    group = data.covariates["group"].to_numpy()
    cells = Cells.unweighted(data.time, data.status, data.total)
    basis = null_model._spline_basis(cells)

    def score(design, coefficients):
        return design.T @ (data.status - data.total * special.expit(basis @ coefficients))

    fit = optimize.root(lambda b: score(basis, b), np.zeros(basis.shape[1])).x
    p, design = special.expit(basis @ fit), np.column_stack((basis, group))
    information = (design.T * (data.total * p * (1 - p))) @ design
    expected = score(design, fit) @ np.linalg.solve(information, score(design, fit))
    assert pcs.group_test(data).statistic == pytest.approx(expected, rel=0.01)


def test_pooling_neighbouring_times_hardly_moves_the_statistic(monkeypatch):
    data = draw([Group(SERO, YOUNG, 5000), Group(faster(SERO, 1.1), OLD, 5000)], default_rng(0))
    pooled = pcs.group_test(data).statistic
    monkeypatch.setattr(null_model, "_MAX_DISTINCT_TIMES", 10**6)
    assert pooled == pytest.approx(pcs.group_test(data).statistic, rel=0.02)


@pytest.mark.parametrize(
    "name", ["like mice, 96 and 48", pytest.param("unequal, 2 x 500", marks=pytest.mark.exhaustive)]
)
def test_size_under_unequal_inspection(name):
    assert 0.025 <= rejection_rate(NULLS[name], 500) <= 0.075


def test_power():
    assert rejection_rate([Group(SERO, YOUNG, 500), Group(faster(SERO, 2), OLD, 500)], 30) > 0.9


def test_one_surprising_subject_is_worth_only_its_probability():
    data = table([1, 2, 1], [100, 5000, 1], [10_000, 10_000, 1], list("aab"))
    result = pcs.group_test(data)
    assert result.statistic > 90
    # Redraws of the other subjects break the tie either way, which gives the mid-p value.
    assert result.pvalue == pytest.approx(0.01 / 2, rel=0.25)
    assert result == pcs.group_test(data) != pcs.group_test(data, rng=1)


@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1e6]))
def test_unit_order_labels_and_grouping_change_nothing(seed, unit):
    data = draw(NULLS["whole years, 2 x 100"], default_rng(seed))
    frame = data.covariates.assign(time=data.time * unit, status=data.status)
    rows = frame.groupby(["time", "group"])["status"].agg(["sum", "size"]).reset_index()[::-1]
    other = table(rows["time"], rows["sum"], rows["size"], -rows["group"].to_numpy())
    expected = pytest.approx(pcs.group_test(data).statistic, rel=1e-5, abs=1e-8)
    assert pcs.group_test(other, dispersion=1).statistic == expected


def test_outcomes_that_time_separates_give_no_evidence():
    time = np.arange(1.0, 41.0)
    assert pcs.group_test(table(time, time > 20, None, ["a", "b"] * 20)).pvalue > 0.2


def test_a_group_seen_only_where_nothing_varies_is_reported():
    data = table([1, 2, 1, 2, 1], [0, 20, 0, 30, 0], [50] * 5, list("aabbc"))
    with pytest.warns(pcs.PmcstatusWarning, match="only 1 of the 2 differences"):
        assert pcs.group_test(data).df == 1


@pytest.mark.parametrize(
    ("time", "status", "group", "message"),
    [
        ([1, 2, 3, 4], [1, 2, 3, 4], "aaaa", "two or more groups"),
        ([1, 2, 1, 2], [0, 0, 0, 0], "aabb", "same outcome"),
        ([1, 2, 3, 4], [100, 200, 300, 400], "aabb", "group='a' was inspected from time 1 to 2"),
        ([1, 2, 3, 4], [100, 200, 300, 400], "abab", "round them to common values"),
    ],
)
def test_groups_that_cannot_be_compared_are_refused(time, status, group, message):
    with pytest.raises(ValueError, match=message):
        pcs.group_test(table(time, status, [500] * 4, list(group)))


@pytest.mark.parametrize("shared_times", [True, False])
def test_memory_grows_with_the_rows_and_not_with_rows_times_groups(shared_times):
    rng, groups, rows = default_rng(0), 300, 12_000
    time = np.arange(rows) // groups + (0 if shared_times else rng.random(rows))
    data = table(time, rng.binomial(20, (time + 5) / 50), [20] * rows, np.arange(rows) % groups)
    tracemalloc.start()
    result = pcs.group_test(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.df == groups - 1
    assert result.pvalue > 0.001
    assert peak < 8 * rows * groups


def test_too_many_groups_are_refused():
    with pytest.raises(ValueError, match="groups of by must be at most 2,500"):
        pcs.group_test(table([1, 2] * 2501, [0, 1] * 2501, None, np.arange(5002) // 2))
