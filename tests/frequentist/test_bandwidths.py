import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pmcstatus as pcs
from benchmarks.accuracy import oracle
from benchmarks.designs import DESIGNS
from benchmarks.scoring import as_table, score
from pmcstatus.frequentist.fitted import FittedSmoother
from pmcstatus.frequentist.settings import make_smoother
from pmcstatus.numerics.axis import Bandwidth

GAMMA = DESIGNS["gamma"]


@pytest.mark.exhaustive
@pytest.mark.parametrize("estimator", ["smle", "msle"])
def test_the_default_is_nearly_as_good_as_the_best_fixed_bandwidth(estimator):
    default, best, _ = oracle("gamma", 1000, estimator, samples=40)
    assert (default / best < [1.2, 1.35]).all()


def test_the_default_falls_at_the_right_rates():
    ages = np.linspace(0.02, 16, 400)

    def bandwidths(subjects):
        status = np.round(subjects * GAMMA.event.cdf(ages))  # no noise, so only n differs
        fit = pcs.smle(pcs.CurrentStatusData(ages, status, np.full(400, subjects)), [5.5])
        return np.array([fit.cdf_bandwidth.item(), fit.density_bandwidth.item()])

    # With fewer at an age, rounding leaves steps, which the pilot takes for a rough curve.
    cdf_rate, density_rate = np.log(bandwidths(250) / bandwidths(250_000)) / np.log(1000)
    # Each range leaves out the other rate.
    assert cdf_rate == pytest.approx(1 / 5, abs=0.025)
    assert density_rate == pytest.approx(1 / 7, abs=0.025)


def test_the_default_widens_along_a_thin_tail_unless_the_formula_is_the_papers():
    data, times = DESIGNS["childhood"].simulate(5000, 0), [3, 45]
    young, old = pcs.smle(data, times).cdf_bandwidth.values
    assert old > 4 * young
    assert np.ptp(pcs.smle(data, times, boundary="none").cdf_bandwidth.values) == 0


def test_the_hazard_of_a_real_looking_survey_is_accurate():
    design = DESIGNS["childhood"]
    fits = [pcs.smle(design.simulate(5000, seed), design.points) for seed in range(30)]
    assert score(design, np.array([as_table(fit) for fit in fits]))["hazard"].rmse < 0.028


@pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])
@pytest.mark.parametrize("bandwidth", ["auto", "bootstrap"])
def test_heavy_ties_leave_no_ripple_from_the_gaps(fit, bandwidth):
    ages, event = np.arange(100.0), DESIGNS["sero"].event
    status = np.random.default_rng(0).binomial(10**7, event.cdf(ages))
    data = pcs.CurrentStatusData(ages, status, np.full(100, 10**7))
    options = {"times": np.linspace(5, 40, 15), "bandwidth": bandwidth, "n_resamples": 20}
    assert (fit(data, boundary="none", **options).cdf_bandwidth > 1).all()  # gaps are not filled
    result = fit(data, **options)
    np.testing.assert_allclose(result.density, event.pdf(result.time), rtol=0.05)


@pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])
@pytest.mark.parametrize(
    ("event", "inspection"),
    [
        (stats.lognorm(0.7, scale=5), stats.lomax(0.8, scale=4)),
        (stats.norm(2005, 1), stats.uniform(2000, 10)),
        (stats.norm(30, 0.5), stats.uniform(0, 70)),
    ],
    ids=["long tail", "far from 0", "steep"],
)
def test_the_default_copes_with_awkward_designs(fit, event, inspection):
    probs = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    result = fit(pcs.simulate(event, inspection, 50_000), event.ppf(probs))
    np.testing.assert_allclose(result.cdf, probs, atol=0.06)
    assert (result.cdf_upper - result.cdf_lower < 0.2).all()


@pytest.mark.parametrize(("c0", "paper"), [(50, (107.7, 60.3, 128.9)), (100, (91.9, 76.5, 127.5))])
def test_the_smoothed_bootstrap_gives_table_2(hepatitis_a, c0, paper):
    choice = pcs.select_bandwidth(hepatitis_a, [20, 45, 70], c0=c0, m=425, n_resamples=2000)
    np.testing.assert_allclose(choice.c_opt, paper, rtol=0.12)
    np.testing.assert_allclose(choice.bandwidth, choice.c_opt * 850**-0.2)


@pytest.mark.filterwarnings("ignore:.*edge of the candidates")
@pytest.mark.parametrize("estimator", ["smle", pytest.param("msle", marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(
    ("quantity", "rate"), [("cdf", 0.2), ("density", 1 / 7), ("hazard", 1 / 7)]
)
def test_the_error_curve_is_that_of_resampling_subject_by_subject(estimator, quantity, rate):
    data, m, c0, c = GAMMA.simulate(2000, 0), 400, 8.0, np.array([4.0, 7.0, 12.0])
    h0, times = c0 * 2000**-rate, np.full(3, 4.5)
    pilot = pcs.smle(data, np.linspace(0, 22, 2201), bandwidth=h0, boundary="none", interval=None)
    generator, smoother = np.random.default_rng(0), make_smoother(estimator, "triweight", "none")
    estimates = []
    for _ in range(600):
        time = np.abs(generator.choice(data.time, m) + h0 * (2 * generator.beta(4, 4, m) - 1))
        status = generator.random(m) < np.interp(time, pilot.time, pilot.cdf.fillna(1))
        sample = FittedSmoother(pcs.CurrentStatusData(time, status).cells, smoother)
        estimates.append(getattr(sample.curves(times, Bandwidth(c * m**-rate)), quantity))
    expected = np.mean((np.array(estimates) - pilot[quantity].interp(time=4.5).item()) ** 2, axis=0)
    choice = pcs.select_bandwidth(
        data, [4.5], estimator=estimator, quantity=quantity, c0=c0, m=m, c=c, n_resamples=3000
    )
    np.testing.assert_allclose(choice.mse[0], expected, rtol=0.25)


def test_a_minimum_at_the_edge_is_warned_of_and_outside_times_are_nan():
    data = GAMMA.simulate(1000, 0)
    with pytest.warns(pcs.PmcstatusWarning, match="at 1 of 2 times .* edge of the candidates"):
        choice = pcs.select_bandwidth(data, [4, 99], c=[0.5, 1, 2], n_resamples=50)
    np.testing.assert_array_equal(choice.c_opt, [2, np.nan])
    assert pcs.select_bandwidth(data, [99], n_resamples=5).mse.isnull().all()


def test_the_seed_decides_the_choice():
    data = GAMMA.simulate(1000, 0)
    first, again, other = (pcs.select_bandwidth(data, [4], rng=rng) for rng in (None, 0, 1))
    xr.testing.assert_identical(first, again)
    assert not first.mse.equals(other.mse)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 101}, "m must be at most the number of subjects, 100, got 101"),
        ({"c0": -1}, "c0 must be a finite number above 0"),
        ({"c": [2, 1]}, "c must be increasing, got 1"),
        ({"quantity": "sf"}, "quantity must be one of 'cdf', 'density', 'hazard'"),
        ({"estimator": "npmle"}, "estimator must be one of 'smle', 'msle'"),
        ({"times": np.ones(50_000)}, "candidates times points must be at most"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        pcs.select_bandwidth(GAMMA.simulate(100, 0), **{"times": [4]} | options)


def test_local_bandwidths_follow_the_curves_bends_smoothly():
    result = pcs.smle(GAMMA.simulate(50_000, 0), np.linspace(3.5, 9, 56), bandwidth="bootstrap")
    bandwidth = result.cdf_bandwidth.values
    assert bandwidth[0] < 0.8 * bandwidth[-1]  # the optimum is 6.5 at t = 4 and 10.4 at t = 6.5
    assert np.abs(np.diff(np.log(bandwidth))).max() < 0.1
    np.testing.assert_allclose(result.cdf, GAMMA.event.cdf(result.time), atol=0.025)
