from functools import partial

import numpy as np
import pytest
from scipy import stats

import pmcstatus as pcs
from benchmarks.regression import simulate
from pmcstatus.comparison.fits.numbers import Draws, Numbers

NUMBERS = {
    "prevalence": partial(pcs.prevalence, bins=[0, 10, 30]),
    "mean_time": partial(pcs.mean_time, up_to=40),
    "mean_hazard": partial(pcs.mean_hazard, bins=[2, 10, 20]),
    "quantile": lambda fit, data, **more: pcs.quantiles(fit, 0.5, data=data, **more),
}


@pytest.fixture(scope="module")
def data():
    return simulate("sero", "hazards", 4000, 0)


@pytest.mark.parametrize("name", NUMBERS)
def test_differences_and_ratios_are_those_of_the_numbers_shown(data, name):
    fits = {"smooth": pcs.smle(data, by="exposed"), "steps": pcs.npmle(data, by="exposed")}
    plain, table = NUMBERS[name](fits, data), NUMBERS[name](fits, data, versus="no")
    assert table[list(plain)].equals(plain)
    yes, no = (table.sel(exposed=label) for label in ("yes", "no"))
    np.testing.assert_allclose(yes["difference"], yes[name] - no[name])
    np.testing.assert_allclose(yes["ratio"], yes[name] / no[name])
    assert no[["difference", "ratio_upper", "pvalue"]].to_dataarray().isnull().all()
    holds_zero = (yes["difference_lower"] < 0) & (yes["difference_upper"] > 0)
    assert (holds_zero == (yes["pvalue"] > 0.05)).all()
    if name != "quantile":  # the groups are independent
        np.testing.assert_allclose(
            yes["difference_se"], np.hypot(yes[f"{name}_se"], no[f"{name}_se"])
        )


def test_herpes_in_women_against_men(no_download):
    data = pcs.datasets.load("herpes")
    for fit, slack in ((None, 0.0005), (pcs.smle(data, by="sex"), 0.15 * 0.018)):
        women = pcs.prevalence(fit, data, versus="male").to_dataframe().loc["female", "all"]
        assert women[["difference", "difference_se"]].values == pytest.approx(
            [0.06, 0.018], abs=slack
        )
        assert women[["ratio_lower", "ratio_upper"]].values == pytest.approx(
            [1.04, 1.24], abs=0.005
        )


def test_draws_and_their_linearisation_have_the_same_contrasts():
    modes, values = np.array([[0.01, 0.01], [0.0, 0.005]]), np.array([0.3, 0.5])
    draws = values + np.random.default_rng(0).standard_normal((40_000, 2)) @ modes
    z, se = stats.norm.ppf(0.95), np.linalg.norm(modes, axis=0)
    normal = [
        Numbers(*(values[k] + np.array([[0], [-z], [z]]) * se[k]), se[[k]], 0.9, {0: modes[:, [k]]})
        for k in (1, 0)
    ]
    sampled = [Draws.of(draws[:, [k]], 0.9, {}) for k in (1, 0)]
    found, expected = (np.ravel(Numbers.versus(*normal)), np.ravel(Draws.versus(*sampled)))
    assert found[:-1] == pytest.approx(expected[:-1], rel=2e-3, abs=1e-4)


def test_bad_groups_are_named(data):
    fit = pcs.npmle(data, by="exposed")
    with pytest.raises(ValueError, match="groups of 'exposed', 'no', 'yes', got 'maybe'"):
        pcs.prevalence(fit, data, versus="maybe")
    with pytest.raises(ValueError, match="versus needs data="):
        pcs.quantiles(fit, versus="no")


def test_a_quantile_that_may_lie_before_the_data_leaves_its_ratio_open(no_download):
    data = pcs.datasets.load("herpes")
    table = pcs.quantiles(pcs.smle(data, by="sex"), 0.27, data=data, versus="male")
    assert (table["quantile_lower"] == 0).all()
    women = table.sel(sex="female")
    assert (women["ratio_lower"].item(), women["ratio_upper"].item()) == (0, np.inf)
