import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from benchmarks.npmle_coverage import CASES
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.numerics import likelihood_ratio

samples = st.builds(
    lambda name, n, seed: DESIGNS[name].simulate(n, seed),
    st.sampled_from(["sero", "years", "waves"]),
    st.integers(40, 400),
    st.integers(0, 10**6),
)


def test_matches_curstatci_on_hepatitis_a(hepatitis_a, shared):
    path = shared / "reference" / "hepatitis_a_npmle.csv"
    times, expected = np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(pcs.npmle(hepatitis_a, times)["cdf"], expected, atol=1e-10, rtol=0)


def refitted_statistic(counts, time, p, lowest, highest):
    """Twice the log likelihood ratio for P(positive at time) = p, from fits made afresh."""

    def log_likelihood(rows, floor, cap):
        positive, total = counts.positive[rows], counts.total[rows]
        if not total.size:
            return 0.0
        fit = optimize.isotonic_regression(positive / total, weights=total).x.clip(floor, cap)
        return np.sum(special.xlogy(positive, fit) + special.xlogy(total - positive, 1 - fit))

    pinned = (
        log_likelihood(counts.time < time, lowest, p)
        + log_likelihood(counts.time == time, p, p)
        + log_likelihood(counts.time > time, p, highest)
    )
    return 2 * (log_likelihood(slice(None), lowest, highest) - pinned)


@pytest.mark.parametrize("design", ["sero", "years"])
@pytest.mark.parametrize(("sensitivity", "specificity"), [(1, 1), (0.85, 0.95)])
@pytest.mark.filterwarnings("ignore:the data contradict")  # so that the cap at 1 is tested too
def test_limits_are_where_refitting_rejects(monkeypatch, design, sensitivity, specificity):
    monkeypatch.setattr(likelihood_ratio, "UNTIED_SCALE", 1.0)  # one critical value throughout
    data, times = DESIGNS[design].simulate(500, 1), [6, 10, 12.5, 16]
    fit = pcs.npmle(data, times, ci_prob=0.8, sensitivity=sensitivity, specificity=specificity)
    for name in ("cdf_lower", "cdf_upper"):
        for time, limit in zip(times, fit[name].values, strict=True):
            p = 1 - specificity + (sensitivity + specificity - 1) * limit
            statistic = refitted_statistic(data.counts, time, p, 1 - specificity, sensitivity)
            assert statistic == pytest.approx(stats.chi2.ppf(0.8, 1), abs=1e-8)


def test_well_separated_times_get_binomial_intervals():
    data = pcs.CurrentStatusData([1, 2, 3], [2e8, 5e8, 8e8], [1e9] * 3)
    fit = pcs.npmle(data, [2], ci_prob=0.9)
    expected = stats.norm.interval(0.9, 0.5, np.sqrt(0.25e-9))
    assert (fit["cdf_lower"].item(), fit["cdf_upper"].item()) == pytest.approx(expected, abs=1e-10)
    assert fit["cdf_se"].item() == pytest.approx(np.sqrt(0.25e-9))


@pytest.mark.parametrize(("name", "n"), [("sero", 1000), ("every 5 years", 10_000)])
def test_coverage_with_and_without_ties(name, n):
    result = pcs.study(*CASES[name][:2], n, [5, 10, 15, 25], methods="npmle", n_samples=400)
    assert 0.93 <= result["coverage"].sel(quantity="cdf").mean() <= 0.97


@given(samples, st.sampled_from([0.5, 0.95, 0.999]), st.sampled_from([1, 0.8]))
def test_limits_rise_hold_the_estimate_and_have_width(data, ci_prob, accuracy):
    with collect_warnings():
        fit = pcs.npmle(data, ci_prob=ci_prob, sensitivity=accuracy, specificity=accuracy)
    names = ("cdf_lower", "cdf", "cdf_upper")
    lower, cdf, upper = curves = fit.dropna("time")[list(names)].to_dataarray().values
    assert ((lower >= 0) & (lower <= cdf) & (cdf <= upper) & (upper <= 1) & (lower < upper)).all()
    assert (np.diff(curves) >= -1e-12).all()


@given(samples, st.sampled_from([1e-6, 1e6]))
def test_unit_row_order_and_grouping_change_nothing(data, unit):
    time, positive, total = (column[::-1] for column in data.counts)
    with collect_warnings():
        pooled = pcs.CurrentStatusData(time * unit, positive, total)
        fit, other = pcs.npmle(data, dispersion=1), pcs.npmle(pooled, dispersion=1)
    np.testing.assert_allclose(other.to_dataarray(), fit.to_dataarray(), atol=1e-12)


@pytest.mark.parametrize(
    ("first_time", "first_positive", "before"), [(1, 2, 0.0), (50, 0, 0.0), (50, 2, np.nan)]
)
def test_outside_the_data(first_time, first_positive, before):
    data = pcs.CurrentStatusData(first_time + np.arange(3), [first_positive, 5, 8], [10] * 3)
    fit = pcs.npmle(data, [first_time - 0.5, first_time + 2, first_time + 2.01])
    np.testing.assert_allclose(fit["cdf"], [before, 0.8, np.nan])
    assert (fit.to_dataarray().isnull() == fit["cdf"].isnull()).all()


def test_an_imperfect_test_is_undone():
    truth = np.array([0, 0.25, 0.5, 1])
    data = pcs.CurrentStatusData([1, 2, 3, 4], np.round(1000 * (0.05 + 0.8 * truth)), [1000] * 4)
    fit = pcs.npmle(data, data.time, sensitivity=0.85, specificity=0.95)
    np.testing.assert_allclose(fit["cdf"], truth, atol=1e-12)


def test_estimates_only_survive_netcdf(tmp_path):
    data = DESIGNS["sero"].simulate(100, 0)
    fit = pcs.npmle(data, interval=None)
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), fit)
    xr.testing.assert_equal(fit, pcs.npmle(data)[["cdf"]])


def test_swapped_labels_warn():
    data = DESIGNS["sero"].simulate(300, 0)
    with pytest.warns(pcs.PmcstatusWarning, match="falls"):
        pcs.npmle(pcs.CurrentStatusData(data.time, 1 - data.status))


@pytest.mark.parametrize(
    "mistake",
    [{"interval": "normal"}, {"ci_prob": 95}, {"sensitivity": 0}, {"executor": 2}, {"times": -1}],
)
def test_bad_arguments_are_named(mistake):
    with pytest.raises(ValueError, match=f"^{next(iter(mistake))} must"):
        pcs.npmle(DESIGNS["sero"].simulate(50, 0), **mistake)
