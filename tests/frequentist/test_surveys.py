import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import pmcstatus as pcs
from benchmarks.surveys import PLANS, Plan, coverage, false_alarms
from pmcstatus.base.alerts import collect_warnings

OUTCOMES = ("hsv1", "hsv2", "first_birth")
ESTIMATORS = (pcs.npmle, pcs.smle, pcs.msle)
TIMES = np.array([5.0, 12, 20, 30, 45])
SMALL = Plan(30, 25, 0.2)
surveys_and_estimators = given(st.integers(0, 1000), st.sampled_from(ESTIMATORS))
few = settings(max_examples=9)


@pytest.fixture
def r_survey(shared):
    """R's `svymean` and `svyciprop` by age band, from survey 4.1.1."""
    table = pd.read_csv(shared / "reference" / "survey_prevalence.csv", index_col=["data", "band"])
    ends = table.index.get_level_values("band").str.extract(r"(\d+)-(\d+)").astype(float)
    return table.assign(first=ends[0].values, last=ends[1].values)


def fit_columns(estimator, columns, **changes):
    with collect_warnings():
        return estimator(pcs.CurrentStatusData(**columns | changes), TIMES)


def width(fit):
    return (fit["cdf_upper"] - fit["cdf_lower"]).values


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_the_npmle_of_age_bands_is_rs_weighted_prevalence(real_survey, r_survey, outcome):
    bands, overall = r_survey.loc[outcome].drop("all"), r_survey.loc[outcome, "all"]
    data = real_survey(outcome, lambda age: np.searchsorted(bands["first"], age, side="right"))
    fit = pcs.npmle(data, np.arange(len(bands)) + 1).isel(time=slice(4))  # later bands fall
    assert fit["cdf"].values == pytest.approx(bands["prevalence"][:4], abs=1e-5)
    assert fit.attrs["degrees_of_freedom"] == overall["df"]
    assert fit.attrs["design_effect"] == pytest.approx(overall["deff"], rel=1e-3)
    assert width(fit) == pytest.approx((bands["logit_upper"] - bands["logit_lower"])[:4], rel=0.35)


@pytest.mark.parametrize("smoother", [pcs.smle, pcs.msle])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_smoothers_lie_within_rs_limits(real_survey, r_survey, outcome, smoother):
    bands = r_survey.loc[outcome].drop("all")
    # Herpes has ages in completed years; first births have exact ones.
    centres = (bands["first"] + bands["last"] + (outcome == "first_birth")) / 2
    cdf = smoother(real_survey(outcome), centres)["cdf"].values
    assert np.all((bands["logit_lower"] < cdf) & (cdf < bands["logit_upper"]))


@few
@surveys_and_estimators
def test_the_weights_scale_and_the_labels_change_nothing(seed, estimator):
    columns, rng = SMALL.columns(seed), np.random.default_rng(seed)
    changed = {
        "weights": columns["weights"] * 10 ** rng.uniform(-6, 6),
        "strata": [f"s{k}" for k in rng.permutation(15)[columns["strata"]]],
        "clusters": columns["clusters"] // 15,  # 0 and 1 within each stratum
    }
    fits = fit_columns(estimator, columns), fit_columns(estimator, columns, **changed)
    xr.testing.assert_allclose(*fits, rtol=1e-6)


@few
@surveys_and_estimators
def test_copies_within_a_cluster_do_not_narrow_the_interval(seed, estimator):
    columns = SMALL.columns(seed)
    del columns["covariates"]
    copied = fit_columns(estimator, {name: np.tile(values, 3) for name, values in columns.items()})
    assert width(copied) == pytest.approx(width(fit_columns(estimator, columns)), rel=1e-4)


@few
@surveys_and_estimators
def test_equal_weights_and_lone_subjects_agree_with_the_plain_fit(seed, estimator):
    columns = Plan(3000, 1, 0).columns(seed)
    plain = {"time": columns["time"], "status": columns["status"]}
    fit = fit_columns(estimator, plain)
    designed = fit_columns(estimator, plain, weights=np.full(3000, 7), clusters=np.arange(3000))
    assert np.all(np.abs(designed["cdf"] - fit["cdf"]) < 0.1 * fit["cdf_se"])
    # A design's variance comes from the residuals, which are few where the cdf nears 1.
    assert width(designed) == pytest.approx(width(fit), rel=0.1, abs=0.005)


@pytest.mark.parametrize("method", ["smle", "npmle"])
def test_intervals_cover_only_with_the_design(method):
    assert coverage(PLANS[1], method, 40).mean() > 0.92
    assert coverage(PLANS[1], "ignoring", 10).mean() < 0.5


@pytest.mark.exhaustive
def test_group_test_keeps_its_level_only_with_the_design():
    sex, town, _, town_ignoring = false_alarms(Plan(30, 40, 0.3), 100)
    assert max(sex, town) < 0.12
    assert town_ignoring > 0.3


def test_bootstrap_band_and_quantiles_follow_the_design():
    columns = PLANS[1].columns(0)
    data, only_weights = (
        pcs.CurrentStatusData(**columns | {"strata": None, "clusters": clusters})
        for clusters in (columns["clusters"], None)
    )
    fit, narrow = pcs.smle(data, band=True), pcs.smle(only_weights, band=True)
    resampled = pcs.smle(data, TIMES, interval="bootstrap")
    assert width(resampled)[:4] == pytest.approx(width(pcs.smle(data, TIMES))[:4], rel=0.15)

    def widths(result):
        median = pcs.quantiles(result, 0.5)
        band = (result["cdf_band_upper"] - result["cdf_band_lower"]).mean()
        return np.array([band, (median["quantile_upper"] - median["quantile_lower"]).item()])

    assert np.all(widths(fit) > 1.3 * widths(narrow))


def test_a_fall_that_one_cluster_makes_is_no_alarm():
    rng = np.random.default_rng(0)
    time, cluster = np.repeat(np.arange(1.0, 41), 100), np.repeat(np.arange(40), 100)
    status = rng.random(4000) < rng.uniform(0.2, 0.8, 40)[cluster]
    with pytest.warns(pcs.PmcstatusWarning, match="falls"):
        pcs.npmle(pcs.CurrentStatusData(time, status))
    with collect_warnings() as messages:
        pcs.npmle(pcs.CurrentStatusData(time, status, clusters=cluster))
    assert messages == []


def test_cross_validation_holds_out_whole_clusters():
    rng = np.random.default_rng(0)
    time, cluster = np.repeat(np.arange(1.0, 21), 200), np.repeat(np.arange(20), 200)
    status = rng.random(4000) < np.sort(rng.uniform(0.05, 0.95, 20))[cluster]
    data = pcs.CurrentStatusData(time, status, clusters=cluster)
    row = pcs.compare_loo(data, {"NPMLE": pcs.npmle(data)}).iloc[0]
    assert row["scheme"] == "exact, by cluster"
    chance = pd.Series(status).groupby(cluster).mean().to_numpy()
    scores = []
    for k in range(20):
        others = pcs.CurrentStatusData(time[cluster != k], status[cluster != k])
        p = pcs.npmle(others, [np.clip(k + 1, *others.time[[0, -1]])])["cdf"].item()
        scores.append(200 * (chance[k] * np.log(p) + (1 - chance[k]) * np.log1p(-p)))
    assert row["elpd"] == pytest.approx(sum(scores))
    assert row["se"] == pytest.approx(np.sqrt(20) * np.std(scores, ddof=1))


def test_what_cannot_follow_the_design_refuses():
    data = SMALL.simulate(0)
    with pytest.raises(ValueError, match=r"cannot follow a survey's design.*normal"):
        pcs.smle(data, interval="plugin")
    with pytest.raises(ValueError, match="cannot follow a survey's design"):
        pcs.plot_predictive(pcs.smle(data), data)


@few
@surveys_and_estimators
def test_rows_of_weight_zero_change_nothing(seed, estimator):
    columns, rng = SMALL.columns(seed), np.random.default_rng(seed)
    del columns["covariates"]
    more = {name: np.append(values, values[::5]) for name, values in columns.items()}
    added = slice(len(columns["time"]), None)
    more["weights"][added] = 0
    more["time"][added] = rng.uniform(0, 1000, more["time"][added].size)
    xr.testing.assert_allclose(fit_columns(estimator, more), fit_columns(estimator, columns))


def test_a_group_with_one_cluster_in_each_stratum_is_tested_and_fitted():
    columns = SMALL.columns(0)
    data = pcs.CurrentStatusData(**columns | {"covariates": {"side": columns["clusters"] // 15}})
    assert 0 < pcs.group_test(data, "side").pvalue < 1
    assert (pcs.smle(data, [20], by="side")["cdf_se"] > 0).all()
    assert (pcs.mle(data, "constant", by="side", times=[20])["cdf_se"] > 0).all()
    # As in R, each stratum adds the square of the one total that is not 0.
    half = data.split("side")[0]
    weight = half.design.weights / half.design.weights.sum()
    totals = np.bincount(half.design.cluster, weight * (half.status - weight @ half.status))
    direct = pcs.prevalence(None, data, by="side").sel(side=0)
    assert direct["prevalence_se"].item() == pytest.approx(np.linalg.norm(totals))
    assert direct["prevalence_lower"] < direct["prevalence"] < direct["prevalence_upper"]
