"""What must hold for any data, however small or odd."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given
from hypothesis import strategies as st

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from pmcstatus.results import QUANTITIES, UPPER_BOUND

pytestmark = pytest.mark.filterwarnings("ignore::pmcstatus.base.alerts.PmcstatusWarning")

FITS = st.sampled_from([pcs.smle, pcs.msle])


@st.composite
def surveys(draw):
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.sampled_from([2, 3, 5, 12, 60, 400]))
    time = draw(
        st.sampled_from(
            [
                generator.uniform(0, 10, size),
                generator.integers(0, 12, size).astype(float),
                generator.lognormal(1, 2, size),
                1000 + generator.exponential(3, size),
                generator.choice([1.0, 40.0], size) + generator.uniform(0, 1, size),
            ]
        )
    )
    total = generator.integers(1, draw(st.sampled_from([1, 1, 6, 200])) + 1, size)
    rank = np.argsort(np.argsort(time)) / (size - 1)
    chance = draw(st.sampled_from([rank, rank > 0.5, 0.3 + 0.3 * rank, 1 - rank, rank**4 / 5]))
    status = generator.binomial(total, chance.astype(float))
    assume(0 < status.sum() < total.sum() and np.ptp(time) > 0)
    return pcs.CurrentStatusData(time, status, total)


@given(surveys(), FITS)
def test_row_order_and_grouping_change_nothing(data, fit):
    order = np.random.default_rng(0).permutation(data.n)
    status = np.concatenate(
        [np.arange(n) < k for k, n in zip(data.status, data.total, strict=True)]
    )
    subjects = pcs.CurrentStatusData(np.repeat(data.time, data.total)[order], status[order])
    xr.testing.assert_identical(fit(data, dispersion=1), fit(subjects))


def assert_same_but_for_units(fit, data, unit, **options):
    base = fit(data, **options)
    scaled = fit(pcs.CurrentStatusData(data.time * unit, data.status, data.total), **options)
    np.testing.assert_allclose(scaled.time / unit, base.time)
    for name, values in base.items():
        power = 1 if name.endswith("bandwidth") else 0 if name.startswith("cdf") else -1
        atol = 1e-6 * np.ptp(data.time) ** power
        np.testing.assert_allclose(scaled[name] / unit**power, values, 1e-4, atol, err_msg=name)


@given(surveys(), FITS, st.sampled_from([1e-6, 1e6]))
def test_the_time_unit_changes_only_units(data, fit, unit):
    assert_same_but_for_units(fit, data, unit, band=True)


@pytest.mark.parametrize("option", ["interval", "bandwidth"])
def test_resampling_is_free_of_the_time_unit(option):
    data = DESIGNS["years"].simulate(500, 0)
    assert_same_but_for_units(pcs.smle, data, 1e6, n_resamples=50, **{option: "bootstrap"})


@given(
    surveys(),
    FITS,
    st.sampled_from(["auto", "reflect", "none"]),
    st.sampled_from([None, 0.02, 0.3, 5.0]),
    st.sampled_from(["triweight", "epanechnikov"]),
)
def test_the_cdf_is_a_cdf(data, fit, boundary, share, kernel):
    bandwidth = "auto" if share is None else share * np.ptp(data.time)
    curves = fit(data, bandwidth=bandwidth, boundary=boundary, kernel=kernel, interval=None)
    assert ((curves.cdf >= 0) & (curves.cdf <= 1)).all()
    assert np.diff(curves.cdf).min() > -1e-12
    assert (curves.density >= 0).all()
    assert not (curves.hazard < 0).any()


@given(surveys(), FITS, st.sampled_from(["normal", "bootstrap"]), st.sampled_from([1.0, 0.9]))
def test_limits_are_in_range_around_the_estimate(data, fit, interval, accuracy):
    options = {"sensitivity": accuracy, "specificity": accuracy, "n_resamples": 30}
    curves = fit(data, interval=interval, band=True, **options)
    for name in QUANTITIES:
        parts = ("_band_lower", "_lower", "", "_upper", "_band_upper")
        table = np.array([curves[name + part] for part in parts])
        known = ~np.isnan(table[2])
        assert known.all() or name == "hazard"
        assert np.isnan(table[:, ~known]).all()
        table = table[:, known]
        assert (table[1:] >= table[:-1]).all()
        assert ((table >= 0) & (table <= UPPER_BOUND[name])).all()
        assert (table[3] > table[1]).all()
        assert (curves[f"{name}_se"][known] > 0).all()


@pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])
@pytest.mark.parametrize(
    "options", [{}, {"interval": "plugin"}, {"interval": "bootstrap"}, {"bandwidth": "bootstrap"}]
)
def test_a_value_does_not_depend_on_the_other_times(fit, options):
    data, options = DESIGNS["gamma"].simulate(5000, 0), options | {"n_resamples": 40}
    many = fit(data, np.append(np.linspace(12, 0, 3000 * (fit is pcs.smle) + 5), 4.4), **options)
    xr.testing.assert_allclose(fit(data, [4.4], **options), many.isel(time=[-1]), rtol=1e-8)
