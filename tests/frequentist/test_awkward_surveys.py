"""Coarse ages, lone subjects at an end, gaps, and times over many decades."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pmcstatus as pcs

pytestmark = pytest.mark.filterwarnings("ignore::pmcstatus.base.alerts.PmcstatusWarning")

BOTH = pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])
FITS = st.sampled_from([pcs.smle, pcs.msle])


def expected_counts(event, ages, total):
    total = np.broadcast_to(total, np.shape(ages))
    return pcs.CurrentStatusData(ages, np.round(total * event.cdf(ages)), total)


def read_input(shared, name, status):
    return pcs.read(shared / "inputs" / name, time="age", status=status, total="n", completed=False)


@BOTH
def test_a_steep_curve_in_whole_years_is_not_flattened(fit):
    event, times = stats.logistic(3, 0.4), np.array([2, 3, 4])
    result = fit(expected_counts(event, np.arange(1, 9), 1000), times)
    np.testing.assert_allclose(result.cdf, event.cdf(times), atol=0.01)
    np.testing.assert_allclose(result.density, event.pdf(times), rtol=0.2)
    np.testing.assert_allclose(result.hazard[1:], (event.pdf(times) / event.sf(times))[1:], 0.2)


@given(FITS, st.floats(3, 9), st.floats(0.4, 2), st.sampled_from([1.0, 5.0]))
def test_coarse_ages_converge_as_the_counts_grow(fit, location, scale, gap):
    event, ages = stats.logistic(gap * location, gap * scale), gap * np.arange(1, 13)
    result = fit(expected_counts(event, ages, 10**6), ages, interval=None)
    np.testing.assert_allclose(result.cdf, event.cdf(ages), atol=0.005)
    np.testing.assert_allclose(result.density, event.pdf(ages), atol=0.15 * event.pdf(ages).max())


def moved_by_one_subject(fit, data, time, status):
    more = pcs.CurrentStatusData([*data.time, time], [*data.status, status], [*data.total, 1])
    return abs(fit(more, data.time, interval=None).cdf - fit(data, data.time, interval=None).cdf)


@BOTH
def test_one_late_positive_hardly_moves_the_reference_survey(fit, shared):
    whole = read_input(shared, "last_subject.csv", "pos")
    data = pcs.CurrentStatusData(whole.time[:-1], whole.status[:-1], whole.total[:-1])
    assert moved_by_one_subject(fit, data, 75, 1).max() < 0.03


@given(FITS, st.floats(0.2, 0.8), st.floats(1, 8), st.booleans())
def test_one_subject_past_either_end_hardly_moves_the_curve(fit, plateau, distance, late):
    ages = np.arange(20.0, 71, 5)
    total = np.round(np.geomspace(200, 15, ages.size))[:: 1 if late else -1]
    cdf = plateau * stats.norm.cdf(ages, 38, 10)
    data = pcs.CurrentStatusData(ages, np.round(total * (cdf if late else 1 - cdf[::-1])), total)
    time = 70 + distance if late else 20 - distance
    # A young one also moves the start, but by less than its share of the 16 subjects there.
    assert moved_by_one_subject(fit, data, time, int(late)).max() < (0.03 if late else 1 / 16)


@BOTH
def test_a_single_young_subject_leaves_the_median_a_lower_limit(fit, shared):
    median = pcs.quantiles(fit(read_input(shared, "few_young.csv", "mature")), 0.5)
    assert median["quantile"].item() == pytest.approx(11.5, abs=0.5)
    assert 6 < median["quantile_lower"].item() < 10


@given(FITS, st.sampled_from([100, 30, 1000]), st.sampled_from([100, 400]), st.booleans())
def test_a_jump_is_not_put_at_the_far_side_of_a_gap(fit, gap, subjects, tied):
    early = np.linspace(57, 63, subjects).round(0 if tied else 9)
    data = pcs.CurrentStatusData(np.append(early, early + gap), np.repeat([0, 1], subjects))
    before, after = fit(data, [60, 60 + gap], interval=None).cdf.values
    assert before <= 0.05
    assert after >= 0.95


@given(FITS, st.sampled_from([31.6, 0.3, 5000]), st.floats(0.3, 1.5), st.integers(0, 2**32))
def test_times_over_nine_decades_give_the_median(fit, median, sigma, seed):
    data = pcs.simulate(stats.lognorm(sigma, scale=median), stats.loguniform(1e-3, 1e6), 5000, seed)
    found = pcs.quantiles(fit(data, interval=None), 0.5)["quantile"].item()
    assert 1 / 1.5 < found / median < 1.5


@BOTH
def test_a_curve_that_rises_over_nine_decades_is_followed_in_each(fit):
    event = stats.loguniform(1e-3, 1e6)
    result = fit(expected_counts(event, np.geomspace(1e-3, 1e6, 200), 200))
    decades = 10.0 ** np.arange(-2, 6)
    # Each decade holds a ninth of the events.
    np.testing.assert_allclose(np.diff(result.cdf.interp(time=decades)), 1 / 9, rtol=0.1)
    assert 1 / 1.5 < pcs.quantiles(result, 0.5)["quantile"].item() / 31.6 < 1.5


@BOTH
def test_one_far_age_leaves_the_median_as_it_was(fit, shared):
    data = pcs.read(shared / "inputs" / "far_age.csv", time="age", status="result")
    median = pcs.quantiles(fit(data), 0.5, data=data).squeeze()
    found = [median[f"quantile{part}"].item() for part in ("", "_lower", "_upper")]
    assert found == pytest.approx([9.0, 7.1, 10.8], abs=0.6)


@given(FITS, st.sampled_from([1, 5, 30]), st.floats(25, 999), st.booleans(), st.integers(0, 999))
def test_a_few_adults_leave_the_childrens_curve_as_it_was(fit, adults, age, whole_years, seed):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 10, 800) + (0 if whole_years else rng.random(800))
    status = rng.random(800) < -np.expm1(-0.12 * time)
    alone = fit(pcs.CurrentStatusData(time, status), [4])
    older = rng.uniform(0.8 * age, age, adults)
    joined = fit(pcs.CurrentStatusData([*time, *older], [*status, *[1] * adults]), [4])
    assert abs(joined.cdf - alone.cdf) < alone.cdf_se
    assert 2 / 3 < (joined.cdf_upper - joined.cdf_lower) / (alone.cdf_upper - alone.cdf_lower) < 1.5


@BOTH
def test_the_reference_surveys_keep_their_values(fit, shared):
    late = fit(read_input(shared, "last_subject.csv", "pos"), [60, 65, 70])
    np.testing.assert_allclose(late.cdf, [0.38, 0.41, 0.43], atol=0.05)
    steep = pd.read_csv(shared / "inputs" / "steep_whole_years.csv").to_numpy().T
    result = fit(pcs.CurrentStatusData(*steep), [2, 3, 4])
    found = [result.cdf[0], result.density[1], *result.hazard[1:]]
    np.testing.assert_allclose(found, [0.076, 0.625, 1.25, 2.31], rtol=0.1)
