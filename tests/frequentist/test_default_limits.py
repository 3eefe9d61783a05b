"""Dispersed counts, age groups and validation counts, in the methods that have no model."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pmcstatus as pcs
from benchmarks.default_limits import CATALYTIC, GROUPS, WITHIN, holds, rejects, schools, width
from pmcstatus.frequentist.restored import restore

METHODS = pytest.mark.parametrize("fit", [pcs.npmle, pcs.smle, pcs.msle])
SCHOOLS, TIMES = schools(np.random.default_rng(0), 48, 0.05, 2), [3.5, 6.5, 9.5]
AGES = np.arange(20) + 0.5
COUNTS = {"sensitivity": (90, 100), "specificity": (190, 200)}


def expected_counts(chance, size, **more):
    time = np.resize(AGES, np.size(chance))
    return pcs.CurrentStatusData(time, np.round(size * chance), np.full(time.size, size), **more)


def grouped(cdf, edges, size):
    bounds = np.column_stack((edges[:-1], edges[1:]))
    positive = np.round(size * cdf(bounds[:, :1] + np.diff(bounds) * WITHIN).mean(axis=1))
    return pcs.CurrentStatusData(bounds.mean(1), positive, 0 * positive + size, bounds=bounds)


def reopened(result, folder):
    result.to_netcdf(folder / "fit.nc")
    return xr.load_dataset(folder / "fit.nc")


def test_the_dispersion_is_about_the_true_one():
    rng = np.random.default_rng(1)
    found = [pcs.npmle(schools(rng, 48, 0.05), [5]).attrs["dispersion"] for _ in range(40)]
    assert np.mean(found) == pytest.approx(1 + 79 * 0.05, rel=0.1)


@METHODS
def test_dispersion_widens_limits_and_draws_and_leaves_estimates(fit):
    wide, plain = fit(SCHOOLS, TIMES), fit(SCHOOLS, TIMES, dispersion=1)
    same = [name for name in wide if name.endswith(("cdf", "density", "hazard", "bandwidth"))]
    xr.testing.assert_equal(wide[same], plain[same])
    root = wide.attrs["dispersion"] ** 0.5
    assert root > 1.7
    assert width(wide, "cdf") / width(plain, "cdf") == pytest.approx(root, rel=0.25)
    one, other = (pcs.to_arviz(x, SCHOOLS)["posterior"]["cdf"].std("draw") for x in (wide, plain))
    assert (one / other).mean().item() == pytest.approx(root, rel=0.25)
    one, other = (pcs.mean_hazard(x, SCHOOLS, [2, 10]) for x in (wide, plain))
    assert one["mean_hazard"] == other["mean_hazard"]
    assert (one["mean_hazard_se"] / other["mean_hazard_se"]).item() == pytest.approx(root)


@pytest.mark.parametrize("interval", ["plugin", "bootstrap"])
def test_a_given_dispersion_scales_every_interval_and_band(interval):
    wide, plain = (
        pcs.smle(SCHOOLS, TIMES, interval=interval, band=True, dispersion=x) for x in (4, 1)
    )
    for name in ("cdf", "cdf_band"):
        assert width(wide, name) / width(plain, name) == pytest.approx(2, rel=0.15)


def test_groups_keep_their_dispersion_and_a_result_without_one_is_binomial(tmp_path):
    fit = reopened(pcs.smle(SCHOOLS, TIMES, by="group"), tmp_path)
    rates = pcs.mean_hazard(fit, SCHOOLS, [2, 10])["mean_hazard_se"]
    for label, part in SCHOOLS.split("group").items():
        alone = pcs.mean_hazard(pcs.smle(part, TIMES, dispersion=1), part, [2, 10])
        ratio = (rates.sel(group=label) / alone["mean_hazard_se"]).item()
        assert ratio**2 == pytest.approx(fit.attrs["dispersion"])
        assert ratio > 1.5
    earlier, plain = (pcs.smle(SCHOOLS, TIMES, dispersion=x) for x in ("auto", 1))
    del earlier.attrs["dispersion"], earlier.attrs["dispersion_df"]
    xr.testing.assert_equal(pcs.prevalence(earlier, SCHOOLS), pcs.prevalence(plain, SCHOOLS))


def test_the_direct_estimate_follows_the_dispersion():
    wide, plain = (pcs.prevalence(None, SCHOOLS, dispersion=x) for x in ("auto", 1))
    assert wide.attrs["dispersion"] == pcs.npmle(SCHOOLS).attrs["dispersion"]
    ratio = (wide["prevalence_se"] / plain["prevalence_se"]).item()
    assert ratio == pytest.approx(wide.attrs["dispersion"] ** 0.5)


def test_the_test_of_groups_keeps_its_level_on_dispersed_counts():
    rng = np.random.default_rng(2)
    assert sum(rejects(rng, 48, 2)["rejected"] for _ in range(100)) <= 10


def test_neither_crossing_curves_nor_a_fall_count_as_dispersion():
    crossing = np.append(CATALYTIC(AGES), stats.norm(8, 3).cdf(AGES))
    data = expected_counts(crossing, 500, covariates={"group": np.repeat(["a", "b"], 20)})
    assert pcs.group_test(data).dispersion == 1 < pcs.npmle(data).attrs["dispersion"]
    falling = expected_counts(0.6 * np.sin(AGES / 7), 500)
    assert pcs.prevalence(None, falling).attrs["dispersion"] == 1
    with pytest.warns(pcs.PmcstatusWarning, match="falls"):
        pcs.smle(falling)


@METHODS
def test_limits_hold_the_cdf_between_wide_age_groups_and_up_to_their_end(fit):
    cdf, edges, size, _ = GROUPS["rate 0.15, 5 groups of 4,000"]
    data, times = grouped(cdf, edges, size), np.array([2.5, 5, 10, 15])
    assert holds(fit(data, times), "cdf", cdf(times)).all()
    whole = fit(data)
    assert whole["time"][-1] == 80
    assert whole["cdf"].notnull().all()
    rates = pcs.mean_hazard(whole, data, [0, 5, 15])
    assert holds(rates, "mean_hazard", 0.15).all()
    shares = pcs.prevalence(whole, data, [0, 5, 15])["prevalence"]
    np.testing.assert_allclose(shares, data.status[:2] / size, atol=0.003)


def test_a_smoother_predicts_an_age_group_by_its_mean():
    cdf, edges, size, _ = GROUPS["rate 0.15, 5 groups of 4,000"]
    data = grouped(cdf, edges, size)
    restored, cells = restore(pcs.smle(data), data), data.cells
    resampled = restored.resampled_cdf(cells.time, 200, 0).mean(axis=0)
    for predicted in (restored.cdf(cells, cells.time), resampled):
        np.testing.assert_allclose(predicted, data.status / size, atol=0.008)  # midpoints: 0.02


def test_the_npmle_takes_a_single_year_at_its_midpoint_unless_the_curve_bends_there():
    gentle = grouped(CATALYTIC, np.arange(21), 100)
    exact = pcs.CurrentStatusData(gentle.time, gentle.status, gentle.total)
    xr.testing.assert_equal(pcs.npmle(gentle, AGES), pcs.npmle(exact, AGES))
    steep = stats.logistic(3, 0.4).cdf
    fit = pcs.npmle(grouped(steep, np.arange(9), 5000), AGES[1:4])
    assert holds(fit, "cdf", steep(AGES[1:4])).all()


def test_direct_limits_from_validation_counts_are_about_those_of_the_delta_method():
    data = pcs.CurrentStatusData([1], [1600], [4000])
    found = pcs.prevalence(None, data, sensitivity=(900, 1000), specificity=(1900, 2000))
    share = 0.35 / 0.85  # Rogan and Gladen (1978)
    se = np.sqrt(0.24 / 4000 + share**2 * 0.09 / 1000 + (1 - share) ** 2 * 0.0475 / 2000) / 0.85
    assert found["prevalence"].item() == pytest.approx(share)
    assert found["prevalence_se"].item() == pytest.approx(se, rel=0.01)
    assert width(found, "prevalence") == pytest.approx(3.92 * se, rel=0.01)


def test_a_perfect_score_does_not_rule_out_that_all_positives_are_false():
    data = pcs.CurrentStatusData([1], [100], [10_000])
    found, known = (pcs.prevalence(None, data, specificity=x) for x in ((200, 200), 1.0))
    assert found["prevalence_lower"] == 0 < known["prevalence_lower"]
    assert found["prevalence_upper"].item() == pytest.approx(known["prevalence_upper"].item())


@METHODS
def test_validation_counts_reach_limits_draws_and_numbers(fit, tmp_path):
    # The test is truly worse than it seemed, by about one standard error on each count.
    data = expected_counts(0.035 + (0.87 - 0.035) * CATALYTIC(AGES), 20_000)
    known = fit(data, TIMES, sensitivity=0.9, specificity=0.95)
    found = reopened(fit(data, TIMES, **COUNTS), tmp_path)
    xr.testing.assert_equal(found["cdf"], known["cdf"])
    assert json.loads(found.attrs["sensitivity"]) == [90, 100]
    for result, expected in ((found, True), (known, False)):
        draws = pcs.to_arviz(result, data)["posterior"]["cdf"].isel(time=1)
        held = [
            holds(result, "cdf", CATALYTIC(TIMES)).all(),
            holds(pcs.prevalence(result, data), "prevalence", CATALYTIC(AGES).mean()).item(),
            holds(pcs.mean_hazard(result, data, [2, 18]), "mean_hazard", 0.1).item(),
            draws.quantile(0.975).item() > CATALYTIC(TIMES[1]),
        ]
        assert held == [expected] * 4


@pytest.mark.parametrize("is_direct", [True, False])
def test_groups_share_the_error_of_the_accuracy(is_direct):
    chance = 0.05 + 0.85 * np.append(CATALYTIC(AGES), CATALYTIC(1.1 * AGES))
    data = expected_counts(chance, 2000, covariates={"group": np.repeat(["a", "b"], 20)})
    if is_direct:
        table = pcs.prevalence(None, data, by="group", versus="a", **COUNTS)
    else:
        fit = pcs.smle(data, by="group", **COUNTS)
        table = pcs.prevalence(fit, data, versus="a")
        assert pcs.quantiles(fit, 0.5, data=data, versus="a")["difference"].min() < 0
    own = table.sel(group="b")
    assert width(own, "difference") < width(own, "prevalence") / 3
    assert own["pvalue"] < 1e-3


@pytest.mark.parametrize("counts", [(11, 10), (0.9, 100), (1, 2, 3), (0, 10)])
def test_impossible_validation_counts_are_refused(counts):
    with pytest.raises(ValueError, match="sensitivity must be"):
        pcs.smle(SCHOOLS, sensitivity=counts)


@METHODS
def test_without_positives_a_mean_hazard_is_0(fit):
    data = pcs.CurrentStatusData([2.5, 5.5, 8.5], [0] * 3, [100] * 3)
    rates = pcs.mean_hazard(fit(data), data, [0, 4, 8])
    assert not rates["mean_hazard"].any()
    assert (rates["mean_hazard_upper"] > 1.92 / 1650).all()  # a constant hazard's limit


def scattered(rng, time, **covariates):
    chance = -np.expm1(-0.1 * time)
    counts = rng.binomial(80, rng.beta(19 * chance, 19 * (1 - chance)))
    return pcs.CurrentStatusData(time, counts, [80] * time.size, covariates or None)


@pytest.mark.filterwarnings("ignore::pmcstatus.PmcstatusWarning")
@pytest.mark.parametrize("method", [pcs.smle, pcs.npmle])
def test_groups_of_few_rows_share_their_dispersion(method):
    time, site = np.tile([2.0, 5, 8, 12, 16], 12), np.repeat(np.arange(12), 5)
    fit = method(scattered(np.random.default_rng(0), time, site=site), [8], by="site")
    assert fit.sel(site=3).attrs["dispersion"] == pytest.approx(1 + 79 * 0.05, rel=0.45)
    assert ((fit["cdf_lower"] < 0.5507) & (fit["cdf_upper"] > 0.5507)).mean() > 0.8


@pytest.mark.filterwarnings("ignore::pmcstatus.PmcstatusWarning")
def test_a_fit_that_chases_scattered_rows_does_not_predict_best():
    rng, leads = np.random.default_rng(0), []
    for _ in range(4):
        data = scattered(rng, np.arange(1, 21.0))
        table = pcs.compare_loo(data, {"true": pcs.mle(data, "constant"), "npmle": pcs.npmle(data)})
        assert {*table["scheme"]} == {"exact, by row"}
        leads.append(table["elpd"]["true"] - table["elpd"]["npmle"])
        assert leads[-1] >= -2 * table["dse"].max()
    assert np.mean(leads) > 0


@pytest.mark.parametrize("method", [pcs.smle, partial(pcs.mle, family="constant")])
def test_a_band_takes_its_part_of_an_age_group(method):
    def mean(edges):
        return 1 + np.diff(np.exp(-0.1 * edges)) / np.diff(0.1 * edges)

    ends, bins = np.array([0, 5, 10, 20, 40.0]), np.array([0, 2, 5, 13, 40.0])
    table = pd.DataFrame({"a": ends[:-1], "b": ends[1:], "pos": (1e4 * mean(ends)).round()})
    data = pcs.CurrentStatusData.from_frame(
        table.assign(n=1e4), time=("a", "b"), status="pos", total="n"
    )
    found = pcs.prevalence(method(data), data, bins)["prevalence"].values
    assert found[:2] == pytest.approx(mean(bins)[:2], abs=0.025)
    # The third band holds all of one group, and three tenths of the next.
    assert found[2] == pytest.approx(mean(np.array([5, 10, 13.0])) @ [1, 0.3] / 1.3, abs=0.005)
    with pytest.warns(pcs.PmcstatusWarning, match="cuts through an age group"):
        assert pcs.prevalence(None, data, [0, 2, 5])["prevalence"].isnull().all()


@pytest.mark.filterwarnings("ignore::pmcstatus.PmcstatusWarning")
def test_no_positives_bound_a_curve_no_more_than_their_exposure_does():
    data = pcs.CurrentStatusData(np.arange(1, 11), [0] * 10, [50] * 10)
    rates = pcs.mean_hazard(pcs.npmle(data), data, [1, 5, 10])["mean_hazard_upper"]
    assert rates.values == pytest.approx(-np.log(0.05) / np.array([1500, 750]))
    table = pd.DataFrame({"a": [0, 5, 15], "b": [5, 15, 30], "pos": 0, "n": 400})
    data = pcs.CurrentStatusData.from_frame(table, time=("a", "b"), status="pos", total="n")
    upper = pcs.smle(data, [10, 30])["cdf_upper"].values
    assert upper[0] == pytest.approx(1 - 0.025 ** (1 / 600))
    assert upper[0] < upper[1] < 0.2  # A smooth curve does not leap at the last group's end.
