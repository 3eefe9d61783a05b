import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from pmcstatus.bayesian import compat
from pmcstatus.plots.quantities import without_sampling_noise


def test_the_summary_finds_the_truth_in_the_frequentist_layout(gamma, gamma_fit):
    design = DESIGNS["gamma"]
    fit, points = pcs.summarize(gamma_fit, design.points), np.array(design.points)
    assert (np.abs(fit.cdf - design.event.cdf(points)) < 3 * fit.cdf_se).all()
    assert (np.abs(fit.density - design.event.pdf(points)) < 3 * fit.density_se).all()
    assert fit.cdf_se.mean() < 0.75 * pcs.npmle(gamma, points).cdf_se.mean()
    default, frequentist = pcs.summarize(gamma_fit), pcs.npmle(gamma)
    xr.testing.assert_identical(default.time, frequentist.time)
    assert default.attrs["fingerprint"] == frequentist.attrs["fingerprint"]


def test_the_summary_is_that_of_the_draws(gamma_fit):
    times = np.linspace(7, 3, 300)
    fit, draws = pcs.summarize(gamma_fit, times, 0.8), pcs.posterior_curves(gamma_fit, times).hazard
    np.testing.assert_allclose(fit.hazard, draws.mean(("chain", "draw")))
    np.testing.assert_allclose(fit.hazard_se, draws.std(("chain", "draw")))
    limits = draws.quantile([0.1, 0.9], ("chain", "draw"))
    np.testing.assert_allclose([fit.hazard_lower, fit.hazard_upper], limits)


def test_what_is_not_identified_is_nan(gamma, gamma_fit):
    last = gamma.time.max()
    fit = pcs.summarize(gamma_fit, [0, last, last * 1.01])
    assert fit.cdf.isnull().values.tolist() == [False, False, True]
    assert fit.hazard_upper.isnull().values.tolist() == [False, True, True]
    assert (fit.cdf_upper > fit.cdf_lower)[:2].all()


@pytest.mark.parametrize(("bounds", "end"), [(None, 6), ([[0, 4], [4, 8], [8, 20]], 8)])
def test_the_hazard_ends_with_the_last_negative_subject(rough_fit, bounds, end):
    data = pcs.CurrentStatusData([2, 6, 14], [3, 8, 10], [10, 10, 10], bounds=bounds)
    fit = pcs.summarize(rough_fit(pcs.spline_model(data), draws=20), [end, end + 0.1])
    assert fit.hazard.isnull().values.tolist() == [False, True]
    assert fit.density.notnull().all()


@pytest.mark.parametrize("scale", ["hazard", "cdf"])
def test_the_three_curves_agree_and_hazards_are_proportional(mixed, prior_of, scale):
    prior = prior_of(pcs.spline_model(mixed, scale=scale, by="site", covariates=["dose", "sex"]))
    times = 30 - 30 * np.linspace(1, 0, 6001) ** 3  # On the cdf scale, a draw can end in a spike.
    base, other = (
        pcs.posterior_curves(prior, times, group="prior", covariates=chosen)
        for chosen in ({"dose": 2}, {"dose": 3, "sex": "m"})
    )
    assert base.cdf.dims == ("chain", "draw", "site", "time")
    assert base.site.values.tolist() == list(mixed.split("site"))
    integral = base.cdf.values[..., :1] + cumulative_trapezoid(base.density, times, initial=0)
    np.testing.assert_allclose(base.cdf, integral, atol=2e-3)
    np.testing.assert_allclose(base.density, base.hazard * (1 - base.cdf), atol=1e-9)
    ratio = prior["prior"]["hazard_ratio"].prod("covariate").values[..., None, None]
    np.testing.assert_allclose(other.hazard, base.hazard * ratio)
    for chosen in ({"sex": "x"}, {"dose": "high"}, {"age": 1}, {"dose": [1, 2]}):
        with pytest.raises(ValueError, match="must"):
            pcs.posterior_curves(prior, group="prior", covariates=chosen)


@pytest.mark.parametrize(
    "labels",
    [
        [10, 2],
        [True, False],
        pd.Categorical(["high", "low"], ["low", "high"]),
        pd.to_datetime(["2021-01-01", "2020-01-01"]),
    ],
)
def test_groups_keep_their_labels_and_order(prior_of, labels):
    column = pd.Series(labels).iloc[[0, 0, 1, 1]].reset_index(drop=True)
    data = pcs.CurrentStatusData([1, 2, 1, 2], [2, 5, 3, 6], [9] * 4, {"survey": column})
    prior = prior_of(pcs.spline_model(data, by="survey"), 2)
    found = pcs.posterior_curves(prior, [1], group="prior").indexes["survey"]
    assert list(found) == list(data.split("survey"))


def test_a_function_of_time_gives_curves_too(turbine, weibull_model, prior_of):
    prior, times = prior_of(weibull_model(turbine)), np.array([5.05, 21.3, 40])
    shape, scale = (prior["prior"][name].values[..., None] for name in ("shape", "scale"))
    curves = pcs.posterior_curves(prior, times, group="prior")
    truth = stats.weibull_min(shape, scale=scale)
    np.testing.assert_allclose(curves.cdf, truth.cdf(times), atol=1e-5)
    np.testing.assert_allclose(curves.density, truth.pdf(times), rtol=0.005, atol=1e-5)


@pytest.mark.parametrize("shape", [0.5, 1, 3])
def test_a_function_is_exact_from_near_0_to_the_end_of_the_last_age_group(prior_of, shape):
    bounds = [[0, 10], [10, 30], [30, 90]]
    data = pcs.CurrentStatusData([5, 20, 60], [3, 5, 8], [10] * 3, bounds=bounds)
    with pm.Model() as model:
        scale = pm.LogNormal("scale", np.log(60), 1e-9)
        pcs.CurrentStatus("status", lambda time: (time / scale) ** shape, data)
    times = np.concatenate((np.geomspace(0.001, 90, 500), [0, 90.1]))
    curves = pcs.posterior_curves(prior_of(model, 1), times, group="prior").squeeze()
    truth, inside = stats.weibull_min(shape, scale=60), times[:-2]
    np.testing.assert_allclose(curves.cdf[:-2], truth.cdf(inside), rtol=1e-3)
    np.testing.assert_allclose(curves.hazard[:-2], truth.pdf(inside) / truth.sf(inside), rtol=0.01)
    at_0 = {0.5: np.nan, 1: 1 / 60, 3: 0}[shape]  # The first is infinite.
    np.testing.assert_allclose(curves.hazard[-2:], [at_0, np.nan], atol=1e-9)


@pytest.mark.compiles
def test_a_saved_posterior_gives_new_times_in_a_new_process(gamma_fit, tmp_path):
    gamma_fit.to_netcdf(tmp_path / "posterior.nc")
    script = (
        "import arviz as az, pmcstatus as pcs;"
        "pcs.summarize(az.from_netcdf('posterior.nc'), [4.321]).to_netcdf('curves.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    found = xr.load_dataset(tmp_path / "curves.nc")
    xr.testing.assert_identical(found, pcs.summarize(gamma_fit, [4.321]))


def test_bad_arguments_are_refused(gamma, gamma_fit):
    groups = compat.to_groups(gamma_fit)
    constants = groups["constant_data"]
    newer = groups | {
        "constant_data": constants.assign(status_pmcstatus=constants.status_pmcstatus + 1)
    }
    for arguments, message in [
        ((gamma,), "idata must be what sample"),
        ((compat.from_groups({"posterior": groups["posterior"]}),), "constant_data"),
        ((compat.from_groups(newer),), "upgrade pmcstatus"),
        ((gamma_fit, [-1]), "times must be"),
        ((gamma_fit, None, 95), "ci_prob must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            pcs.summarize(*arguments)
    with pytest.raises(ValueError, match="draws times points"):
        pcs.posterior_curves(gamma_fit, np.linspace(0, 1, 50_000))
    with pytest.raises(ValueError, match="must have the group 'prior'"):
        pcs.posterior_curves(gamma_fit, group="prior")


def test_a_picture_smooths_the_limits_and_hardly_moves_them(gamma_fit):
    exact = pcs.summarize(gamma_fit)
    drawn = without_sampling_noise(exact)
    before, after = (x["density_upper"].dropna("time").values for x in (exact, drawn))
    assert np.abs(np.diff(after, 3)).mean() < np.abs(np.diff(before, 3)).mean() / 2
    assert np.abs(after - before).mean() < 0.02 * before.mean()  # about their own error
    assert drawn["density"].equals(exact["density"])
