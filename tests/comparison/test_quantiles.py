import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pmcstatus as pcs
from pmcstatus.comparison.inversion import invert_interval, invert_rows
from pmcstatus.results import build_result, result_attrs

TIMES = np.linspace(0, 10, 101)


def result(cdf, margin=0.1, times=TIMES, method="smle", **limits):
    variables = {"cdf": cdf, "cdf_lower": cdf - margin, "cdf_upper": cdf + margin} | limits
    attrs = result_attrs(method, n=10, fingerprint="abc", ci_prob=0.9)
    return build_result(times, variables, attrs, "age")


def triple(table):
    return [table[name].item() for name in ("quantile", "quantile_lower", "quantile_upper")]


def test_matches_the_inverse_of_a_known_cdf():
    truth, probs = stats.gamma(3), np.array([0.25, 0.5, 0.75])
    table = pcs.quantiles(result(truth.cdf(TIMES)))
    np.testing.assert_allclose(table["quantile"], truth.ppf(probs), atol=1e-3)
    np.testing.assert_allclose(table["quantile_lower"], truth.ppf(probs - 0.1), atol=1e-3)
    np.testing.assert_allclose(table["quantile_upper"], truth.ppf(probs + 0.1), atol=1e-3)
    assert table.attrs["ci_prob"] == 0.9
    assert table["quantile"].attrs["long_name"] == "age"


def test_order_and_repeats_of_times_change_nothing():
    fit = result(TIMES / 10)
    shuffled = fit.isel(time=np.random.default_rng(0).permutation(202) % 101)
    xr.testing.assert_identical(pcs.quantiles(shuffled), pcs.quantiles(fit))


def test_limits_that_widen_again_in_sparse_tails_do_not_widen_the_interval():
    cdf = TIMES / 10
    lower, upper = np.where(TIMES > 9, 0, cdf - 0.1), np.where(TIMES < 1, 1, cdf + 0.1)
    table = pcs.quantiles(result(cdf, cdf_lower=lower, cdf_upper=upper), 0.5)
    assert triple(table) == pytest.approx([5, 4, 6])


def test_the_npmle_is_a_step_function():
    cdf = np.where(TIMES < 4.25, 0.2, 1 - 0.5 - 1e-16)
    assert triple(pcs.quantiles(result(cdf, method="npmle"), 0.35)) == pytest.approx(
        [4.3, 4.2, 4.3]
    )
    assert pcs.quantiles(result(cdf, method="npmle"), 0.5)["quantile"].item() == pytest.approx(4.3)


@pytest.mark.parametrize(("prob", "lower"), [(0.55, 9), (0.7, 10)])
def test_a_quantile_never_reached(prob, lower):
    with pytest.warns(pcs.PmcstatusWarning, match=f"never reaches {prob}"):
        table = pcs.quantiles(result(TIMES / 20), prob)
    assert triple(table) == pytest.approx([np.nan, lower, np.inf], nan_ok=True)


def test_mass_at_zero_gives_the_quantile_zero():
    assert triple(pcs.quantiles(result(0.4 + TIMES / 20), 0.35)) == pytest.approx([0, 0, 1])


def test_a_quantile_before_a_late_first_time_is_not_made_up():
    with pytest.warns(pcs.PmcstatusWarning, match="already above 0.25"):
        table = pcs.quantiles(result(0.4 + TIMES / 20, times=TIMES + 9), 0.25)
    assert triple(table) == pytest.approx([np.nan, 0, 9], nan_ok=True)


def test_a_coarse_grid_warns():
    with pytest.warns(pcs.PmcstatusWarning, match="too coarse"):
        pcs.quantiles(result(TIMES / 10).isel(time=[10, 40, 90]), 0.5)


def test_no_interval_gives_nan_limits():
    table = pcs.quantiles(result(TIMES / 10)[["cdf"]], 0.5)
    assert triple(table) == pytest.approx([5, np.nan, np.nan], nan_ok=True)


def test_methods_and_groups_are_inverted_each_in_its_own_way():
    def grouped(method):
        parts = [result(cdf, method=method) for cdf in (TIMES / 10, TIMES / 5, TIMES * np.nan)]
        return xr.concat(parts, "sex").assign_coords(sex=["m", "f", "unfitted"])

    curves = pcs.compare({"smooth": grouped("smle"), "steps": grouped("npmle")})
    table = pcs.quantiles(curves, 0.505)["quantile"]
    assert table.dims == ("method", "sex", "prob")
    np.testing.assert_allclose(table[..., 0], [[5.05, 2.525, np.nan], [5.1, 2.6, np.nan]])
    one = pcs.quantiles(curves.sel({"method": "steps", "sex": "f"}), 0.505)
    assert one["quantile"].item() == pytest.approx(2.6)


@pytest.mark.parametrize("count", [3, 4000])
def test_each_draw_is_inverted(count):
    shapes, scales = np.random.default_rng(0).lognormal([[0.5], [0]], [[0.5], [2]], (2, count))
    probs, shapes, scales = np.array([0.01, 0.5, 0.99]), shapes[:, None], scales[:, None]
    found = invert_rows(lambda t: (t / scales) ** shapes, probs, (0, np.inf), 3.0)
    expected = stats.weibull_min(shapes, scale=scales).ppf(probs)
    assert np.quantile(np.abs(found / expected - 1), 0.95) < (1e-5 if count == 3 else 0.01)


def test_a_quantile_before_the_first_inspection_is_nan_and_below_it():
    data = pcs.CurrentStatusData(np.arange(1, 11), [15, 17, 17, 17, 18] * 2, [20] * 10)
    with pytest.warns(pcs.PmcstatusWarning, match="already above 0.5"):
        table = pcs.quantiles({"smooth": pcs.smle(data), "steps": pcs.npmle(data)}, 0.5)
    for method in range(2):
        assert triple(table.isel(method=method)) == pytest.approx([np.nan, 0, 1], nan_ok=True)


def test_each_group_has_its_own_first_inspection():
    time, site = np.r_[1:11, 2:12], np.repeat(["early", "late"], 10)
    data = pcs.CurrentStatusData(time, [90] * 20, [100] * 20, {"site": site})
    with pytest.warns(pcs.PmcstatusWarning, match="already above"):
        table = pcs.quantiles(pcs.smle(data, by="site"), 0.5)
    assert table["quantile_upper"].values.ravel().tolist() == [1, 2]


@given(st.integers(0, 1000))
def test_the_npmles_quantiles_and_limits_are_inspection_times(seed):
    rng = np.random.default_rng(seed)
    length, sex = rng.integers(20, 71, 600), rng.integers(0, 2, 600)
    data = pcs.CurrentStatusData(length, rng.logistic(41, 3, 600) < length, None, {"sex": sex})
    exact = pcs.npmle(data, np.arange(20, 71), by="sex")
    table = pcs.quantiles(pcs.npmle(data, by="sex"), 0.5).squeeze("prob")
    reached = exact["cdf"] >= 0.5 - 1e-12
    np.testing.assert_array_equal(table["quantile"], reached.idxmax("time"))
    for name in ("quantile_lower", "quantile_upper"):
        assert np.isin(table[name], length).all()
    np.testing.assert_array_equal(
        table["quantile_upper"], (exact["cdf_lower"] >= 0.5).idxmax("time")
    )


@given(st.integers(0, 10_000), st.floats(0.01, 0.99), st.booleans())
def test_the_interval_holds_the_estimate_whatever_the_limits_do(seed, prob, is_step):
    rng = np.random.default_rng(seed)
    cdf = np.r_[0, np.sort(rng.random(99)), 1]
    lower, upper = cdf - rng.random(101) / 3, cdf + rng.random(101) / 3
    inverse = invert_interval(TIMES, cdf, lower, upper, prob, is_step)
    assert inverse.lower <= inverse.estimate <= inverse.upper


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probs": 50}, "probs must be strictly between 0 and 1, got 50"),
        ({"probs": []}, "probs must hold at least one"),
        ({"ci_prob": 0.5}, "ci_prob must be the result's own, 0.9"),
        ({"fit": [1, 2]}, "fit must be a result .* got list"),
        ({"fit": xr.Dataset({"a": 1})}, "fit must be a result with one cdf"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        pcs.quantiles(**{"fit": result(TIMES / 10)} | arguments)


def test_a_draw_that_starts_above_the_level_crosses_at_an_unknown_time_unless_that_is_0():
    def inverses(start):
        def cumulative_hazard(times):
            return np.log(2) * (np.array([[1.5], [0.5], [0]]) + (times - start) / 4)

        return invert_rows(cumulative_hazard, np.array([0.5]), (start, start + 3), 1).ravel()

    assert inverses(14) == pytest.approx([-np.inf, 16, np.inf])
    assert inverses(0) == pytest.approx([0, 2, np.inf])
