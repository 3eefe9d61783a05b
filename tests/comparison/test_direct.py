import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep

import pmcstatus as pcs
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.numerics.design_variance import residuals

TABLE = pcs.CurrentStatusData(
    [1, 2, 1, 2], [0, 30, 10, 60], [20, 60, 50, 100], {"sex": ["f", "f", "m", "m"]}
)


@pytest.mark.parametrize("outcome", ["hsv1", "hsv2", "first_birth"])
def test_it_is_svymean_with_the_limits_of_svyciprop(real_survey, shared, outcome):
    table = pd.read_csv(shared / "reference" / "survey_prevalence.csv", index_col=["data", "band"])
    expected, data = table.loc[outcome], real_survey(outcome)
    edges = [*(int(band[:2]) for band in expected.index[:-1]), 50]
    found = pd.concat(pcs.prevalence(None, data, bins).to_dataframe() for bins in (edges, None))
    columns = ["prevalence", "logit_lower", "logit_upper", "se"]
    np.testing.assert_allclose(found, expected[columns], atol=2e-6)


@given(st.integers(0, 1000), st.booleans())
def test_a_differences_error_is_that_of_one_sum_over_the_whole_design(seed, is_clustered):
    rng = np.random.default_rng(seed)
    male, total = rng.random(120) < 0.5, rng.integers(1, 4, 120)
    design = {"weights": rng.uniform(1, 3, 120), "strata": np.arange(120) % 3}
    design["clusters"] = np.arange(120) % 15 if is_clustered else None
    status = rng.binomial(total, 0.2 + 0.3 * design["strata"])
    data = pcs.CurrentStatusData(rng.random(120), status, total, {"male": male}, **design)
    rows, values = data.rows, 0
    for sign, own in ((1, male), (-1, ~male)):
        share = rows.positive[own].sum() / rows.weight[own].sum()
        values += sign * own[:, None] * residuals(np.array([share])) / rows.weight[own].sum()
    found = pcs.prevalence(None, data, by="male", versus=False, dispersion=1)["difference_se"].max()
    assert found == pytest.approx(data.survey.covariance(values).item() ** 0.5)


def test_independent_groups_have_the_textbook_difference_and_ratio():
    row = pcs.prevalence(None, TABLE, [2, 3], versus="M").to_dataframe().iloc[0]
    se = np.sqrt(0.25 / 60 + 0.24 / 100)
    assert [row["difference"], row["difference_se"]] == pytest.approx([-0.1, se])
    # The textbook's are Wald's, which ours approach in large samples.
    assert row["pvalue"] == pytest.approx(2 * stats.norm.sf(0.1 / se), rel=0.01)
    theirs = confint_proportions_2indep(30, 60, 60, 100, method="newcomb")
    assert [row["difference_lower"], row["difference_upper"]] == pytest.approx(theirs, abs=0.002)
    theirs = confint_proportions_2indep(30, 60, 60, 100, compare="ratio", method="score")
    assert [row["ratio_lower"], row["ratio_upper"]] == pytest.approx(theirs, rel=0.01)


def test_no_positives_get_exact_limits():
    row = pcs.prevalence(None, TABLE, [1, 2], by="sex").to_dataframe().iloc[0]
    assert row.values[:3] == pytest.approx([0, *stats.binomtest(0, 20).proportion_ci()])


def test_the_correction_is_rogan_and_gladens():
    plain = pcs.prevalence(None, TABLE).to_dataarray().values.ravel()
    found = pcs.prevalence(None, TABLE, sensitivity=0.9, specificity=0.95).to_dataarray()
    assert found.values.ravel() == pytest.approx((plain - [0.05, 0.05, 0.05, 0]) / 0.85)


@pytest.mark.parametrize("labels", [[1, 2], ["[0, 1.5)", "[1.5, 3)"]])
def test_direct_standardisation(labels):
    found = pcs.prevalence(None, TABLE, population=pd.Series([3, 1], labels), by="sex")
    assert found["prevalence"].values.ravel() == pytest.approx([0.125, 0.3])
    se = np.sqrt(0.75**2 * 0.16 / 50 + 0.25**2 * 0.24 / 100)
    assert found["prevalence_se"].values[1] == pytest.approx(se)


def test_an_age_without_subjects_cannot_be_standardised():
    with collect_warnings() as messages:
        found = pcs.prevalence(None, TABLE, population={1: 1, 1.5: 1, 2: 1})
    assert found["prevalence"].isnull()
    assert "wider bands" in messages[0]


def test_a_label_must_point_to_one_column():
    with pytest.raises(ValueError, match="no column has that label"):
        pcs.prevalence(None, TABLE, versus="x")
