import numpy as np
import pytest

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from pmcstatus.frequentist.restored import restore

SERO = DESIGNS["sero"]
ACCURACY = {"sensitivity": 0.97, "specificity": 0.9}


@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (pcs.npmle, ACCURACY),
        (pcs.smle, {"bandwidth": [8, 12, 20], "kernel": "biweight", **ACCURACY}),
        (pcs.msle, {"bandwidth": 9, "boundary": "reflect", "monotone": False}),
    ],
)
def test_a_refit_is_the_same_call_on_other_data(fit, options):
    times, other = np.array([30.0, 5.0, 12.0]), SERO.simulate(300, 1)
    data = SERO.simulate(400, 0)
    refit = restore(fit(data, times, **options), data).cdf
    np.testing.assert_allclose(refit(other.cells, times), fit(other, times, **options).cdf)


@pytest.mark.exhaustive
@pytest.mark.parametrize("fit", [pcs.npmle, pcs.smle, pcs.msle])
def test_resampled_curves_scatter_about_the_fit_as_new_samples_would(fit):
    data, times = SERO.simulate(2000, 0), [10, 20, 99]
    result = fit(data, times)
    draws = restore(result, data).draws(300, rng=0)["cdf"]
    assert np.isnan(draws[:, 2]).all()
    np.testing.assert_allclose(draws[:, :2].mean(axis=0), result.cdf[:2], atol=0.03)
    refit = restore(result, data).cdf
    fresh = [refit(SERO.simulate(2000, seed).cells, result.time.values[:2]) for seed in range(200)]
    np.testing.assert_allclose(draws[:, :2].std(axis=0), np.std(fresh, axis=0), rtol=0.4)


@pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])
def test_a_varying_bandwidth_is_restored_from_any_one_time(fit):
    data, times = DESIGNS["childhood"].simulate(2000, 0), np.array([2.0, 10, 40])
    result = fit(data, times)
    refit = restore(result.isel(time=[1]), data).cdf
    np.testing.assert_allclose(refit(data.cells, times), result.cdf, rtol=1e-10)


def test_a_fit_saved_with_another_automatic_bandwidth_keeps_it():
    data, times = SERO.simulate(500, 0), np.array([5.0, 20])
    saved = pcs.smle(data, times, bandwidth=7).assign_attrs(bandwidth="auto")
    np.testing.assert_allclose(restore(saved, data).cdf(data.cells, times), saved.cdf)
