"""What a PyMC user does next with a model and its posterior."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pmcstatus as pcs
from pmcstatus.bayesian import compat

MANY = 1e12  # So many subjects that the share of positives is their chance.


def predict(idata, model, **keywords):
    return pm.sample_posterior_predictive(
        idata, model=model, random_seed=0, progressbar=False, **keywords
    )


def as_posterior(prior):
    groups = compat.to_groups(prior)
    return compat.from_groups({"posterior": groups.pop("prior"), **groups})


def move_cells(model, time, **more):
    data = {"status_time": time, "status_total": np.full(len(time), MANY)} | more
    pm.set_data(data, model=model, coords={"status_cell": range(len(time))})


@pytest.mark.parametrize("change", [{"sensitivity": 0.99}, {"priors": {"level": (1, 2)}}])
def test_a_model_built_again_predicts_from_the_saved_posterior(gamma, gamma_fit, change, tmp_path):
    compat.save(gamma_fit.isel(draw=slice(25)), tmp_path / "fit.nc")
    replicated = predict(compat.load(tmp_path / "fit.nc"), pcs.spline_model(gamma, **change))
    positives = replicated["posterior_predictive"]["status"].sum("status_cell")
    expected = gamma.status.sum() * change.get("sensitivity", 1)
    assert positives.mean() == pytest.approx(expected, rel=0.03)
    assert positives.std() < 2 * np.sqrt(expected)  # The prior's draws spread by hundreds.


@pytest.mark.parametrize("own", [False, True])
def test_set_data_predicts_at_new_times_within_the_range(turbine, prior_of, own):
    model = pm.Model() if own else pcs.spline_model(turbine)
    if own:
        with model:
            pcs.CurrentStatus("status", pcs.MonotoneSpline("wear", turbine), turbine)
    idata, times = as_posterior(prior_of(model)), [0, 7.7, 23, turbine.time.max()]
    move_cells(model, times)
    found = predict(idata, model, predictions=True)["predictions"]["status"] / MANY
    np.testing.assert_allclose(found, pcs.posterior_curves(idata, times).cdf, atol=1e-5)
    move_cells(model, [99.0])
    with pytest.raises(ValueError, match="within the range of the spline's data"):
        predict(idata, model, predictions=True)


def test_set_data_takes_age_groups_groups_and_covariates(mixed, prior_of):
    model = pcs.spline_model(mixed, by="site", covariates="dose")
    idata = as_posterior(prior_of(model))
    cells = {"status_span": [[0, 0], [-2, 2]], "status_group": [1, 0]}
    move_cells(model, [12.0, 20], status_covariates=[[3.0], [3]], **cells)
    found = predict(idata, model, predictions=True)["predictions"]["status"] / MANY
    times = [12, *np.arange(18.005, 22, 0.01)]
    cdf = pcs.posterior_curves(idata, times, covariates={"dose": 3}).cdf
    np.testing.assert_allclose(found[..., 0], cdf.sel(site="b", time=12), atol=1e-5)
    np.testing.assert_allclose(found[..., 1], cdf.sel(site="a")[..., 1:].mean("time"), atol=1e-4)


@pytest.mark.parametrize("family", ["spline", "weibull"])
@pytest.mark.parametrize("groups", [[1, 2], [-1, 0]])
def test_set_data_refuses_a_group_that_does_not_exist(family, groups, prior_of):
    model = pcs.pymc_model(pcs.datasets.load("mice"), family, by="group")
    idata = as_posterior(prior_of(model))
    move_cells(model, [600.0, 700], status_group=groups)
    with pytest.raises(ValueError, match="status_group must be a position among the groups"):
        predict(idata, model, predictions=True)


def test_an_own_function_refuses_new_times_and_says_what_works(turbine, weibull_model, prior_of):
    model = weibull_model(turbine)
    idata = as_posterior(prior_of(model))
    pm.set_data({"status_time": turbine.time + 1}, model=model)
    with pytest.raises(ValueError, match=r"status_time cannot be set.*use posterior_curves"):
        predict(idata, model)


def test_pymcs_predictions_leave_an_own_curve_alone(turbine, weibull_model):
    model = weibull_model(turbine)
    idata = pcs.sample(model, progressbar=False).isel(draw=slice(10))
    before = pcs.summarize(idata)
    assert "predictions" not in compat.group_names(idata)
    predict(idata, model, predictions=True, extend_inferencedata=True)
    assert "status" in idata["predictions"]
    xr.testing.assert_identical(pcs.summarize(idata), before)


@pytest.mark.compiles
def test_a_pickled_model_has_the_same_density_in_a_new_process(mixed, weibull_model):
    models = [pcs.spline_model(mixed, by="site", sensitivity=0.9), weibull_model(mixed)]
    script = (
        "import pickle, sys; from pmcstatus.bayesian.tensors import uncompiled\n"
        "with uncompiled():\n"
        "    for model in pickle.load(sys.stdin.buffer):\n"
        "        print(model.compile_logp()(model.initial_point()))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=cloudpickle.dumps(models),
        stdout=subprocess.PIPE,
        check=True,
    )
    expected = [model.compile_logp()(model.initial_point()) for model in models]
    np.testing.assert_allclose([float(x) for x in done.stdout.split()], expected)
