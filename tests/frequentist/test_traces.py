"""The fine trace of the cdf that a result keeps, and what must not move a result."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from pmcstatus.results import traced_cdf

CURVES = ("cdf", "cdf_lower", "cdf_upper")
FITS = [
    (pcs.smle, {}),
    (pcs.msle, {}),
    (pcs.smle, {"interval": "bootstrap", "n_resamples": 100}),
    (pcs.smle, {"bandwidth": "bootstrap", "n_resamples": 30}),
    (pcs.smle, {"interval": "plugin", "boundary": "reflect"}),
    (pcs.msle, {"monotone": False}),
    (pcs.npmle, {}),
]


def trace_of(attrs):
    return {name: np.array(x, float) for name, x in json.loads(attrs["traced_cdf"]).items()}


def test_the_text_is_strict_json_with_exact_times():
    text = traced_cdf(np.array([0, 1 / 3]), np.array([np.nan, 2 / 3]))
    assert json.loads(text) == {"time": [0, 1 / 3], "cdf": [None, 0.6666667]}


@pytest.mark.parametrize(("estimator", "settings"), FITS)
def test_the_trace_is_the_fit_at_times_of_its_own(estimator, settings):
    data = DESIGNS["sero"].simulate(1500, 0)
    fit = estimator(data, [10, 17], **settings)
    trace = trace_of(fit.attrs)
    assert np.all(np.diff(trace["time"]) > 0)
    assert trace["time"].size <= (1000 if estimator is pcs.npmle else 320)
    again = estimator(data, trace["time"], **settings)
    assert again.traced_cdf == fit.traced_cdf
    for name in CURVES:
        np.testing.assert_allclose(trace[name], again[name], rtol=1e-6, atol=1e-9)
    assert {*trace_of(estimator(data, **settings | {"interval": None}).attrs)} == {"time", "cdf"}


@pytest.mark.parametrize("estimator", [pcs.smle, pcs.msle])
@pytest.mark.parametrize("design", ["gamma", "sero", "truncexp"])
def test_straight_lines_give_the_quantiles(estimator, design):
    data = DESIGNS[design].simulate(1000, 0)
    trace = trace_of(estimator(data).attrs)
    fine = estimator(data, np.linspace(*trace["time"][[0, -1]], 20_001), interval=None)
    probs = np.linspace(trace["cdf"][0] + 0.02, trace["cdf"][-1] - 0.02, 50)
    found = np.interp(probs, trace["cdf"], trace["time"])
    np.testing.assert_allclose(found, np.interp(probs, fine.cdf, fine.time), rtol=1e-3)


def test_the_npmles_trace_holds_every_step():
    data = DESIGNS["gamma"].simulate(5000, 0)
    fit = pcs.npmle(data, np.sort(data.time), interval=None)
    trace = trace_of(fit.attrs)
    steps = trace["cdf"][np.searchsorted(trace["time"], fit.time, side="right") - 1]
    np.testing.assert_allclose(steps, fit.cdf, rtol=1e-6)


@pytest.mark.parametrize("estimator", [pcs.npmle, pcs.smle])
def test_each_group_has_its_own_trace_which_a_file_keeps(estimator, tmp_path):
    doses, factors = np.array([0.25, 0.5, 1, 2, 4]), 10.0 ** np.arange(12)
    strains = pd.DataFrame({"strain": np.repeat(range(12), 5)})
    data = pcs.CurrentStatusData(
        np.outer(factors, doses).ravel(), [0, 4, 25, 46, 50] * 12, [50] * 60, strains
    )
    estimator(data, by="strain").to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert "traced_cdf" not in fit.attrs
    traces = [trace_of(x) for x in json.loads(fit.group_times).values()]
    for factor, trace in zip(factors, traces, strict=True):
        np.testing.assert_allclose(trace["time"], factor * traces[0]["time"], rtol=1e-6)
        np.testing.assert_allclose(trace["cdf_upper"], traces[0]["cdf_upper"], atol=1e-6)


@pytest.mark.parametrize(("estimator", "settings"), FITS[:4] + FITS[-1:])
@pytest.mark.parametrize("design", ["none", "weights", "clusters"])
def test_row_order_unit_and_scale_of_weights_change_nothing(estimator, settings, design):
    rng, plain = np.random.default_rng(0), DESIGNS["sero"].simulate(600, 0)
    weights, clusters = rng.uniform(1, 4, 600), rng.integers(60, size=600)

    def fit(rows, unit, scale):
        more = {} if design == "none" else {"weights": scale * weights[rows]}
        if design == "clusters":
            more |= {"clusters": clusters[rows], "strata": clusters[rows] % 5}
        data = pcs.CurrentStatusData(unit * plain.time[rows], plain.status[rows], **more)
        return estimator(data, unit * np.array([3, 10, 25]), **settings)

    first, second = fit(np.arange(600), 1, 1), fit(rng.permutation(600), 365.25, 1e4)
    for name in first:
        power = -1 * ("cdf" not in name) if "bandwidth" not in name else 1
        np.testing.assert_allclose(second[name], first[name] * 365.25**power, rtol=1e-5, atol=1e-9)
