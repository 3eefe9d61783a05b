"""Data with no positives, or with no negatives."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta

import pmcstatus as pcs

AGES = [2.5, 5.5, 8.5]
SETTINGS = [
    {"boundary": boundary, "interval": interval, "n_resamples": 20}
    for boundary in ("auto", "reflect", "none")
    for interval in ("normal", "plugin", "bootstrap")
] + [{"bandwidth": 4.0, "band": True}, {"bandwidth": "bootstrap", "n_resamples": 20}]
FITS = [(pcs.npmle, {})] + [(fit, x) for fit in (pcs.smle, pcs.msle) for x in SETTINGS]


def counts(outcome, **more):
    return pcs.CurrentStatusData(AGES, [100 * outcome] * 3, [100] * 3, **more)


@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize(("estimator", "settings"), FITS)
def test_the_limits_are_clopper_and_pearsons(estimator, settings, outcome):
    fit = estimator(counts(outcome), AGES, **settings)
    width = beta.ppf(0.975, 1, [100, 200, 300] if outcome else [300, 200, 100])
    np.testing.assert_array_equal(fit.cdf, outcome)
    np.testing.assert_allclose(fit.cdf_lower, outcome * (1 - width))
    np.testing.assert_allclose(fit.cdf_upper, np.maximum(outcome, width))
    if estimator is not pcs.npmle:
        np.testing.assert_array_equal([fit.density, fit.density_lower], 0)
        np.testing.assert_array_equal([fit.hazard, fit.hazard_lower], np.nan if outcome else 0)
        # No tighter than for a constant rate, whose exposure is 1,650.
        assert np.all((fit.density_upper if outcome else fit.hazard_upper) > 3 / 1650)


@pytest.mark.parametrize("estimator", [pcs.npmle, pcs.smle, pcs.msle])
def test_a_poor_test_and_a_design_widen_the_limit(estimator):
    rng = np.random.default_rng(0)
    time, weights = rng.uniform(1, 10, 300), rng.uniform(1, 3, 300)
    plain = estimator(pcs.CurrentStatusData(time, np.zeros(300)), [5]).cdf_upper.item()
    assert plain == pytest.approx(3.66 / np.sum(time >= 5), rel=0.01)
    poor = estimator(pcs.CurrentStatusData(time, np.zeros(300)), [5], sensitivity=0.8)
    assert poor.cdf_upper.item() == pytest.approx(plain / 0.8)
    data = pcs.CurrentStatusData(time, np.zeros(300), weights=weights, clusters=np.arange(300) % 20)
    survey = estimator(data, [5])
    assert survey.design_effect == pytest.approx(np.mean(weights**2) / weights.mean() ** 2)
    assert 1.1 < survey.cdf_upper.item() / plain < 1.4


@pytest.mark.parametrize("estimator", [pcs.npmle, pcs.smle, pcs.msle])
def test_a_group_with_one_outcome_is_fitted(estimator):
    sites = pd.DataFrame({"site": np.repeat(["a", "b", "c"], 3)})
    data = pcs.CurrentStatusData(AGES * 3, [0] * 3 + [10, 30, 50] + [100] * 3, [100] * 9, sites)
    fit = estimator(data, AGES, by="site")
    for site, outcome in (("a", 0), ("c", 1)):
        assert fit.sel(site=site, drop=True).equals(estimator(counts(outcome), AGES))


def test_no_bandwidth_is_best():
    with pytest.raises(ValueError, match="all 300 subjects are negative, so every bandwidth"):
        pcs.select_bandwidth(counts(0), AGES)
