"""The smoothers' interface: layout, settings, errors and warnings."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pmcstatus as pcs
from benchmarks.designs import DESIGNS

BOTH = pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])


@pytest.fixture(scope="module")
def menarche():
    return pcs.datasets.load("menarche")


@BOTH
def test_a_saved_result_reopens_and_its_attributes_repeat_the_fit(fit, menarche, tmp_path):
    generator = np.random.default_rng(5)
    result = fit(menarche, kernel="biweight", interval="bootstrap", n_resamples=50, rng=generator)
    result.to_netcdf(tmp_path / "fit.nc")
    saved = xr.load_dataset(tmp_path / "fit.nc")
    xr.testing.assert_identical(saved, result)
    names = ("bandwidth", "kernel", "boundary", "interval", "ci_prob", "n_resamples", "rng")
    xr.testing.assert_identical(fit(menarche, **{k: saved.attrs[k] for k in names}), result)


def test_each_option_adds_its_own_variables(menarche):
    def cdf_names(**options):
        return {name for name in pcs.smle(menarche, [13], **options) if name.startswith("cdf")}

    bare = {"cdf", "cdf_bandwidth"}
    assert cdf_names(interval=None) == bare
    assert cdf_names() == bare | {"cdf_lower", "cdf_upper", "cdf_se"}
    assert cdf_names(interval=None, band=True) == bare | {"cdf_band_lower", "cdf_band_upper"}


@BOTH
@pytest.mark.parametrize("interval", ["normal", "plugin", "bootstrap"])
def test_times_outside_the_data_are_nan(fit, menarche, interval):
    for times in ([3, 13, 30], [30]):
        result = fit(menarche, times, interval=interval, band=True, n_resamples=20)
        values = result.drop_vars([name for name in result if name.endswith("bandwidth")])
        assert (values.to_dataarray().notnull() == (result.time == 13)).all()


def test_plugin_limits_are_nan_rather_than_of_zero_width(menarche):
    result = pcs.smle(menarche, [9.3], bandwidth=0.5, boundary="none", interval="plugin")
    assert result.cdf.item() == 0
    assert np.isnan(result.cdf_upper.item())


@BOTH
def test_a_bandwidth_array_gives_each_time_its_own(fit, menarche):
    both = fit(menarche, [12, 14], bandwidth=[1, 2])
    each = [fit(menarche, [t], bandwidth=h) for t, h in ((12, 1), (14, 2))]
    each = xr.concat(each, "time")
    for name in ("cdf", "density", "hazard"):
        xr.testing.assert_allclose(
            both[[name, f"{name}_bandwidth"]], each[[name, f"{name}_bandwidth"]]
        )
        # With one bandwidth for all times, a rate's errors are smoothed along the curve.
        tolerance = 1e-3 if name == "cdf" else 0.05
        xr.testing.assert_allclose(both[f"{name}_se"], each[f"{name}_se"], rtol=tolerance)
        width = both[f"{name}_upper"] - both[f"{name}_lower"]
        for side in ("lower", "upper"):
            assert (abs(both[f"{name}_{side}"] - each[f"{name}_{side}"]) < width / 10).all()


@BOTH
def test_groups_are_fitted_each_by_itself(fit):
    mice = pcs.datasets.load("mice")
    grouped = fit(mice, by="group")
    for label, part in mice.split("group").items():
        xr.testing.assert_equal(grouped.sel(group=label, drop=True), fit(part, grouped.time))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "bandwidth must be a finite number above 0, got 0"),
        ({"bandwidth": True}, "bandwidth must be .* got True"),
        ({"bandwidth": "cv"}, "bandwidth must be 'auto', 'bootstrap', .* got 'cv'"),
        ({"bandwidth": [1, 2, 3]}, "one value for each of the 2 times, got 3"),
        ({"bandwidth": [1, -2]}, "bandwidth must be finite and above 0, got -2"),
        ({"kernel": "gauss"}, "kernel must be one of .*'triweight'.* got 'gauss'"),
        ({"boundary": None}, "boundary must be one of 'auto', 'reflect', 'none', got None"),
        ({"interval": "wald"}, "interval must be one of 'normal', .* got 'wald'"),
        ({"band": "yes"}, "band must be True or False"),
        ({"ci_prob": 95}, "ci_prob must be .* between 0 and 1, got 95"),
        ({"n_resamples": 1.5}, "n_resamples must be a whole number"),
        ({"n_resamples": 10**9, "interval": "bootstrap"}, "n_resamples times points must be at"),
        ({"rng": -1}, "rng must be a whole number"),
        ({"sensitivity": 0.4, "specificity": 0.5}, "must exceed 1"),
        ({"times": [1, np.nan]}, "times must be finite and at least 0, got nan"),
        ({"times": []}, "times must hold at least one value"),
        ({"times": range(10**9)}, "the length of times must be at most 100,000"),
    ],
)
def test_bad_options_are_named(menarche, options, message):
    with pytest.raises(ValueError, match=message):
        pcs.msle(menarche, **{"times": [12, 14]} | options)


def test_data_without_a_curve_get_a_plain_message():
    with pytest.raises(ValueError, match="two distinct times"):
        pcs.smle(pcs.CurrentStatusData([3, 3], [0, 1]))


@BOTH
def test_swapped_labels_are_warned_of(fit, menarche):
    swapped = pcs.CurrentStatusData(menarche.time, menarche.total - menarche.status, menarche.total)
    with pytest.warns(pcs.PmcstatusWarning, match="falls"):
        fit(swapped)


def test_a_bandwidth_narrower_than_the_gaps_is_warned_of():
    with pytest.warns(pcs.PmcstatusWarning, match="narrower than the gaps"):
        pcs.smle(DESIGNS["years"].simulate(500, 0), bandwidth=0.4)


def test_a_fit_loads_nothing_heavy_and_needs_no_writable_folder(tmp_path):
    package = shutil.copytree(
        Path(pcs.__file__).parent,
        tmp_path / "pmcstatus",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # Root can write anywhere, so put files where the cache folders would go.
    for blocked in (package / "numerics" / "__pycache__", tmp_path / "cache"):
        blocked.touch()
    script = (
        "import sys, pmcstatus as pcs\n"
        "fit = pcs.smle(pcs.CurrentStatusData([1, 2, 3], [200, 500, 800], [1000] * 3), [2])\n"
        "heavy = {'pymc', 'arviz', 'matplotlib', 'scipy.stats'}\n"
        "print(pcs.__file__, round(fit.cdf.item(), 2), heavy & set(sys.modules))"
    )
    cache = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "cache"))
    output = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | cache, text=True
    )
    assert output.split() == [str(package / "__init__.py"), "0.5", "set()"]
