"""Reported numbers average over the subjects' covariates, and ``at=`` asks for others."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import optimize
from scipy.special import expit

import pmcstatus as pcs
from pmcstatus.base.alerts import collect_warnings


@pytest.fixture(scope="module")
def table():
    """Men are older, so a mean over the subjects differs from one over their margins."""
    rng = np.random.default_rng(0)
    male, dose = rng.random(1500) < 0.4, rng.normal(size=1500)
    time = rng.uniform(1, 20, 1500) + 8 * male
    status = rng.random(1500) < expit((time - 12) / 3 + 1.2 * male + 0.8 * dose)
    columns = {"time": time, "status": status, "dose": dose, "site": rng.choice(["a", "b"], 1500)}
    return pd.DataFrame(columns | {"sex": np.where(male, "male", "female")})


@pytest.fixture(scope="module")
def data(table):
    return pcs.CurrentStatusData.from_frame(table, time="time", status="status")


@pytest.fixture(scope="module")
def fit(data):
    return pcs.mle(data, "logistic", covariates=["sex", "dose"], model="odds")


@pytest.fixture(scope="module")
def predict(table):
    """Return statsmodels' chances for the subjects, with any columns replaced."""
    glm = sm.GLM.from_formula(
        "y ~ time + sex + dose", table.assign(y=table["status"] * 1), family=sm.families.Binomial()
    ).fit()
    return lambda **values: glm.predict(table.assign(**values)).to_numpy()


def test_two_areas_have_the_prevalence_of_both(shared):
    data = pcs.read(shared / "inputs" / "two_areas.csv", time="age", status="pos")
    direct = pcs.prevalence(None, data).to_dataarray().values.ravel()
    for fit in (pcs.mle(data, "constant", covariates="area"), pcs.regress(data, "area")):
        found = pcs.prevalence(fit, data).to_dataarray().values.ravel()
        assert found[0] == pytest.approx(0.57, abs=0.005)
        assert found == pytest.approx(direct, abs=0.005)
        assert fit["cdf"].isel(time=0)["area"] == "rural"
        rural = pcs.prevalence(fit, data, at={"area": "rural"})["prevalence"].item()
        assert rural == pytest.approx(0.72, abs=0.01)


def test_a_prevalence_is_the_mean_of_the_subjects_own_chances(table, data, fit, predict):
    found = pcs.prevalence(fit, data, [0, 10, 30])["prevalence"].values
    expected = pd.Series(predict()).groupby(table["time"] >= 10).mean()
    assert found == pytest.approx(expected.to_numpy(), abs=5e-4)
    found = pcs.prevalence(fit, data, at={"sex": "male", "dose": [-1, 2]})
    assert found["prevalence"].dims == ("dose", "bin")
    assert found["sex"] == "male"
    expected = [predict(sex="male", dose=x).mean() for x in (-1, 2)]
    assert found["prevalence"].values.ravel() == pytest.approx(expected, abs=1e-4)


def test_other_numbers_come_from_the_mean_curve(data, fit, predict):
    median = optimize.brentq(lambda t: predict(time=t).mean() - 0.5, 1, 30)
    assert pcs.quantiles(fit, 0.5)["quantile"].item() == pytest.approx(median, rel=1e-3)
    rate = np.log((1 - predict(time=5).mean()) / (1 - predict(time=15).mean())) / 10
    assert pcs.mean_hazard(fit, data, [5, 15])["mean_hazard"].item() == pytest.approx(
        rate, rel=3e-3
    )
    with collect_warnings():
        mean = pcs.mean_time(fit, data, 20)["mean_time"].item()
    survival = [1 - predict(time=t).mean() for t in np.arange(0.25, 20, 0.5)]
    assert mean == pytest.approx(20 * np.mean(survival), rel=1e-3)


def test_the_kept_quantiles_have_the_limits_of_the_mean_curve(data, fit):
    lower = pcs.quantiles(fit, 0.3)["quantile_lower"].item()
    share = pcs.prevalence(fit, data, population={lower: 1})["prevalence_upper"].item()
    assert share == pytest.approx(0.3, rel=3e-3)


def test_levels_in_turn_are_set_against_each_other(data, fit, predict):
    found = pcs.prevalence(fit, data, at="sex", versus="male").sel(sex="female")
    expected = predict(sex="female").mean() - predict(sex="male").mean()
    assert found["difference"].item() == pytest.approx(expected, abs=5e-4)
    # With no product, the medians differ by the coefficient over the slope, with its test.
    medians = pcs.quantiles(fit, 0.5, data=data, at="sex", versus="male").sel(sex="female")
    shift = fit["coefficient"][0] * fit["estimate"].sel(parameter="scale")
    assert medians["difference"].item() == pytest.approx(shift.item(), rel=1e-3)
    z = [np.log(x["pvalue"].values.ravel()[0]) for x in (found, medians, fit)]
    assert z == pytest.approx([z[2]] * 3, rel=0.05)


@pytest.mark.parametrize(
    "keywords",
    [
        {"family": "spline"},
        {"family": "weibull", "by": "site"},
        {"family": "constant", "waning": 0.01, "maternal": 2.0, "maternal_share": 0.3},
        {"family": "constant", "calendar": "trend"},
    ],
    ids=lambda keywords: "-".join(keywords),
)
def test_one_covariate_held_at_a_level_is_that_subjects_own_curve(table, keywords):
    data = pcs.CurrentStatusData.from_frame(table, time="time", status="status", survey_year=2020)
    with collect_warnings():
        fit = pcs.mle(data, times=[12], covariates="sex", **keywords)
        each = pcs.prevalence(fit, data, population={12: 1}, at="sex")["prevalence"]
        everyone = pcs.prevalence(fit, data, population={12: 1})["prevalence"]
        subjects = pcs.prevalence(fit, data)["prevalence"]
    own = fit["prevalence" if "prevalence" in fit else "cdf"]
    assert each.sel(sex="female").values.ravel() == pytest.approx(own.values.ravel())
    groups = table.groupby(table["site"] if "by" in keywords else np.zeros(1500))
    male = groups["sex"].agg(lambda x: (x == "male").mean()).to_numpy()
    female, men = (each.sel(sex=x).values.ravel() for x in ("female", "male"))
    assert everyone.values.ravel() == pytest.approx(male * men + (1 - male) * female)
    assert subjects.values.ravel() == pytest.approx(groups["status"].mean().to_numpy(), abs=0.03)


def test_subjects_who_lack_a_covariate_are_left_out(table):
    gaps = table.assign(dose=table["dose"].mask(table["time"] > 20))
    fits = []
    for each in (gaps, gaps.dropna()):
        data = pcs.CurrentStatusData.from_frame(each, time="time", status="status")
        with collect_warnings():
            fit = pcs.mle(data, "logistic", covariates="dose")
        fits.append(pcs.prevalence(fit, data))
    xr.testing.assert_allclose(*fits)


def test_a_posterior_averages_as_the_likelihood_does(data, fit):
    model = pcs.pymc_model(data, "logistic", covariates=["sex", "dose"], model="odds")
    fits = {"mle": fit, "posterior": pcs.sample(model, draws=400, progressbar=False)}
    for found in (
        pcs.prevalence(fits, data),
        pcs.quantiles(fits, 0.5),
        pcs.quantiles(fits, 0.5, data=data, at="sex", versus="male").drop_vars("pvalue"),
    ):
        values = found.to_dataarray().transpose("method", ...).values
        assert values[1] == pytest.approx(values[0], rel=0.08, nan_ok=True)
    drawn = [x.get_ydata() for x in pcs.plot(fits, data, at={"sex": "male"})[0].lines]
    plt.close("all")
    assert np.ptp([x[100] for x in drawn if len(x) == 201]) < 0.15
    assert pcs.summarize(fits["posterior"], [10], covariates={"sex": "male"})["sex"] == "male"


def test_an_own_models_prevalence_is_that_of_its_rows(table):
    rows = table.assign(time=table["time"].round() + 0.5).groupby(["time", "sex"])["status"]
    rows = rows.agg(["sum", "size"]).reset_index()
    data = pcs.CurrentStatusData.from_frame(rows, time="time", status="sum", total="size")
    with pm.Model(), collect_warnings():
        ratio = pm.math.exp(pm.Normal("male", 0, 2) * (rows["sex"] == "male").to_numpy())
        pcs.CurrentStatus(
            "status", pcs.MonotoneSpline("spline", data)(data.time) * ratio, data, sensitivity=0.99
        )
        own = pcs.sample(draws=200, progressbar=False)
    expected = pcs.prevalence(None, data, sensitivity=0.99, dispersion=1).to_dataarray().values
    assert pcs.prevalence(own, data).to_dataarray().values == pytest.approx(expected, abs=0.006)
    with pytest.warns(pcs.PmcstatusWarning, match="the spline 'spline' alone"):
        pcs.quantiles(own, 0.5)


def test_a_plot_over_the_data_draws_the_mean_curve(data, fit, predict):
    def drawn(*arguments, **keywords):
        (ax,) = pcs.plot(fit, *arguments, quantities="cdf", **keywords)
        legend = " ".join(text.get_text() for text in ax.figure.legends[0].get_texts())
        lines = [x.get_ydata()[100] for x in ax.lines if x.get_linewidth() > 1.2]
        plt.close("all")
        return lines, legend

    time = fit["time"].values[100]
    lines, legend = drawn(data)
    assert lines == pytest.approx([predict(time=time).mean()], abs=1e-3)
    assert "sex" not in legend
    lines, _ = drawn(data, at="sex")
    assert lines == pytest.approx(
        [predict(time=time, sex=x).mean() for x in ("female", "male")], abs=1e-3
    )
    assert "for sex = female, dose = " in drawn()[1]


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ("site", r"its covariates are \['sex', 'dose'\]"),
        ("dose", "must give the values of 'dose', which is a number"),
        ({"sex": "other"}, "other"),
        ({"dose": []}, "one value or distinct ones"),
        (["sex"], "at must be a column, or a dict"),
    ],
)
def test_a_bad_at_is_named(data, fit, at, message):
    with pytest.raises(ValueError, match=message):
        pcs.prevalence(fit, data, at=at)


@pytest.mark.parametrize(("name", "stored"), [("BMI (kg/m2)", "BMI_kg_m2"), ("a dose", "a_dose")])
def test_a_covariate_of_any_name_is_saved(table, tmp_path, name, stored):
    data = pcs.CurrentStatusData(table["time"], table["status"], covariates={name: table["dose"]})
    fit = pcs.mle(data, "logistic", [10], covariates=name, model="odds")
    fit.to_netcdf(tmp_path / "fit.nc")
    assert xr.load_dataset(tmp_path / "fit.nc").identical(fit)
    assert fit["cdf"][stored].item() == pytest.approx(table["dose"].mean())
    assert fit[["odds_ratio"]].to_pandas().columns.tolist() == ["odds_ratio"]
    assert stored not in pcs.quantiles(fit).coords


def test_at_takes_dates(table):
    dates = pd.to_datetime(np.where(table["sex"] == "male", "2021-06-01", "2020-01-01"))
    data = pcs.CurrentStatusData(table["time"], table["status"], covariates={"visit": dates})
    fit = pcs.mle(data, "logistic", [10], covariates="visit", model="odds")
    each = pcs.prevalence(fit, data, at="visit")["prevalence"].squeeze("bin")
    later = pcs.prevalence(fit, data, at={"visit": "2021-06-01"})["prevalence"].item()
    assert each[0] < each[1] == later
