import numpy as np
import pytest

import pmcstatus as pcs
from benchmarks.surveys import PLANS
from pmcstatus.bayesian import compat


def test_draws_vary_as_a_proportion_does_and_replicates_twice_as_much():
    data = pcs.CurrentStatusData([1, 2, 3], [100, 500, 900], [1000] * 3)
    draws = pcs.to_arviz(pcs.npmle(data, [2]), data)
    cdf = draws["posterior"]["cdf"]
    assert cdf.mean() == pytest.approx(0.5, abs=0.002)
    assert cdf.var() == pytest.approx(0.25 / 1000, rel=0.15)
    replicates = draws["posterior_predictive"]["status"].values.reshape(-1, 3)
    np.testing.assert_allclose(replicates.mean(axis=0), [100, 500, 900], atol=3)
    np.testing.assert_allclose(replicates.var(axis=0), [180, 500, 180], rtol=0.15)


def test_groups_keep_their_labels_through_netcdf(tmp_path):
    mice = pcs.datasets.load("mice")
    fit = pcs.smle(mice, [650, 750], by="group").isel(group=[1, 0])
    compat.save(pcs.to_arviz(fit, mice, n_resamples=200), tmp_path / "draws.nc")
    draws = compat.load(tmp_path / "draws.nc")
    assert draws["posterior"].attrs["draws"] == "bootstrap"
    assert draws["posterior"]["hazard"].dims == ("chain", "draw", "group", "time")
    assert abs(draws["posterior"]["cdf"].mean(("chain", "draw")) - fit["cdf"]).max() < 0.08
    assert draws["observed_data"]["status"].sum() == mice.status.sum()


def test_draws_repeat_and_are_not_taken_for_a_posterior():
    data = pcs.datasets.load("turbine")
    first, second = (pcs.to_arviz(pcs.msle(data, [20]), data, n_resamples=20) for _ in range(2))
    np.testing.assert_array_equal(first["posterior"]["cdf"], second["posterior"]["cdf"])
    with pytest.raises(ValueError, match="got its bootstrap draws"):
        pcs.compare_loo(data, {"a": first})


def test_other_data_and_absurd_sizes_are_refused():
    data = pcs.datasets.load("turbine")
    with pytest.raises(ValueError, match="different data"):
        pcs.to_arviz(pcs.npmle(data), pcs.datasets.load("mice"))
    with pytest.raises(ValueError, match="resamples times points"):
        pcs.to_arviz(pcs.npmle(data), data, n_resamples=10**9)


def test_replicates_show_the_misfit_of_too_wide_a_bandwidth():
    data = pcs.datasets.load("menarche")
    draws = pcs.to_arviz(pcs.smle(data, [13], bandwidth=6), data, n_resamples=200)
    low, high = draws["posterior_predictive"]["status"].quantile([0.025, 0.975], ("chain", "draw"))
    observed = draws["observed_data"]["status"]
    assert ((observed < low) | (observed > high)).mean() > 0.5


@pytest.mark.parametrize("estimator", [pcs.npmle, pcs.smle])
def test_groups_that_share_clusters_are_drawn_jointly(estimator):
    data, ages = PLANS[1].simulate(0), np.arange(4.0, 30)
    fit = estimator(data, ages, by="male")
    means = pcs.to_arviz(fit, data, n_resamples=400)["posterior"]["cdf"].mean("time")
    table = pcs.prevalence(fit, data, population=dict.fromkeys(ages, 1), versus=False)
    se = table["difference_se"].max().item()
    assert se < 0.7 * np.hypot(*table["prevalence_se"].values.ravel())
    assert means.diff("male").std() == pytest.approx(se, rel=0.3)
