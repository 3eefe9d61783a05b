"""Numbers at the edges: no events, separation, rates of 0 and quantiles outside the data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pmcstatus as pcs
from benchmarks.edges import coverage_of_a_rate
from pmcstatus import PmcstatusWarning
from pmcstatus.base.alerts import collect_warnings


@pytest.fixture
def read(shared):
    def read(name, time="age", status="pos", **more):
        path = shared / "inputs" / f"{name}.csv"
        return pcs.read(path, time=time, status=status, total="n", **more)

    return read


def quietly(function, *arguments, **keywords):
    with collect_warnings():
        return function(*arguments, **keywords)


def triple(table, name):
    return np.array([table[name + end].values.squeeze() for end in ("", "_lower", "_upper")])


@pytest.mark.parametrize(("name", "factor"), [("two_strains", 100), ("two_strains_1000", 1000)])
def test_strains_of_unlike_doses(read, name, factor):
    data = read(name, "dose", "dead")
    table = pcs.quantiles(
        pcs.mle(data, "lognormal", by="strain"), [0.5, 0.99], data=data, versus="lab"
    )
    lab, field = (table.sel(strain=x) for x in ("lab", "field"))
    assert lab["quantile"].values == pytest.approx([1, 3.05], rel=2e-3)
    assert triple(field, "quantile") == pytest.approx(factor * triple(lab, "quantile"), rel=3e-3)
    assert field["ratio"].values == pytest.approx(factor, rel=1e-3)
    assert np.all((field["ratio_lower"] < 0.9 * factor) & (field["ratio_lower"] > 0.6 * factor))
    for fit in (pcs.smle(data, by="strain"), pcs.mle(data, "spline", by="strain")):
        medians = pcs.quantiles(fit, 0.5).sel(strain=["lab", "field"])
        found = triple(medians, "quantile") / [1, factor]
        assert found[0] == pytest.approx(1, rel=0.15)
        assert np.all((found[1] > 0.7) & (found[1] < 1) & (found[2] > 1) & (found[2] < 1.5))


@pytest.mark.parametrize("method", ["logistic", "spline", "smle", "msle", "npmle"])
def test_the_tabulated_times_do_not_move_a_quantile(method, tmp_path):
    data = pcs.datasets.load("menarche")
    fit = getattr(pcs, method, lambda data, times: pcs.mle(data, method, times))
    fit(data, [10, 17]).to_netcdf(tmp_path / "fit.nc")
    found = pcs.quantiles(xr.load_dataset(tmp_path / "fit.nc"))
    xr.testing.assert_allclose(found, pcs.quantiles(fit(data, None)))
    assert found["quantile"].sel(prob=0.5) == pytest.approx(
        13.33 if method == "npmle" else 13, abs=0.1
    )


@pytest.mark.parametrize("method", ["logistic", "spline", "smle"])
def test_a_result_that_kept_only_its_grid_says_so_or_uses_the_data(method):
    data = pcs.datasets.load("menarche")
    fit = pcs.smle(data) if method == "smle" else pcs.mle(data, method)
    earlier = fit.assign_attrs(pmcstatus_version="0.1.0")
    earlier.attrs = {k: x for k, x in earlier.attrs.items() if k not in ("region", "traced_cdf")}
    with pytest.warns(PmcstatusWarning, match="read off the fit's grid"):
        pcs.quantiles(earlier)
    found = pcs.quantiles(earlier.isel(time=[20, 180]), data=data)
    xr.testing.assert_allclose(found, pcs.quantiles(fit))


@pytest.mark.parametrize("method", [pcs.smle, lambda *x: pcs.mle(x[0], "logistic", x[1])])
def test_results_that_were_joined_do_not_share_the_first_ones_quantiles(method):
    data, times = pcs.datasets.load("menarche"), np.linspace(10.5, 17, 150)
    later = pcs.CurrentStatusData(data.time + 1, data.status, data.total)
    both = xr.concat([method(x, times) for x in (data, later)], "site", data_vars="all")
    medians = pcs.quantiles(both, 0.5)["quantile"].values.ravel()
    assert medians == pytest.approx([13, 14], abs=0.05)


def test_a_familys_quantile_outside_the_data_is_given_and_marked(read):
    with pytest.warns(PmcstatusWarning, match="for 0.95 is extrapolated"):
        table = pcs.quantiles(
            pcs.mle(read("ld95_past_data", "dose", "dead"), "lognormal"), [0.5, 0.95]
        )
    assert table["extrapolated"].values.tolist() == [False, True]
    ld95, lower, upper = triple(table.sel(prob=0.95), "quantile")
    assert ld95 == pytest.approx(13.89, abs=0.005)
    assert 10 < lower < ld95 < upper < 25

    fit = pcs.mle(read("l05_before_data", "length", "mature"), "logistic")
    with pytest.warns(PmcstatusWarning, match="for 0.05 is extrapolated"):
        table = pcs.quantiles(fit, [0.05, 0.5])
    assert table["quantile"].sel(prob=0.05) == pytest.approx(35.67, abs=0.005)
    for found in (
        triple(table.sel(prob=0.5), "quantile"),
        triple(fit.isel(parameter=0), "estimate"),
    ):
        assert found == pytest.approx([43.98, 42.14, 45.55], abs=0.01)


def test_medians_under_separation_are_known_only_to_lie_between_two_doses(read):
    data = read("separated_groups", "dose", "dead")
    with pytest.warns(PmcstatusWarning, match="separation in time"):
        fit = pcs.mle(data, "logistic", by="group")
    row = pcs.quantiles(fit, 0.5, data=data, versus="B").sel(group="A")
    assert triple(row, "quantile") == pytest.approx([np.nan, 2, 8], abs=0.02, nan_ok=True)
    assert triple(row, "difference") == pytest.approx([np.nan, -6, 4], abs=0.2, nan_ok=True)
    assert row["pvalue"].item() > 0.9


def test_a_survey_with_no_positives_has_the_mid_p_limit(read):
    data = read("all_negative")
    fit, most = pcs.mle(data, "constant", [4]), -np.log(0.05) / 1650
    for found in (
        triple(fit, "estimate"),
        triple(fit, "hazard"),
        triple(pcs.mean_hazard(fit, data, [1, 7]), "mean_hazard"),
    ):
        assert found == pytest.approx([0, 0, most], rel=2e-3)
    with pytest.warns(PmcstatusWarning, match="never reaches 0.5"):
        median = triple(pcs.quantiles(fit, 0.5), "quantile")
    assert median == pytest.approx([np.nan, np.log(2) / most, np.inf], rel=2e-3, nan_ok=True)


@pytest.mark.parametrize("family", ["constant", "weibull", "logistic", "spline", "smle", "msle"])
@pytest.mark.parametrize("positives", [0, 1, 799, 800])
def test_a_prevalence_of_few_events_has_about_the_limits_of_its_count(family, positives):
    counts = np.diff(np.clip(np.arange(9) * 100 - (800 - positives), 0, None))
    counts = np.roll(counts, -3) if positives == 1 else np.roll(counts, 3)
    data = pcs.CurrentStatusData(np.arange(8) + 5.5, counts, [100] * 8)
    method = getattr(pcs, family, lambda data: pcs.mle(data, family))
    found = triple(pcs.prevalence(quietly(method, data), data), "prevalence")
    exact = np.array([positives / 800, *stats.binomtest(positives, 800).proportion_ci()])
    found, exact = (
        (found, exact) if positives < 400 else (1 - found[[0, 2, 1]], 1 - exact[[0, 2, 1]])
    )
    if family != "constant" or positives != 799:  # whose one negative should be among the young
        assert found[0] == pytest.approx(exact[0], abs=4e-4)
    assert found[1] <= found[0] < found[2]
    assert 0.6 * exact[2] < found[2] < 1.4 * exact[2]


@pytest.mark.parametrize("method", ["constant", "weibull", "spline", "smle"])
def test_a_group_that_is_all_positive_has_a_lower_limit_and_no_upper_one(method):
    ages, site = np.tile(np.arange(1.0, 9), 2), np.repeat(["full", "other"], 8)
    positive = np.append([10] * 8, [1, 3, 4, 5, 6, 7, 7, 8])
    data = pcs.CurrentStatusData(ages, positive, [10] * 16, {"site": site})
    with collect_warnings():
        fit = pcs.smle(data, by="site") if method == "smle" else pcs.mle(data, method, by="site")
        rate, lower, upper = triple(pcs.mean_hazard(fit, data, [0, 5]).isel(site=0), "mean_hazard")
    assert np.isnan(rate)
    assert 0.4 < lower < 2
    assert upper == np.inf


def test_a_period_with_a_rate_of_0_has_the_limits_of_its_ages(read):
    data = read("flat_stretch", survey_year=2020)
    by_year = quietly(pcs.mle, data, "constant", calendar=[1990, 2000, 2010])
    by_age = quietly(pcs.mle, data, "piecewise", breaks=[10, 20, 30])
    expected = triple(by_age, "estimate")[:, ::-1]
    assert expected[:, 2] == pytest.approx([0, 0, 0.022], abs=5e-4)
    rates = pcs.mean_hazard(by_year, data, [1981, 1990, 2000, 2010, 2020], over="year")
    yearly = by_year.sel(year=[1985, 1995, 2005, 2015])
    for found in (triple(rates, "mean_hazard"), triple(yearly, "yearly_hazard")):
        assert found == pytest.approx(expected, rel=0.01, abs=1e-9)


@pytest.mark.parametrize("method", [None, "constant", "weibull", "spline", "smle"])
def test_a_small_site_with_no_positives_shows_no_difference(read, method):
    data = read("small_site")
    with collect_warnings():
        fit = method and (
            pcs.smle(data, by="site") if method == "smle" else pcs.mle(data, method, by="site")
        )
        row = pcs.prevalence(fit, data, versus="large").sel(site="small")
    assert row["pvalue"].item() > 0.3
    assert row["difference_lower"] < 0 < 0.05 < row["difference_upper"]
    assert row["ratio_lower"] < 1 < 3 < row["ratio_upper"] < 25


def test_a_fitted_pvalue_is_the_likelihood_ratio_tests():
    ages = np.tile(np.arange(1.0, 9), 2)
    counts = [0, 1, 0, 2, 1, 3, 2, 4, 2, 1, 4, 5, 3, 7, 6, 9]
    data = pcs.CurrentStatusData(ages, counts, [20] * 16, {"site": np.repeat(["a", "b"], 8)})
    apart, together = pcs.mle(data, "constant", by="site"), pcs.mle(data, "constant")
    expected = stats.chi2(1).sf(2 * (apart["log_likelihood"] - together["log_likelihood"]))
    for table in (
        pcs.mean_hazard(apart, data, [0, 5], versus="a"),
        quietly(pcs.quantiles, apart, 0.3, data=data, versus="a"),
    ):
        assert table["pvalue"].sel(site="b").item() == pytest.approx(expected, rel=0.02)


def test_a_constant_rate_is_covered_with_few_events():
    assert min(coverage_of_a_rate(np.arange(0.5, 10.01, 0.02))) >= 0.91


@pytest.mark.parametrize("family", [None, "constant"])
def test_a_small_group_rejects_a_true_null_rarely(family):
    """Sum over the counts of 20 and of 800 subjects, at a prevalence of 2%."""
    size = 0
    for small in range(4):
        for large in range(7, 28, 2):  # Each stands for the next too, whose p-value is higher.
            sites = {"site": ["small", "large", "large"]}
            data = pcs.CurrentStatusData([5, 5, 5.01], [small, large, 0], [20, 799, 1], sites)
            fit = family and pcs.mle(data, family, [5], by="site")
            pvalue = pcs.prevalence(fit, data, versus="large")["pvalue"].sel(site="small").item()
            chance = stats.binom.pmf([large, large + 1], 800, 0.02).sum()
            size += (pvalue >= 0.05) * stats.binom.pmf(small, 20, 0.02) * chance
    assert 1 - size <= 0.07


def test_a_restricted_mean_lies_within_its_end():
    ages = np.arange(1.0, 11)
    data = pcs.CurrentStatusData(ages, [0, 0, 0, 0, 3, 12, 18, 20, 20, 20], [20] * 10)
    for fit in (pcs.smle(data), pcs.msle(data), pcs.npmle(data), pcs.mle(data, "spline")):
        mean, lower, upper = triple(pcs.mean_time(fit, data, 4), "mean_time")
        assert 3.6 < lower < mean <= upper <= 4


def two_groups(positive, total):
    counts, totals = [10, 18, 33, 55, 80] + [positive] * 5, [100] * 5 + [total] * 5
    return pcs.CurrentStatusData([1, 2, 4, 8, 16] * 2, counts, totals, {"g": [*"aaaaabbbbb"]})


@pytest.mark.parametrize(("positive", "total"), [(0, 20), (20, 20), (1, 1), (0, 1), (3, 10)])
def test_every_number_tests_two_equal_rates_alike(positive, total):
    data = two_groups(positive, total)
    with collect_warnings():
        fit = pcs.mle(data, "constant", [4], by="g", dispersion=1)
        tables = [
            pcs.mean_hazard(fit, data, [0, 4], versus="a"),
            pcs.quantiles(fit, 0.5, data=data, versus="a"),
            pcs.mean_time(fit, data, 10, versus="a"),
        ]
        ratio = 2 * (fit["log_likelihood"] - pcs.mle(data, "constant")["log_likelihood"]).item()
    z = [stats.norm.isf(x["pvalue"].sel(g="b").item() / 2) for x in tables]
    assert z == pytest.approx([z[0]] * 3, rel=0.01)
    # With one outcome, the mid-P correction makes the test more cautious than the plain ratio.
    least = 0.99 if 0 < positive < total else 0.75
    assert least * ratio**0.5 < z[0] < 1.01 * ratio**0.5


@pytest.mark.parametrize("method", [partial(pcs.mle, family="spline"), pcs.smle])
def test_a_smooth_curve_of_one_outcome_is_not_bounded_away_from_it(method):
    with collect_warnings():
        none, every = (pcs.CurrentStatusData([1, 2, 4, 8, 16], [x] * 5, [20] * 5) for x in (0, 20))
        fit = method(none)
        assert fit["cdf_lower"].max() == 0
        assert pcs.mean_hazard(fit, none, [0, 4])["mean_hazard_lower"] == 0
        assert triple(pcs.quantiles(fit, 0.5), "quantile")[1:].tolist() == [16, np.inf]
        fit = method(every)
        assert fit["cdf_upper"].min() == 1
        assert not np.isfinite(pcs.mean_hazard(fit, every, [0, 1, 2])["mean_hazard_upper"]).any()
        assert pcs.reproduction_number(fit, every, 70)["r0_upper"] == np.inf
        assert pcs.reproduction_number(pcs.mle(every, "constant"), every, 70)["r0_upper"] == np.inf


def test_a_standard_population_may_be_older_than_the_first_round():
    ages, counts = [5, 15, 25, 35, 5, 15, 25, 38], [20, 50, 70, 80, 15, 40, 60, 80]
    data = pcs.CurrentStatusData(ages, counts, [100] * 8, survey_year=[2010] * 4 + [2020] * 4)
    fit = quietly(pcs.mle, data, "constant", [5, 38], calendar=[2000])
    by_age = fit["prevalence"].mean("survey_year")  # It skips the round that has no such cohort.
    found = pcs.prevalence(fit, data, population=pd.Series([3, 1], [5, 38]))
    assert found["prevalence"].item() == pytest.approx(np.average(by_age, weights=[3, 1]))


def test_quantiles_do_not_mix_levels():
    data = two_groups(3, 10)
    fits = {str(x): quietly(pcs.mle, data, "constant", ci_prob=x) for x in (0.95, 0.5)}
    with pytest.raises(ValueError, match="same ci_prob"):
        pcs.quantiles(fits)


def test_fits_with_and_without_covariates_are_compared():
    data = two_groups(3, 10)
    fits = {x: quietly(pcs.mle, data, x, covariates="g") for x in ("constant", "weibull")}
    ratios = quietly(pcs.compare, fits | {"SMLE": quietly(pcs.smle, data)})["hazard_ratio"]
    assert ratios.sel({"method": "weibull"}).item() == fits["weibull"]["hazard_ratio"].item()
    with pytest.raises(ValueError, match="'g' twice"):
        pcs.prevalence(fits, data, at={"g": "a", "G": "b"})


@pytest.mark.parametrize("family", ["logistic", "lognormal", "weibull"])
def test_a_curve_may_leap_just_at_the_last_negative_dose(family):
    data = pcs.CurrentStatusData([1, 2, 8, 16], [0, 0, 10, 10], [10] * 4)
    fit = quietly(pcs.mle, data, family, [1, 2])
    for name in ("density_upper", "hazard_upper"):
        assert fit[name][0] < 1 < fit[name][1] == np.inf
