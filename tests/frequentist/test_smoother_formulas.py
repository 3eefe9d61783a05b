"""Both smoothers against the paper's formulas, a peer's output and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.optimize import isotonic_regression

import pmcstatus as pcs
from benchmarks.designs import DESIGNS, Mixture
from pmcstatus.numerics.kernels import KERNEL_POWERS
from pmcstatus.numerics.paper import plain

BOTH = pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])


def exact_survey(event, ages):
    """Return counts with almost no noise, so that what error is left is bias."""
    return pcs.CurrentStatusData(ages, np.round(1e7 * event.cdf(ages)), np.full(ages.size, 10**7))


def test_reflected_smle_matches_curstatci(shared, hepatitis_a):
    table = pd.read_csv(shared / "reference" / "hepatitis_a_smle.csv")
    fit = pcs.smle(
        hepatitis_a, table.time, bandwidth=table.bandwidth, boundary="reflect", interval="bootstrap"
    )
    np.testing.assert_allclose(fit.cdf, table.cdf, rtol=0, atol=1e-10)
    comparable = ((table.bandwidth == 10) & table.time.between(15, 40)).to_numpy()
    for side in ("lower", "upper"):
        gaps = fit[f"cdf_{side}"].values - table[f"bootstrap_{side}"].to_numpy()
        assert np.abs(gaps[comparable]).max() < 0.035


def test_reflected_smle_matches_curstatci_on_bundled_data():
    # Figures from R's curstatCI 0.1.1.
    ages, bandwidths = [11, 12, 13, 14, 15, 17], [1.5, 1.5, 1.5, 1.5, 1.5, 1.5]
    expected = [0.030296058, 0.1780735889, 0.4705408777, 0.7716921475, 0.9349929396, 0.9871727295]
    fit = pcs.smle(pcs.datasets.load("menarche"), ages, bandwidth=bandwidths, boundary="reflect")
    np.testing.assert_allclose(fit.cdf, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("kernel", "power"), KERNEL_POWERS.items())
def test_smle_is_the_papers_sum(kernel, power):
    data = DESIGNS["gamma"].simulate(80, 1)
    times = np.linspace(0, data.time.max(), 40)
    shape = stats.beta(power + 1, power + 1, loc=-1, scale=2)
    cdf, density = plain.smle(data.time, data.status, times, 1.7, shape)
    fit = pcs.smle(data, times, bandwidth=1.7, kernel=kernel, boundary="none", interval=None)
    np.testing.assert_allclose([fit.cdf, fit.density], [cdf, density], rtol=0, atol=1e-10)
    alive = cdf < 0.999
    np.testing.assert_allclose(fit.hazard[alive], density[alive] / (1 - cdf[alive]), atol=1e-9)


def test_the_automatic_boundary_leaves_the_interior_as_the_paper_has_it():
    data, times = DESIGNS["sero"].simulate(2000, 0), np.linspace(16, 40, 9)
    fits = [pcs.smle(data, times, bandwidth=8, boundary=rule) for rule in ("auto", "none")]
    np.testing.assert_allclose(fits[0].cdf, fits[1].cdf, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("design", "n", "h"),
    [
        ("gamma", 500, 0.7),
        ("truncexp", 300, 0.25),
        pytest.param("sero", 4200, 30, marks=pytest.mark.exhaustive),  # pooled into cells
    ],
)
def test_msle_is_the_slope_of_the_convex_hull(design, n, h):
    data = DESIGNS[design].simulate(n, 2)
    times = np.linspace(0.01, np.quantile(data.time, 0.985), 150)
    expected = plain.msle(data.time, data.status, times, h, steps=6000 if n > 1000 else 20_000)
    fit = pcs.msle(data, times, bandwidth=h, boundary="none", interval=None)
    np.testing.assert_allclose(fit.cdf, expected, rtol=0, atol=1e-4)
    assert (np.diff(fit.cdf) >= 0).all()


def test_msle_is_the_naive_estimator_except_where_it_is_flat():
    data, times = DESIGNS["truncexp"].simulate(300, 2), np.linspace(0, 1.9, 400)
    options = {"bandwidth": 0.25, "boundary": "none", "interval": None}
    naive, fit = (pcs.msle(data, times, monotone=flag, **options) for flag in (False, True))
    g, g1 = plain.densities(data.time, data.status, times, 0.25)
    np.testing.assert_allclose(naive.cdf, (g1 / g).clip(0, 1), rtol=0, atol=1e-10)
    rising = fit.density.values > 0
    assert 0.2 < rising.mean() < 0.9
    assert (naive.density < 0).any()
    for name in ("cdf", "density"):
        np.testing.assert_allclose(fit[name][rising], naive[name][rising], rtol=0, atol=1e-10)


@BOTH
@pytest.mark.parametrize("boundary", ["auto", "reflect", "none"])
@pytest.mark.parametrize(("design", "h"), [("truncexp", 0.4), ("truncexp", 3), ("years", 9)])
def test_the_density_integrates_to_the_cdf(fit, boundary, design, h):
    data = DESIGNS[design].simulate(400, 3)
    times = np.linspace(0, data.time.max(), 4001)
    curves = fit(data, times, bandwidth=h, boundary=boundary, interval=None)
    integral = integrate.cumulative_trapezoid(curves.density, times, initial=0)
    np.testing.assert_allclose(curves.cdf[0].item() + integral, curves.cdf, rtol=0, atol=5e-4)


@BOTH
@pytest.mark.parametrize("start", [0, 50])
def test_bias_is_small_at_both_ends(fit, start):
    event = Mixture((0.3, stats.uniform(-1, 1)), (0.7, stats.expon(start)))
    data = exact_survey(event, start + np.linspace(0, 2, 400))
    ends = start + np.array([0, 0.05, 0.2, 1.8, 1.95, 2])
    default, wide = (fit(data, ends, bandwidth=h, interval=None) for h in ("auto", 0.3))
    np.testing.assert_allclose([default.cdf, wide.cdf], [event.cdf(ends)] * 2, atol=0.005)
    density = 0.7 * np.exp(start - ends)
    np.testing.assert_allclose(default.density[1:-1], density[1:-1], rtol=0.04)
    np.testing.assert_allclose(default.hazard[1:-1], 1, rtol=0.04)
    # At an end itself, the density is its kernel mean over the bandwidth inside.
    means = [plain.TRIWEIGHT.expect(lambda u, s=s: np.exp(s * abs(u))) for s in (-0.3, 0.3)]
    tolerance = 0.003 if fit is pcs.smle else 0.02  # the MSLE weighs an end's own image too
    np.testing.assert_allclose(wide.density[[0, -1]], density[[0, -1]] * means, rtol=tolerance)


@pytest.mark.parametrize("h", [0.4, 3])
@BOTH
def test_the_automatic_boundary_is_the_papers_formula_on_data_given_half_turns(fit, h):
    time, total = np.linspace(0, 2, 401), np.full(401, 30)
    events = np.random.default_rng(0).binomial(total, 0.2 + 0.6 * np.sqrt(time / 2))
    times = np.linspace(0, 2, 21)
    found = fit(pcs.CurrentStatusData(time, events, total), times, bandwidth=h).cdf.values
    low, high = found[[0, -1]]
    there = [(time + 4 * k, events + 2 * k * (high - low) * total) for k in (-1, 0, 1)]
    back = [(4 * k - time, 2 * (low + k * (high - low)) * total - events) for k in (-1, 0, 1, 2)]
    at, events = np.hstack(there + back)
    at, slot = np.unique(at.round(9), return_inverse=True)
    events, total = np.bincount(slot, events), 30 * np.bincount(slot)
    if fit is pcs.smle:
        levels = isotonic_regression(events / total, weights=total).x
        weights = plain.TRIWEIGHT.cdf((times[:, None] - (at[1:] + at[:-1]) / 2) / h)
        expected = levels[0] + weights @ np.diff(levels)
    else:
        weights = plain.TRIWEIGHT.pdf((time[:, None] - at) / h)
        levels = isotonic_regression(weights @ events / (weights @ total), weights=weights @ total)
        expected = levels.x[::20].clip(low, high)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)


@BOTH
def test_whole_year_ages_do_not_shift_the_curve(fit):
    event, ages = stats.norm(12, 4), np.arange(1.0, 31)
    curves = fit(exact_survey(event, ages), [11, 12, 12.5], bandwidth=2)
    np.testing.assert_allclose(curves.cdf, event.cdf(curves.time), atol=0.003)


def test_msle_stays_on_a_plateau_where_inspections_fade_out():
    ages = np.linspace(0, 30, 300)
    total = np.ceil(1e7 * stats.norm.pdf(ages, 10, 4)).astype(int)
    data = pcs.CurrentStatusData(ages, np.round(total * 0.6 * (1 - np.exp(-ages / 4))), total)
    assert pcs.msle(data, bandwidth=8).cdf.max() < 0.65


@BOTH
def test_an_imperfect_test_is_corrected_for(fit):
    design = DESIGNS["sero"]
    apparent = Mixture((0.05, stats.uniform(-1, 1)), (0.8, design.event))
    data, points = pcs.simulate(apparent, design.inspection, 200_000), [5, 10, 15, 25]
    curves = fit(data, points, sensitivity=0.85, specificity=0.95, ci_prob=0.999)
    cdf, density = design.event.cdf(points), design.event.pdf(points)
    np.testing.assert_allclose(curves.cdf, cdf, atol=0.02)
    for name, truth in (("cdf", cdf), ("density", density), ("hazard", density / (1 - cdf))):
        assert ((curves[f"{name}_lower"] < truth) & (truth < curves[f"{name}_upper"])).all()
    corrected = fit(data, points, bandwidth=4, sensitivity=0.85, specificity=0.95)
    plain = fit(data, points, bandwidth=4)
    np.testing.assert_allclose(corrected.cdf_se, plain.cdf_se / 0.8, rtol=0.01)


@BOTH
def test_plugin_limits_are_the_theorems(fit):
    data, times, h = DESIGNS["gamma"].simulate(2000, 0), np.array([4.0, 6.5]), 1.5
    curves = fit(data, times, bandwidth=h, boundary="none", interval="plugin", ci_prob=0.9)
    cdf, (subjects, _) = (
        curves.cdf.values,
        data.n * plain.densities(data.time, data.status, times, h),
    )
    variances = {
        "cdf": cdf * (1 - cdf) / (h * subjects) * 350 / 429,
        "density": cdf * (1 - cdf) / (h**3 * subjects) * 35 / 11,
        "hazard": cdf / (1 - cdf) / (h**3 * subjects) * 35 / 11,
    }
    for name, variance in variances.items():
        half = stats.norm.ppf(0.95) * np.sqrt(variance)
        np.testing.assert_allclose(curves[f"{name}_se"] ** 2, variance)
        np.testing.assert_allclose(curves[f"{name}_lower"], curves[name] - half)
        np.testing.assert_allclose(curves[f"{name}_upper"], curves[name] + half)
