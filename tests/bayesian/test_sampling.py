import _thread
import os
import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numba.core import event
from scipy import stats
from scipy.special import softmax

import pmcstatus as pcs
from benchmarks.bayes_refit import refit
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.bayesian import compat, sampling
from pmcstatus.bayesian.accelerate import quick_nuts
from pmcstatus.bayesian.accelerate.template import template_of
from pmcstatus.bayesian.compat import az
from pmcstatus.bayesian.diagnostics import diagnose, warn_if_doubtful
from pmcstatus.bayesian.options import DEFAULTS, read_options

SHORT = {"draws": 30, "tune": 30, "chains": 2, "progressbar": False}
short_run = pytest.mark.filterwarnings("ignore:the chains may not have", "ignore:.* steps diverged")


def test_defaults_give_a_clean_posterior_that_arviz_can_use(gamma, gamma_fit):
    figures = gamma_fit["posterior"].attrs
    assert figures["divergences"] == 0
    assert figures["max_rhat"] <= 1.01
    assert figures["min_ess"] >= 400
    assert az.summary(gamma_fit)["ess_bulk"].min() >= 400
    # Where a positive is all but certain, the weights are all but equal and k is only noise.
    uncertain = gamma_fit["log_likelihood"]["status"].mean(("chain", "draw")) < -0.01
    assert az.loo(gamma_fit, pointwise=True).pareto_k[uncertain].max() < 0.7
    sensitivity = (az.psense if compat.ARVIZ_1 else az.psens)(gamma_fit)
    assert 0 < sensitivity["spline_weights"].mean() < 1
    replicated = pm.sample_posterior_predictive(
        gamma_fit.isel(draw=slice(25)), pcs.spline_model(gamma), random_seed=0, progressbar=False
    )
    positives = replicated["posterior_predictive"]["status"].sum("status_cell")
    assert positives.mean() == pytest.approx(gamma.status.sum(), rel=0.03)


def test_the_same_subjects_give_the_same_draws_in_silence(turbine, capfd):
    reordered = pcs.CurrentStatusData(turbine.time[::-1], turbine.status[::-1], turbine.total[::-1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fits = [pcs.sample(pcs.spline_model(x), progressbar=False) for x in (turbine, reordered)]
    xr.testing.assert_equal(*map(pcs.summarize, fits))
    assert tuple(capfd.readouterr()) == ("", "")


@short_run
def test_keywords_that_ask_for_no_other_sampler_change_no_draw(turbine, monkeypatch):
    model = pcs.spline_model(turbine)
    expected = pcs.sample(model, **SHORT)["posterior"]["spline_weights"]
    monkeypatch.setattr(pm, "sample", None)
    monkeypatch.setattr(quick_nuts, "_SECONDS_WORTH_THREADS", 0)
    for keywords in [
        {"cores": 1, "nuts_sampler": "nutpie", "init": "auto", "step": None, "quiet": True},
        {"cores": 2, "nuts": {"target_accept": 0.95}, "compute_convergence_checks": False},
        {"var_names": ["spline_weights"], "idata_kwargs": {}, "discard_tuned_samples": False},
    ]:
        idata = pcs.sample(model, **SHORT, **keywords)
        xr.testing.assert_equal(idata["posterior"]["spline_weights"], expected)
    assert list(idata["posterior"].data_vars) == ["spline_weights"]
    assert idata["warmup_posterior"]["spline_weights"].shape == expected.shape
    assert idata["log_likelihood"]["status"].shape == (2, 30, 11)


def test_other_numbers_and_other_data_compile_nothing(turbine, gamma):
    def weibull(sd, data, sensitivity):
        with pm.Model() as model:
            shape, scale = pm.LogNormal("shape", 1, sd), pm.LogNormal("scale", 3.5, 1)
            pcs.CurrentStatus(
                "status", lambda t: (t / scale) ** shape, data, sensitivity=sensitivity
            )
        return model

    for model in (pcs.spline_model(turbine), weibull(1, turbine, 1)):
        refit(model, draws=10, tune=10)
    priors = {"roughness": (1, 1), "start": (-3, 0.7)}
    others = pcs.spline_model(gamma, sensitivity=0.9, specificity=0.999, knots=7, priors=priors)
    with event.install_recorder("numba:compile") as compilations:
        refit(others, draws=10, tune=10)
        shape = refit(weibull(1e-4, gamma, 0.9), draws=100, tune=200)["posterior"]["shape"]
    assert compilations.buffer == []
    assert shape.mean() == pytest.approx(np.e, rel=1e-3)
    assert template_of(others)[0] is template_of(pcs.spline_model(turbine))[0]


@pytest.fixture
def break_nutpie(monkeypatch):
    def changed(dimension, density):
        raise AssertionError("no call fits this signature")

    def apply(how):
        if how == "missing":
            monkeypatch.setitem(sys.modules, "nutpie.compiled_pyfunc", None)
        else:
            monkeypatch.setattr("nutpie.compiled_pyfunc.from_pyfunc", changed)

    quick_nuts.check_nutpie.cache_clear()
    return apply


@pytest.mark.parametrize("how", ["missing", "changed"])
def test_without_nutpies_unexported_function_pm_sample_takes_over(
    turbine, break_nutpie, how, monkeypatch
):
    model = pcs.spline_model(turbine)
    break_nutpie(how)
    monkeypatch.setattr(pm, "sample", lambda **keywords: sys.exit(keywords["nuts_sampler"]))
    with (
        pytest.warns(pcs.PmcstatusWarning, match="sampling with pm.sample"),
        pytest.raises(SystemExit, match="nutpie"),
    ):
        pcs.sample(model)


@pytest.mark.parametrize("sampler", ["cached nutpie", "nutpie through PyMC", "PyMC's NUTS"])
@pytest.mark.filterwarnings("ignore:the chains may not have", "ignore:sampling with pm.sample")
@pytest.mark.compiles
def test_every_sampler_matches_a_posterior_on_a_grid(
    turbine, weibull_model, sampler, break_nutpie, tmp_path
):
    options = {"initvals": {"scale": 45}}
    if sampler == "nutpie through PyMC":
        break_nutpie("changed")
    elif sampler == "PyMC's NUTS":
        options |= {"nuts_sampler": "pymc", "chains": 1, "draws": 500, "tune": 150}
        options["target_accept"] = 0.85
    idata = pcs.sample(weibull_model(turbine), progressbar=False, **options)
    assert set(idata["posterior"].data_vars) == {"shape", "scale"}
    shape, scale = np.meshgrid(np.linspace(1, 4, 100), np.linspace(35, 70, 100))
    cdf = stats.weibull_min.cdf(turbine.time, shape[..., None], scale=scale[..., None])
    weights = softmax(
        stats.binom.logpmf(turbine.status, turbine.total, cdf).sum(axis=-1)
        + stats.lognorm.logpdf(shape, 0.5, scale=np.exp(1))
        + stats.lognorm.logpdf(scale, 0.5, scale=np.exp(3.5))
    )
    compat.save(idata, tmp_path / "posterior.nc")
    fit = pcs.summarize(compat.load(tmp_path / "posterior.nc"), turbine.time)
    assert (np.abs(fit.cdf - np.tensordot(weights, cdf)) < 0.3 * fit.cdf_se).all()
    expected = stats.lognorm.logpdf(idata["posterior"]["shape"], 0.5, scale=np.exp(1))
    np.testing.assert_allclose(idata["log_prior"]["shape"], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.compiles
def test_plain_pm_sample_keeps_what_curves_need(turbine):
    with pm.Model():
        pcs.CurrentStatus("status", pcs.MonotoneSpline("wear", turbine), turbine)
        idata = pm.sample(
            40, tune=40, chains=1, nuts_sampler="pymc", random_seed=0, progressbar=False
        )
    assert pcs.summarize(idata, [30]).cdf.item() == pytest.approx(0.32, abs=0.08)


def test_a_run_that_diverges_says_so(turbine):
    with pytest.warns(pcs.PmcstatusWarning) as caught:
        idata = pcs.sample(
            pcs.spline_model(turbine), draws=100, tune=100, target_accept=0.05, progressbar=False
        )
    divergences = int(idata["sample_stats"]["diverging"].sum())
    assert str(caught[0].message).startswith(f"{divergences} of the sampler's steps diverged")
    assert "sample again with more draws" in str(caught[1].message)


def normal_draws(shift):
    draws = np.random.default_rng(0).normal(size=(4, 1000)) + shift * np.arange(4)[:, None]
    posterior = xr.Dataset({"x": (("chain", "draw"), draws)})
    return {"posterior": posterior, "sample_stats": (posterior > 99).rename(x="diverging")}


def test_chains_that_disagree_get_a_warning():
    assert diagnose(compat.from_groups(normal_draws(0)), ["x"]).clean
    with pytest.warns(pcs.PmcstatusWarning, match=r"R-hat is 1\.\d+ \(should be at most 1.01"):
        warn_if_doubtful(diagnose(compat.from_groups(normal_draws(0.5)), ["x"]))


@pytest.mark.parametrize(
    ("shift", "keywords", "expected"),
    [(0, {}, [1000]), (1, {"cores": 1}, [1000, 2000, 3000]), (1, {"tune": 9}, [1000])],
)
@short_run
def test_only_a_doubtful_default_run_is_repeated_and_at_most_twice(
    shift, keywords, expected, monkeypatch
):
    asked = []

    def sampler(options):
        asked.append(options.draws)
        return normal_draws(shift)

    monkeypatch.setattr(sampling, "_choose_sampler", lambda *_: sampler)
    with pm.Model():
        pm.Normal("x")
        pcs.sample(**keywords)
    assert asked == expected


def test_a_hopeless_fit_says_so_after_a_bounded_number_of_steps(monkeypatch):
    monkeypatch.setitem(DEFAULTS, "chains", 1)
    with pm.Model():
        pm.Normal("y", pm.Normal("x", 0, 100), 1e-5)
        with pytest.warns(pcs.PmcstatusWarning, match="not have converged.*paths were very long"):
            idata = pcs.sample(progressbar=False)
    assert idata["posterior"].sizes["draw"] == 1000
    assert idata["sample_stats"]["n_steps"].max() == 255


@short_run
def test_initial_values_choose_the_start_and_keep_the_log_densities():
    with pm.Model():
        x = pm.Normal("x", 0, 30, initval=20)
        pm.Normal("y", x**2, 20, observed=400)  # Two modes, at -20 and 20.
        own, given = pcs.sample(**SHORT), pcs.sample(**SHORT, initvals={"x": -20})
    assert own["posterior"]["x"].min() > 0 > given["posterior"]["x"].max()
    expected = stats.norm.logpdf(400, own["posterior"]["x"] ** 2, 20)
    np.testing.assert_allclose(own["log_likelihood"]["y"], expected, rtol=1e-6)


@short_run
def test_the_log_densities_can_be_left_out(turbine):
    keywords = {"log_likelihood": False, "log_prior": False, "include_transformed": True}
    idata = pcs.sample(pcs.spline_model(turbine), **SHORT, idata_kwargs=keywords)
    assert not {"log_likelihood", "log_prior"} & set(compat.group_names(idata))
    assert "spline_roughness_log__" in idata["posterior"]


@short_run
@pytest.mark.parametrize(
    "step", ["with_variables", "data_groups", "diagnose", "log_likelihood", "log_prior", "_tidied"]
)
def test_no_later_step_loses_the_draws(turbine, weibull_model, step, monkeypatch):
    def fail(*_):
        raise MemoryError("no room")

    keywords = SHORT | {"idata_kwargs": {"include_transformed": True}}
    expected = pcs.sample(weibull_model(turbine), **keywords)["posterior"]["shape_log__"]
    monkeypatch.setattr(sampling, step, fail)
    with collect_warnings() as messages:
        idata = pcs.sample(weibull_model(turbine), **keywords)
    assert any(x.startswith("the draws are kept") and x.endswith("no room") for x in messages)
    xr.testing.assert_equal(idata["posterior"]["shape_log__"], expected)


def test_ctrl_c_stops_the_run(turbine, weibull_model, request):
    # A shell's background job ignores Ctrl-C, and would sample for an hour.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    model = weibull_model(turbine)
    compiled = quick_nuts.QuickNuts(model)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        compiled(read_options(model, {"draws": 1_000_000, "progressbar": False}))


def test_bad_arguments_are_refused(turbine, weibull_model):
    with pytest.raises(ValueError, match="build one with spline_model"):
        pcs.sample(turbine)
    for name, value in [("draws", 0), ("chains", 1.5), ("target_accept", 95), ("var_names", "z")]:
        with pytest.raises(ValueError, match=f"{name} must be"):
            pcs.sample(weibull_model(turbine), **{name: value})
    with pytest.raises(TypeError, match=r"unknown keywords \['drwas'\]"):
        pcs.sample(weibull_model(turbine), drwas=10)


@pytest.mark.compiles
def test_a_seed_gives_the_same_draws_from_new_and_from_cached_code(tmp_path):
    script = (
        "import sys, pmcstatus as pcs;"
        "model = pcs.spline_model(pcs.datasets.load('menarche'));"
        "pcs.sample(model, progressbar=False)['posterior']['spline_weights'].to_netcdf(sys.argv[1])"
    )
    empty_cache = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    files = [tmp_path / "new.nc", tmp_path / "cached.nc"]
    for file in files:
        subprocess.run([sys.executable, "-c", script, file], env=empty_cache, check=True)
    xr.testing.assert_equal(*map(xr.load_dataarray, files))
