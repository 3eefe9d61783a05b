from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from pmcstatus.base.alerts import warn

EVENT, INSPECTION = stats.uniform(0, 1), stats.uniform(0, 1)
run = partial(pcs.study, EVENT, INSPECTION)


def overall_share(data, times):
    """A method whose every figure is known: the proportion positive is binomial, with p = 1/2."""
    cdf = np.full(len(times), data.status.mean())
    parts = {"": 0, "_lower": -0.085, "_upper": 0.085, "_band_lower": -0.155, "_band_upper": 0.155}
    variables = {f"cdf{part}": ("time", cdf + shift) for part, shift in parts.items()}
    return xr.Dataset(variables, {"time": times})


def test_figures_and_their_errors_match_a_binomial_truth():
    result = run(100, [0.5, 0.6], methods={"share": overall_share}, n_samples=1000).squeeze()
    cdf, law = result.sel(quantity="cdf"), stats.binom(100, 0.5)
    expected = {
        "bias": [0, -0.1],
        "rmse": [0.05, np.hypot(0.05, 0.1)],
        "coverage": [law.cdf(58) - law.cdf(41), law.cdf(68) - law.cdf(51)],
        "band_coverage": law.cdf(65) - law.cdf(44),
    }
    for name, value in expected.items():
        assert (abs(cdf[name] - value) < 3.5 * cdf[f"{name}_mcse"]).all()
    np.testing.assert_allclose(cdf["width"], 0.17)
    np.testing.assert_allclose(cdf["bias_mcse"], 0.05 / np.sqrt(1000), rtol=0.1)
    np.testing.assert_allclose(cdf["rmse_mcse"][0], 0.05 / np.sqrt(2000), rtol=0.15)
    np.testing.assert_allclose(result["truth"], [[0.5, 0.6], [1, 1], [2, 2.5]])
    assert result["rmse"].sel(quantity="density").isnull().all()
    assert not result["n_missing"].any()


def test_samples_do_not_depend_on_the_other_sizes_or_methods():
    methods = {"first": "npmle", "second": pcs.npmle}
    both = run([50, 80], [0.5], methods=methods, n_samples=10)
    alone = run(80, [0.5], methods="npmle", n_samples=10)
    assert both["bias"].dims == ("estimator", "n", "quantity", "time")
    for label in methods:
        xr.testing.assert_equal(
            both.sel(estimator=label, n=[80], drop=True), alone.sel(estimator="npmle", drop=True)
        )
    assert not alone.equals(run(80, [0.5], methods="npmle", n_samples=10, rng=1))


def test_failures_gaps_and_warnings_are_counted():
    calls = iter(range(20))

    def unreliable(data, times):
        turn, fit = next(calls) % 10, overall_share(data, times)
        if turn == 0:
            raise RuntimeError("no luck")
        if turn < 3:
            fit["cdf_upper"][1] = np.nan
        if turn > 6:
            warn("doubtful")
        return fit

    with pytest.warns(pcs.PmcstatusWarning) as caught:
        result = run(30, [0.2, 0.5], methods={"mine": unreliable}, n_samples=20)
    failed, missing = (str(warning.message) for warning in caught)
    assert "mine failed on 2 of 20" in failed
    assert "RuntimeError: no luck" in failed
    assert "up to 4 of 20 samples of n = 30 (cdf at time 0.5)" in missing
    assert (result["n_failed"].item(), result["n_warned"].item()) == (2, 6)
    assert result["n_missing"].sel(quantity="cdf").values.ravel().tolist() == [0, 4]
    np.testing.assert_allclose(result["width"].sel(quantity="cdf"), 0.17)


@pytest.mark.exhaustive
def test_dask_gives_the_serial_numbers_and_they_survive_netcdf(tmp_path):
    distributed = pytest.importorskip("distributed")
    study = partial(pcs.study, *DESIGNS["sero"][:2], 400, [10, 20], methods="npmle", n_samples=8)
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": tmp_path}
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        serial = study()
        parallel = study(executor=client.get_executor())
        with pytest.raises(ValueError, match="get_executor"):
            study(executor=client)
    assert parallel["coverage"].sel(quantity="cdf").notnull().all()
    parallel.to_netcdf(tmp_path / "study.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "study.nc"), serial)


@pytest.mark.parametrize(
    "mistake",
    [
        {"n": 0},
        {"n": [50, 50]},
        {"n": []},
        {"n_samples": 1},
        {"n_samples": 10**9},
        {"methods": "spline"},
        {"methods": []},
        {"methods": [lambda data, times: None, lambda data, times: None]},
        {"methods": lambda data, times: overall_share(data, times).assign(prevalence=0.5)},
        {"methods": {"wrong times": lambda data, times: pcs.npmle(data)}},
        {"methods": {"no dataset": lambda data, times: 0.5}},
        {"event_dist": "gamma"},
        {"inspection_dist": 3},
        {"rng": -1},
    ],
)
def test_bad_arguments_are_named(mistake):
    design = {"event_dist": EVENT, "inspection_dist": INSPECTION, "n": 50, "times": [0.5]}
    with pytest.raises(ValueError, match=rf"^{next(iter(mistake))}\b.* must"):
        pcs.study(**design | {"methods": "npmle", "n_samples": 2} | mistake)


def test_the_default_smoothers_fill_every_quantity():
    result = pcs.study(*DESIGNS["sero"][:2], 2000, [10], n_samples=4)
    assert result["estimator"].values.tolist() == ["smle", "msle"]
    assert (result["rmse"] < 0.5 * result["truth"]).all()
    assert (result["width"] > 0).all()


def test_a_method_gets_the_imperfect_test_that_it_assumes():
    methods = ["npmle", partial(pcs.npmle, sensitivity=0.7, specificity=0.9)]
    result = run(2000, [0.8], methods=methods, n_samples=60).sel(quantity="cdf").squeeze()
    assert result["estimator"][1] == "npmle(sensitivity=0.7, specificity=0.9)"
    assert (abs(result["bias"]) < 3 * result["bias_mcse"]).all()
    assert (result["coverage"] > 0.85).all()
    assert result["width"][1] > 1.3 * result["width"][0]


def test_a_function_needs_no_label_and_may_take_the_times_later():
    def by_family(data, family, times=None):
        return getattr(pcs, family)(data, times)

    study = partial(run, 50, [0.5], n_samples=3)
    found, expected = study(methods=partial(by_family, family="npmle")), study(methods="npmle")
    xr.testing.assert_equal(found.squeeze(drop=True), expected.squeeze(drop=True))
