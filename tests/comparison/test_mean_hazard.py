import numpy as np
import pytest
from scipy import integrate, stats

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from pmcstatus import PmcstatusWarning

SERO = DESIGNS["sero"]


@pytest.fixture(scope="module")
def data():
    plain = SERO.simulate(50_000, 0)
    return pcs.CurrentStatusData(plain.time, plain.status, survey_year=2010)


@pytest.fixture(scope="module")
def fit(data):
    return pcs.smle(data, [10], interval=None)


@pytest.mark.parametrize("estimator", [pcs.npmle, pcs.smle, pcs.msle])
def test_a_rate_is_the_rise_of_the_cumulative_hazard(data, estimator):
    edges = np.array([2, 8, 20, 35])
    found = pcs.mean_hazard(estimator(data, [10], interval=None), data, edges)
    truth = -np.diff(SERO.event.logsf(edges)) / np.diff(edges)
    assert np.all(abs(found["mean_hazard"] - truth) < 3 * found["mean_hazard_se"])
    assert np.all(found["mean_hazard_se"] < (0.2 if estimator is pcs.npmle else 0.1) * truth)


def test_herpes_has_the_rate_that_its_design_gives(no_download):
    data = pcs.datasets.load("herpes")
    found = pcs.mean_hazard(pcs.smle(data), data, [17, 35]).to_dataarray().values.ravel()
    assert found[:3] == pytest.approx([0.026, 0.020, 0.032], abs=0.002)


def test_a_band_from_0_holds_the_infections_before_the_youngest_subject(no_download):
    data = pcs.datasets.load("rubella_uk")
    for fit in (pcs.smle(data), pcs.mle(data, "spline")):
        assert fit["cdf"][0] > 0.03
        found = pcs.mean_hazard(fit, data, [0, 5])["mean_hazard"].item()
        assert found == pytest.approx(0.087, abs=0.005)  # the piecewise family's


def test_a_curve_that_clearly_starts_above_0_says_so():
    ages = np.arange(21)
    data = pcs.CurrentStatusData(ages, np.round(1000 - 700 * np.exp(-0.05 * ages)), [1000] * 21)
    fit = pcs.smle(data)
    with pytest.warns(PmcstatusWarning, match="starts at 0.3, and its rate from 0 to 10 counts"):
        whole = pcs.mean_hazard(fit, data, [0, 10])["mean_hazard"].item()
    assert whole == pytest.approx(0.05 - np.log(0.7) / 10, rel=0.02)
    later = pcs.mean_hazard(fit, data, [0.5, 10])["mean_hazard"].item()
    assert later == pytest.approx(0.05, rel=0.03)


def test_years_are_ages_counted_back_from_the_survey(data, fit):
    with pytest.warns(PmcstatusWarning, match="assume that age has no effect"):
        years = pcs.mean_hazard(fit, data, [1980, 2000, 2010], over="year")
    ages = pcs.mean_hazard(fit, data, [0, 10, 30])
    np.testing.assert_allclose(years.to_dataarray(), ages.to_dataarray()[:, ::-1], rtol=1e-6)


def test_years_need_one_round():
    time, status = np.arange(40.0) % 20, np.arange(40) % 20 > 9
    for years, message in ((None, "survey_year="), (np.repeat([2000, 2010], 20), "calendar=")):
        data = pcs.CurrentStatusData(time, status, survey_year=years)
        with pytest.raises(ValueError, match=message):
            pcs.mean_hazard(pcs.npmle(data), data, [1990, 2000], over="year")


def test_bands_at_and_beyond_the_end():
    data = pcs.CurrentStatusData(
        np.arange(1, 11), [9, 20, 30, 35, 40, 44, 48, 50, 50, 50], [50] * 10
    )
    with pytest.warns(PmcstatusWarning) as caught:
        found = pcs.mean_hazard(pcs.smle(data), data, [1, 5, 9, 10, 30])
    assert np.isfinite(found["mean_hazard"]).values.tolist() == [True, True, False, False]
    assert np.isinf(found["mean_hazard_upper"]).values.tolist() == [False, True, False, False]
    assert "nobody is seen to be at risk" in str(caught[0].message)
    assert "known only from time 0 to 10" in str(caught[1].message)


def test_r0_is_a_life_over_the_years_spent_susceptible(data, fit):
    for mortality, alive in (("fixed", lambda a: a < 60), ("exponential", stats.expon(0, 60).sf)):
        found = pcs.reproduction_number(fit, data, 60, mortality=mortality, ci_prob=0.99)
        years = integrate.quad(lambda a, f=alive: f(a) * SERO.event.sf(a), 0, 200, points=[60])[0]
        assert found["r0_lower"] < 60 / years < found["r0_upper"] < 1.08 * found["r0_lower"]
        assert found["immunity_threshold"].item() == pytest.approx(1 - 1 / found["r0"].item())


@pytest.mark.parametrize("method", [pcs.smle, lambda data: pcs.mle(data, "constant")])
def test_r0s_limits_span_what_the_ages_not_seen_could_do(method):
    data = pcs.simulate(stats.expon(scale=10), stats.uniform(0, 20), 100_000, rng=0)
    found = pcs.reproduction_number(method(data), data, 75)
    seen = 10 * (1 - np.exp(-2))  # years spent susceptible up to 20
    least, most = 75 / (seen + 55 * np.exp(-2)), 75 / seen
    assert found["r0"].item() == pytest.approx(least if method is pcs.smle else 7.5, rel=0.03)
    assert 0.95 * least < found["r0_lower"] < least
    assert most < found["r0_upper"] < 1.02 * most


@pytest.mark.parametrize(
    ("attrs", "cause"), [({"waning": "0.1"}, "waning"), ({"calendar": "step"}, "calendar")]
)
def test_r0_is_refused_where_its_formula_is_wrong(data, fit, attrs, cause):
    with pytest.raises(ValueError, match=f"has {cause}"):
        pcs.reproduction_number(fit.assign_attrs(attrs), data, 75)
