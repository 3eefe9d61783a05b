"""The adjustment for few clusters, against the formulas of Bell and McCaffrey (2002)."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import pmcstatus as pcs
from benchmarks.regression import in_villages
from pmcstatus.base.alerts import collect_warnings


def slow_adjustment(design, positive, cluster):
    """Return a logistic regression's errors, their degrees of freedom, and the paper's g_i."""
    chance = sm.GLM(positive, design, sm.families.Binomial()).fit().mu
    sd = np.sqrt(chance * (1 - chance))
    x, residuals = design * sd[:, None], (positive - chance) / sd
    bread = np.linalg.inv(x.T @ x)
    left = np.eye(len(x)) - x @ bread @ x.T
    g = []  # the paper's g_i, for every coefficient
    for own in (cluster == label for label in np.unique(cluster)):
        values, vectors = np.linalg.eigh(left[np.ix_(own, own)])
        g.append(left[:, own] @ (vectors / np.sqrt(values)) @ vectors.T @ x[own] @ bread)
    g = np.transpose(g, (2, 0, 1))
    eigenvalues = np.linalg.eigvalsh(g @ g.transpose(0, 2, 1))
    # The scores are measured from their mean, as in a survey; the paper's nearly have none.
    se = (g @ residuals).std(axis=1) * np.sqrt(g.shape[1])
    assert se == pytest.approx(np.linalg.norm(g @ residuals, axis=1), rel=0.01)
    return se, eigenvalues.sum(axis=1) ** 2 / (eigenvalues**2).sum(axis=1), g


@pytest.mark.parametrize(("clusters", "in_level"), [(8, 2), (12, 3), (20, 10)])
def test_against_the_papers_formulas(clusters, in_level):
    rng = np.random.default_rng(clusters)
    cluster = np.repeat(np.arange(clusters), rng.integers(15, 60, clusters))
    age, dose = rng.integers(1, 21, cluster.size), rng.integers(0, 2, cluster.size)
    score = (age - 10) / 8 + 0.5 * rng.standard_normal(clusters)[cluster]
    positive, columns = (
        rng.logistic(size=age.size) < score,
        {"area": cluster < in_level, "dose": dose},
    )
    with collect_warnings():
        data = pcs.CurrentStatusData(age, positive, covariates=columns, clusters=cluster)
        fit = pcs.mle(data, "logistic", covariates=["area", "dose"], model="odds")
    design = np.column_stack((*columns.values(), age, np.ones(age.size)))
    se, df, _ = slow_adjustment(design, positive.astype(float), cluster)
    assert fit["coefficient_se"].values == pytest.approx(se[:2], rel=0.01)
    assert fit["coefficient_df"].values == pytest.approx(df[:2].clip(1, clusters - 4), rel=0.01)


def test_the_joint_test_against_pustejovsky_and_tipton():
    data = in_villages(4, 0, levels=4)
    with collect_warnings():
        fit = pcs.mle(data, "logistic", covariates="area", model="odds").isel(covariate=0)
    levels = pd.get_dummies(data.covariates["area"], drop_first=True, dtype=float)
    design = np.column_stack((levels, data.time, np.ones(data.n)))
    g = slow_adjustment(design, data.status, data.design.cluster)[2][:3]
    g = np.tensordot(np.linalg.inv(np.linalg.cholesky(np.einsum("sin,tin->st", g, g))), g, 1)
    products = np.einsum("sin,tjn->stij", g, g)
    spread = sum(
        (products[s, t] * products[t, s] + products[s, s] * products[t, t]).sum()
        for s, t in np.ndindex(3, 3)
    )
    df = 3 * 4 / spread
    expected = stats.f.sf(fit["joint_statistic"].item() * (df - 2) / (3 * df), 3, df - 2)
    assert fit["joint_pvalue"].item() == pytest.approx(expected, rel=0.005)


def test_a_true_null_in_two_villages_is_seldom_rejected():
    with collect_warnings():
        fits = [pcs.regress(in_villages(2, seed), "area", [10]) for seed in range(40)]
    assert np.mean([fit["pvalue"].item() < 0.05 for fit in fits]) <= 0.15
    assert max(fit["coefficient_df"].item() for fit in fits) < 1.3


def test_a_level_in_one_cluster_is_refused():
    with pytest.raises(ValueError, match=r"'area\[1\]', whose effect rests on one cluster"):
        pcs.regress(in_villages(1, 0), "area")


def test_so_is_a_products_reference_in_one_cluster():
    data = in_villages(10, 0)
    village, area = data.design.cluster, data.covariates["area"]
    sex = np.where(
        (area == "0") & (village != 29), "m", np.array(["f", "m"])[np.arange(data.n) % 2]
    )
    columns = pd.DataFrame({"area": area, "sex": sex})
    data = pcs.CurrentStatusData(data.time, data.status, covariates=columns, clusters=village)
    pcs.regress(data, ["area", "sex"])
    with pytest.raises(ValueError, match="rests on one cluster"):
        pcs.regress(data, "area:sex")


def test_the_island_that_is_one_village(shared):
    names = {"time": "age", "status": "pos", "total": "n", "clusters": "village"}
    with pytest.raises(ValueError, match=r"'area\[island\]', whose effect rests on one cluster"):
        pcs.regress(pcs.read(shared / "inputs" / "one_cluster_level.csv", **names), "area")


def test_clusters_of_one_are_as_good_as_none():
    data = in_villages(10, 0)
    alone = pcs.CurrentStatusData(data.time, data.status, covariates=data.covariates)
    clustered = pcs.CurrentStatusData(
        data.time, data.status, covariates=data.covariates, clusters=np.arange(data.n)
    )
    plain, adjusted = (pcs.regress(each, "area") for each in (alone, clustered))
    assert adjusted["coefficient_se"].item() == pytest.approx(
        plain["coefficient_se"].item(), rel=0.02
    )
    assert adjusted["coefficient_df"].item() > 500
