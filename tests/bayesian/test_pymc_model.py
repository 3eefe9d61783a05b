"""Posteriors of the families, of waning and of dates, each against something worked out apart."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import pmcstatus as pcs
from benchmarks.calendar_time import DATES, HISTORIES, History, date_cdf_on_a_grid, simulate
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.bayesian import compat

TWO_OUTBREAKS = History(lambda y: 0.003 * y + 0.3 * (y > 2004.5) + 0.45 * (y > 1974.5), "outbreak")


def sample(model, **keywords):
    return pcs.sample(model, progressbar=False, **keywords)


@pytest.mark.parametrize(
    ("family", "unit"), [("weibull", 1), ("gompertz", 365), ("lognormal", 1e-3), ("normal", 365)]
)
def test_the_posterior_is_near_the_maximum_in_any_unit_and_goes_beyond_the_data(
    turbine, family, unit
):
    data = pcs.CurrentStatusData(turbine.time * unit, turbine.status, turbine.total)
    times = np.array([10, 30, 60]) * unit
    best, idata = pcs.mle(data, family, times), sample(pcs.pymc_model(data, family))
    for name, own in best.groupby("parameter"):
        draws = idata["posterior"][name]
        assert abs(draws.median() - own["estimate"]) < own["estimate_se"] / 2
        spread = np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.349  # A scale's tail is long.
        assert spread / own["estimate_se"] == pytest.approx(1, abs=0.2)
    summary = pcs.summarize(idata, times)
    assert summary.attrs["family"] == family
    for name in ("cdf", "density", "hazard"):
        assert (abs(summary[name] - best[name]) < best[f"{name}_se"] / 2).all()


@pytest.mark.compiles
def test_the_sampler_recovers_a_rate_of_waning_that_its_prior_does_not_expect():
    age, rng = np.arange(1, 41), np.random.default_rng(0)
    positive = rng.binomial(400, 0.12 / 0.16 * -np.expm1(-0.16 * age))
    data = pcs.CurrentStatusData(age, positive, np.full(40, 400))
    posterior = sample(pcs.pymc_model(data, "constant", waning=(0.02, 2)))["posterior"]
    for name, truth in {"force_of_infection": 0.12, "waning_rate": 0.04}.items():
        assert abs(posterior[name].mean() - truth) < 3 * posterior[name].std() < 0.2 * truth


def test_odds_products_and_groups_give_the_ratios_of_mle():
    rng = np.random.default_rng(0)
    age, (sex, urban, site) = rng.integers(1, 21, 3000), rng.integers(0, 2, (3, 3000))
    odds = (age / (8 + 3 * site)) ** 2 * np.exp(0.5 * sex - 0.4 * urban + 0.8 * sex * urban)
    columns = {
        "sex": np.array(["f", "m"])[sex],
        "urban": urban == 1,
        "site": np.array(["a", "b"])[site],
    }
    data = pcs.CurrentStatusData(age, rng.random(3000) < odds / (1 + odds), covariates=columns)
    options = {"by": "site", "covariates": "sex:urban", "model": "odds"}
    best = pcs.mle(data, "loglogistic", **options)
    posterior = sample(pcs.pymc_model(data, "loglogistic", **options))["posterior"]
    gaps = posterior["log_odds_ratio"].mean(("chain", "draw")) - best["coefficient"]
    assert gaps.size == 3
    assert (abs(gaps) < best["coefficient_se"] / 4).all()
    scale = posterior["scale"].median(("chain", "draw"))
    expected = best["estimate"].sel(parameter="scale").reset_coords(drop=True)
    xr.testing.assert_allclose(scale, expected, rtol=0.02)


def test_priors_are_set_by_the_parameters_names(turbine, prior_of):
    model = pcs.pymc_model(turbine, "logistic", priors={"location": (30, 1e-6), "scale": (2, 1e-6)})
    prior = prior_of(model)["prior"]
    np.testing.assert_allclose(
        [prior["location"].mean(), prior["scale"].mean()], [30, np.e**2], rtol=1e-5
    )
    with pytest.raises(ValueError, match="each key of priors must be one of 'location', 'scale'"):
        pcs.pymc_model(turbine, "logistic", priors={"shape": (0, 1)})


@pytest.mark.parametrize(
    ("history", "n"),
    [pytest.param(TWO_OUTBREAKS, 2000, marks=pytest.mark.exhaustive), (HISTORIES["stopped"], 500)],
)
def test_a_dates_posterior_is_that_of_a_grid_and_reopens(history, n, tmp_path):
    data, name = simulate(history, 1, 1, n), DATES[history.calendar]
    with collect_warnings():  # One outbreak does not fit two.
        model = pcs.pymc_model(data, "constant", calendar=history.calendar, dispersion=1)
    idata = sample(model)
    years, cdf = date_cdf_on_a_grid(data, idata, history.calendar, 200)
    draws = np.sort(idata["posterior"][name].values.ravel())
    assert np.abs(np.searchsorted(draws, years) / draws.size - cdf).max() < 0.04
    if history is TWO_OUTBREAKS:  # Each chain has both, across a valley some 8 deep in the log.
        early = np.interp(1990, years, cdf)
        assert 0.05 < early < 0.5
        np.testing.assert_allclose((idata["posterior"][name] < 1990).mean("draw"), early, atol=0.04)
    compat.save(idata, tmp_path / "posterior.nc")
    summary = pcs.summarize(compat.load(tmp_path / "posterior.nc"))
    xr.testing.assert_identical(summary, pcs.summarize(idata))
    assert (summary["prevalence"].dims, summary["yearly_hazard"].dims) == (
        ("survey_year", "time"),
        ("year",),
    )


@pytest.mark.exhaustive
def test_groups_have_their_own_dates_and_share_the_rest_under_a_design():
    parts = [
        simulate(History(lambda y, x=x: 0.004 * y + 0.5 * (y > x), None), 1, x)
        for x in (1980, 2005)
    ]
    age, status = (np.concatenate([getattr(x, name) for x in parts]) for name in ("time", "status"))
    more = {"covariates": {"site": np.repeat(["a", "b"], 1000)}, "clusters": np.arange(2000) % 50}
    data = pcs.CurrentStatusData(age, status, survey_year=2020, **more)
    model = pcs.pymc_model(data, "constant", by="site", calendar="outbreak", specificity=(200, 200))
    years = sample(model)["posterior"]["outbreak_year"].median(("chain", "draw"))
    assert years.values == pytest.approx([1980, 2005], abs=3)


@pytest.mark.exhaustive
def test_a_variable_of_ones_own_beside_a_date_takes_nuts_first():
    data = simulate(TWO_OUTBREAKS, 1, 1, 2000)
    with pytest.warns(pcs.PmcstatusWarning, match="does not fit"):
        first, model = (pcs.pymc_model(data, "constant", calendar="outbreak") for _ in range(2))
    plain = sample(first)["posterior"]
    with model, collect_warnings():
        pm.Normal("own", 3, 2)
        posterior = sample(model, draws=500)["posterior"]
    assert posterior["own"].mean() == pytest.approx(3, abs=0.3)
    early = [(x["outbreak_year"] < 1990).mean().item() for x in (posterior, plain)]
    assert early[0] == pytest.approx(early[1], abs=0.05)


@pytest.mark.compiles
@pytest.mark.parametrize(
    "keywords", [{"compile_kwargs": {"gradient_backend": "pytensor"}}, {"nuts_sampler": "pymc"}]
)
def test_the_dates_steps_follow_pm_sample_too(keywords):
    data = simulate(HISTORIES["stopped"], 1, 1, 200)
    short = {"draws": 10, "tune": 10, "chains": 1, "max_treedepth": 2, "progressbar": False}
    with pcs.pymc_model(data, "constant", calendar="step"), collect_warnings():
        pm.Normal("own")
        posterior = pcs.sample(var_names=["own", "change_year"], **short, **keywords)["posterior"]
    assert set(posterior.data_vars) == {"own", "change_year"}
    assert ((posterior["change_year"] > 1950) & (posterior["change_year"] < 2020)).all()


@pytest.mark.compiles
def test_a_model_of_ones_own_can_say_that_it_gives_the_prevalence(turbine):
    with pm.Model() as model:
        force, waning = pm.LogNormal("force", -4, 1), pm.LogNormal("waning", -5, 1)

        def minus_log_negative(time):
            return -pt.log1p(force / (force + waning) * pt.expm1(-(force + waning) * time))

        pcs.CurrentStatus("status", minus_log_negative, turbine, gives="prevalence")
    with pytest.warns(pcs.PmcstatusWarning, match="times as much about the model"):
        idata = sample(model)
    with collect_warnings():  # A constant hazard does not fit these data.
        ours = pcs.pymc_model(
            turbine,
            "constant",
            waning=np.exp(-5 + np.array([-1.96, 1.96])),
            dispersion=1,
            priors={"force_of_infection": (-4, 1)},
        )
    with collect_warnings():
        own, expected = (pcs.summarize(x, [10, 40]) for x in (idata, sample(ours)))
    np.testing.assert_allclose(own["prevalence"], expected["prevalence"], rtol=0.02)
    assert own[["cdf", "density", "hazard"]].to_dataarray().isnull().all()
    assert pcs.prevalence(idata, turbine)["prevalence"].item() == pytest.approx(106 / 432, abs=0.03)
    with pytest.raises(ValueError, match="no force of infection"):
        pcs.mean_hazard(idata, turbine, [0, 20])
