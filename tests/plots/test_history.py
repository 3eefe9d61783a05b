import numpy as np
import pytest

import pmcstatus as pcs

AGE, YEAR = np.tile(np.arange(1.0, 21), 2), np.repeat([2000.0, 2010], 20)
CHANCE = -np.expm1(-(np.exp(-0.05 * (YEAR - AGE - 2000)) - np.exp(-0.05 * (YEAR - 2000))))
DATA = pcs.CurrentStatusData(AGE, np.round(100 * CHANCE), [100] * 40, survey_year=YEAR)


@pytest.fixture(scope="module")
def fit():
    return pcs.mle(DATA, "constant", calendar="trend")


def test_the_rate_by_year_stands_beside_each_round_over_its_own_data(fit):
    years, *rounds = pcs.plot(fit, DATA)
    np.testing.assert_array_equal(years.lines[0].get_data(), [fit["year"], fit["yearly_hazard"]])
    for panel, year in zip(rounds, (2000, 2010), strict=True):
        assert panel.get_title("left") == f"surveyed in {year}"
        expected = fit["prevalence"].sel(survey_year=year)
        np.testing.assert_array_equal(panel.lines[0].get_ydata(), expected)
        observed = panel.collections[-1].get_offsets()[:, 1]
        np.testing.assert_allclose(observed, DATA.status[year == YEAR] / 100)


def test_bins_are_years_and_each_round_counts_in_the_prevalence(fit):
    (years,) = pcs.plot(fit, DATA, quantities="yearly_hazard", bins=[1990, 2000, 2010])
    truth = -np.diff(np.exp(-0.05 * np.array([-10, 0, 10]))) / 10
    assert years.patches[0].get_data().values == pytest.approx(truth, rel=0.02)
    overall = pcs.prevalence(fit, DATA)["prevalence"].item()
    assert overall == pytest.approx(CHANCE.mean(), abs=0.002)


def test_the_curves_over_age_can_still_be_asked_for(fit):
    (ax,) = pcs.plot({"trend": fit, "again": fit}, DATA, quantities="hazard")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit["hazard"])


@pytest.mark.filterwarnings("ignore:the family")
@pytest.mark.parametrize(
    ("calendar", "style"), [("trend", "default"), ("step", "steps-mid"), ([1995], "steps-post")]
)
def test_a_rate_that_jumps_is_drawn_so(calendar, style):
    fit = pcs.mle(DATA, "constant", calendar=calendar)
    for curves in (fit, {"a": fit}):
        years = pcs.plot(curves)[0]
        assert years.lines[0].get_drawstyle() == style
    assert years.get_ylabel() == "force of infection, per year"
