import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pmcstatus as pcs
from benchmarks.averages import measure
from benchmarks.designs import DESIGNS
from benchmarks.regression import COVARIATES, simulate
from benchmarks.surveys import PLANS
from pmcstatus import PmcstatusWarning
from pmcstatus.base.alerts import collect_warnings

ESTIMATORS = (pcs.npmle, pcs.smle, pcs.msle)
SERO = DESIGNS["sero"]


@pytest.fixture(scope="module")
def data():
    return SERO.simulate(1000, 0)


@pytest.fixture(scope="module")
def fit(data):
    return pcs.smle(data)


@pytest.mark.parametrize("outcome", ["hsv1", "hsv2", "first_birth"])
def test_prevalence_is_that_of_rs_survey_package(real_survey, shared, outcome):
    table = pd.read_csv(shared / "reference" / "survey_prevalence.csv", index_col=["data", "band"])
    bands, overall = table.loc[outcome].drop("all"), table.loc[outcome, "all"]
    data = real_survey(outcome)
    fits = pcs.compare({each.__name__: each(data) for each in ESTIMATORS})
    found = pcs.prevalence(fits, data)
    assert found["prevalence"].dims == ("method", "bin")
    assert found["prevalence"].values == pytest.approx(overall["prevalence"], abs=0.001)
    assert found["prevalence_se"].values == pytest.approx(overall["se"], rel=0.05)
    assert found["prevalence_lower"].values == pytest.approx(overall["logit_lower"], abs=0.002)
    by_band = pcs.prevalence(fits, data, [*(int(band[:2]) for band in bands.index), 50])
    assert np.all(np.abs(by_band["prevalence"] - bands["prevalence"].values) < bands["se"].values)


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(ESTIMATORS), st.sampled_from(sorted(DESIGNS)))
def test_bands_add_up_to_the_proportion_positive(seed, estimator, name):
    data = DESIGNS[name].simulate(600, seed)
    with collect_warnings():
        fit = estimator(data, data.time[:1], interval=None)
    edges = [0, np.median(data.time) + 1e-9, np.inf]
    overall, bands = pcs.prevalence(fit, data), pcs.prevalence(fit, data, edges)
    shares, share = np.histogram(data.time, edges)[0] / 600, data.status.mean()
    assert bands["prevalence"].values @ shares == pytest.approx(
        overall["prevalence"].item(), abs=1e-4
    )
    se = np.sqrt(share * (1 - share) / 600)
    assert overall["prevalence"].item() == pytest.approx(share, abs=se / 4)
    assert overall["prevalence_se"].item() == pytest.approx(se, rel=0.1)
    assert np.all((bands["prevalence_lower"] <= bands["prevalence"]) & (bands["prevalence_se"] > 0))


def test_a_smoothers_bias_does_not_reach_the_means():
    data, ages = SERO.simulate(200_000, 0), np.arange(2, 8)
    fit = pcs.smle(data, ages, bandwidth=25, boundary="none", interval=None)
    truth = SERO.event.cdf(ages).mean()
    standard = pcs.prevalence(fit, data, population=pd.Series(1, ages))
    assert abs(fit["cdf"].mean() - truth) > 8 * standard["prevalence_se"]
    assert abs(standard["prevalence"] - truth) < 3 * standard["prevalence_se"]
    mean = pcs.mean_time(fit, data)
    assert abs(mean["mean_time"] - SERO.event.mean()) < 3 * mean["mean_time_se"]
    # The information bound for the mean: the integral of F (1 - F) / g, over n.
    cdf = SERO.event.cdf(np.arange(0.005, 70, 0.01))
    bound = np.sqrt(0.01 * 70 * cdf @ (1 - cdf) / data.n)
    assert mean["mean_time_se"].item() == pytest.approx(bound, rel=0.03)


def test_intervals_cover():
    held, bias = measure("npmle", "years", 400, 40)
    assert 0.9 < held.mean() < 1
    assert np.abs(bias).max() < 0.5


def test_an_imperfect_test_is_corrected_as_rogan_and_gladen_do():
    data = DESIGNS["waves"].simulate(1000, 0)  # short of 1, where a cdf would beat their estimate
    chance = np.where(data.status, 0.85, 0.1)
    tested = pcs.CurrentStatusData(data.time, np.random.default_rng(1).random(1000) < chance)
    found = pcs.prevalence(pcs.smle(tested, sensitivity=0.85, specificity=0.9), tested)
    share = tested.status.mean()
    se = np.sqrt(share * (1 - share) / 1000) / 0.75
    assert found["prevalence"].item() == pytest.approx((share - 0.1) / 0.75, abs=se / 4)
    assert found["prevalence_se"].item() == pytest.approx(se, rel=0.1)


def test_a_band_with_one_outcome_keeps_its_width():
    data = pcs.datasets.load("menarche")
    bands = pcs.prevalence(pcs.npmle(data), data, [9, 10, 20, 21])
    # A cdf never falls, so all 669 girls before the first positive bound it in the first band.
    negatives = int(data.total[: np.argmax(data.status > 0)].sum())
    least, most = (stats.binomtest(0, n).proportion_ci().high for n in (negatives, data.total[0]))
    assert least < bands["prevalence_upper"][0] < most
    assert bands["prevalence"].sel(bin="[20, 21)").isnull()


def test_in_a_survey_too_a_band_with_one_outcome_keeps_its_width():
    plain = pcs.datasets.load("menarche")
    time = np.repeat(plain.time, plain.total)
    status = np.concatenate(
        [np.arange(n) < y for y, n in zip(plain.status, plain.total, strict=True)]
    )
    data = pcs.CurrentStatusData(
        time, status, clusters=np.random.default_rng(0).integers(0, 200, time.size)
    )
    found, expected = (
        pcs.prevalence(pcs.smle(x), x, [9, 10.7])["prevalence_upper"] for x in (data, plain)
    )
    assert found.item() == pytest.approx(expected.item(), rel=0.2)


def test_the_fits_own_times_do_not_matter(data, fit):
    few = pcs.smle(data, [30], interval=None)
    assert pcs.mean_time(few, data).equals(pcs.mean_time(fit, data))
    with pytest.warns(PmcstatusWarning, match="different times"):
        both = pcs.compare({"few": pcs.smle(data, [30]), "many": fit})
    for chosen in (both.sel({"method": "few"}), both.sel({"method": ["few"]})):
        assert pcs.mean_time(chosen, data)["mean_time"] == pcs.mean_time(fit, data)["mean_time"]


def test_groups_are_their_own_fits_up_to_a_common_time(tmp_path):
    data = simulate("sero", "hazards", 800, 0)
    fit, parts = pcs.smle(data, by="exposed"), data.split("exposed")
    means, bands = pcs.mean_time(fit, data), pcs.prevalence(fit, data, [0, 20, 70])
    assert means.attrs["up_to"] == min(part.time.max() for part in parts.values())
    for label, part in parts.items():
        alone = pcs.smle(part)
        expected = pcs.mean_time(alone, part, means.attrs["up_to"]).drop_vars("up_to")
        xr.testing.assert_allclose(means.sel(exposed=label).reset_coords(drop=True), expected)
        chosen = pcs.prevalence(fit.sel(exposed=label), data, [0, 20, 70])
        xr.testing.assert_allclose(chosen, bands.sel(exposed=label))
    bands.to_netcdf(tmp_path / "bands.nc")
    assert xr.load_dataset(tmp_path / "bands.nc").identical(bands)


def test_a_group_that_ends_early_is_nan(data):
    young = (data.time < 30) & (np.arange(1000) % 2 == 0)
    grouped = pcs.CurrentStatusData(data.time, data.status, covariates={"young": young})
    with pytest.warns(PmcstatusWarning, match="young=True is known only from time 0 to 29"):
        means = pcs.mean_time(pcs.smle(grouped, by="young"), grouped, 60)
    assert means["mean_time"].isnull().values.tolist() == [False, True]


def test_a_regression_gives_the_mean_of_a_chosen_subject():
    data = simulate("sero", "hazards", 20_000, 0)
    fit = pcs.regress(data, COVARIATES)
    mean = pcs.mean_time(fit, data, at=json.loads(fit.attrs["covariates"]))
    assert abs(mean["mean_time"] - SERO.event.mean()) < 3 * mean["mean_time_se"] < 0.6
    assert pcs.prevalence(fit, data)["prevalence"] == pytest.approx(data.status.mean(), abs=0.005)


def test_mean_time_says_when_the_curve_is_cut_short(data):
    plateau = DESIGNS["plateau"].simulate(4000, 0)
    with pytest.warns(PmcstatusWarning) as caught:
        pcs.mean_time(pcs.smle(plateau), plateau)
    assert ["well above 0" in str(w.message) for w in caught] == [True, False]
    assert "has not reached 1" in str(caught[1].message)
    late = pcs.CurrentStatusData(data.time[data.time > 10], data.status[data.time > 10])
    with pytest.warns(PmcstatusWarning, match="too high by up to [34]"):
        mean = pcs.mean_time(pcs.smle(late), late)
    truth = 10 + SERO.event.expect(lambda t: t - 10, lb=10)
    assert mean["mean_time_lower"] < truth < mean["mean_time_upper"]


def test_a_cdf_that_was_overwritten_is_refused(data, fit):
    corrected = fit.assign(cdf=(fit["cdf"] - 0.02) / 0.97)
    with pytest.raises(ValueError, match="cdf differs by up to 0"):
        pcs.prevalence(corrected, data)
    assert pcs.prevalence(fit.astype("float32"), data).equals(pcs.prevalence(fit, data))


def test_a_result_of_the_first_release_still_gives_its_prevalence():
    mice = pcs.datasets.load("mice")
    stored = xr.load_dataset(Path(__file__).parents[1] / "stored/version_1/smle.nc")
    found, direct = (
        pcs.prevalence(x, mice, by=by) for x, by in ((stored, None), (None, stored.attrs.get("by")))
    )
    np.testing.assert_allclose(found["prevalence"], direct["prevalence"], atol=0.01)


def test_a_band_without_positives_before_a_step_reaches_down_to_0():
    data = pcs.CurrentStatusData(np.arange(20) + 0.5, [0] * 8 + [15] * 12, [30] * 20)
    assert pcs.prevalence(pcs.smle(data), data, [5, 8])["prevalence_lower"] == 0


def test_one_far_age_does_not_set_the_end_of_the_mean(data, fit):
    far = pcs.CurrentStatusData(np.append(data.time, 999), np.append(data.status, 1))
    with collect_warnings() as messages:
        mean = pcs.mean_time(pcs.smle(far), far)
    assert any("up to time 69.9" in message for message in messages)
    assert mean["mean_time"].item() == pytest.approx(
        pcs.mean_time(fit, data)["mean_time"].item(), abs=0.2
    )


def test_copies_within_clusters_and_rows_of_no_weight_move_nothing():
    columns = PLANS[0].columns(0)
    del columns["covariates"]
    copies = {name: np.tile(values, 3) for name, values in columns.items()}
    copies["weights"] = np.r_[columns["weights"], columns["weights"], 0 * columns["weights"]]
    tables = []
    for survey in (pcs.CurrentStatusData(**each) for each in (columns, copies)):
        fit, bins = pcs.smle(survey, [10], interval=None), [0, 2, 10, 30]
        tables.append(pcs.prevalence(fit, survey, bins).merge(pcs.mean_hazard(fit, survey, bins)))
    xr.testing.assert_allclose(*tables, rtol=1e-5)


@pytest.mark.parametrize("labels", [["0-19", "20+"], pd.IntervalIndex.from_breaks([0, 20, 70])])
def test_a_population_in_bands_weighs_the_bands_prevalences(data, fit, labels):
    bands = pcs.prevalence(fit, data, [0, 20, 70])["prevalence"].values
    found = pcs.prevalence(fit, data, population=pd.Series([3, 1], labels))
    assert found["prevalence"].item() == pytest.approx(bands @ [0.75, 0.25], abs=1e-6)


def test_every_single_number_makes_a_table(data, fit):
    mean = pcs.mean_time(fit, data, 60)
    assert mean.to_dataframe().loc[60, "mean_time"] == float(mean["mean_time"])
    assert len(pcs.reproduction_number(fit, data, 70).to_dataframe()) == 1


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (pcs.prevalence, {"bins": 5}, "two or more increasing edges"),
        (pcs.prevalence, {"bins": [0, np.nan]}, "two or more increasing edges"),
        (pcs.prevalence, {"population": [1, 2]}, "must be a Series"),
        (pcs.prevalence, {"population": pd.Series({"0-4": 1})}, "where each age group ends"),
        (pcs.prevalence, {"population": pd.Series({5: -1, 6: 2})}, "at least 0"),
        (pcs.prevalence, {"population": pd.Series({5: 0})}, "above 0"),
        (pcs.prevalence, {"population": pd.Series({5: 1, 90: 1})}, "50% of it outside"),
        (pcs.prevalence, {"population": pd.Series({"[0, 9)": 1, "[5, 20)": 1})}, "no overlap"),
        (pcs.prevalence, {"population": pd.Series({"50-69": 1, "70-89": 1})}, "50% of it outside"),
        (pcs.prevalence, {"sensitivity": 0.9}, "for the direct estimate"),
        (pcs.prevalence, {"versus": "male"}, "needs a fit with groups"),
        (pcs.mean_time, {"up_to": np.inf}, "only a parametric family"),
        (pcs.prevalence, {"ci_prob": 95}, "ci_prob"),
        (pcs.mean_time, {"up_to": 100}, "within the data's times"),
        (pcs.mean_time, {"up_to": -1}, "above 0"),
        (pcs.mean_time, {"data": SERO.simulate(50, 1)}, "same data"),
    ],
)
def test_bad_arguments(data, fit, function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(fit, **{"data": data} | arguments)
