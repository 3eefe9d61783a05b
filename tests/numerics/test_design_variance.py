import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import pmcstatus as pcs
from pmcstatus.numerics.design_variance import residuals


def random_data(seed, clustered, rows=90):
    rng = np.random.default_rng(seed)
    total = rng.integers(1, 4, rows)
    return pcs.CurrentStatusData(
        rng.integers(1, 7, rows),
        rng.binomial(total, 0.4),
        total,
        {"kept": rng.random(rows) < 0.7},
        weights=rng.integers(0, 4, rows),
        strata=np.arange(rows) % 3,
        clusters=np.arange(rows) // 3 % 5 if clustered else None,
    )


def textbook_covariance(survey, values, influence):
    """List every subject, add up by cluster, and take the spread of the sums in each stratum."""
    row, outcome = np.divmod(
        np.repeat(np.arange(survey.outcomes.size), survey.outcomes.astype(int).ravel()), 2
    )
    terms = (survey.weights[row] * values[row, outcome])[:, None] * influence[row]
    cluster = np.arange(row.size) if survey.cluster is None else survey.cluster[row]
    covariance = 0
    for stratum, size in enumerate(survey.clusters_in_stratum):
        own = survey.stratum[row] == stratum
        sums = pd.DataFrame(terms[own]).groupby(cluster[own]).sum().to_numpy()
        sums = np.pad(sums, ((0, size - len(sums)), (0, 0)))  # clusters outside the subgroup
        covariance += size * np.cov(sums, rowvar=False)
    return covariance


@given(st.integers(0, 1000), st.booleans(), st.sampled_from([np.asarray, sparse.csr_array]))
def test_a_subgroups_covariance_is_the_textbooks(seed, clustered, form):
    survey = random_data(seed, clustered).split("kept")[True].survey
    rng = np.random.default_rng(seed)
    values = rng.normal(size=survey.outcomes.shape)
    influence = rng.normal(size=(len(values), 30))
    influence *= rng.random(influence.shape) < rng.choice([0.005, 0.5])
    expected = textbook_covariance(survey, values, influence)
    assert survey.covariance(values, form(influence)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("clustered", [False, True])
def test_the_parts_of_the_noise_add_up_to_the_cells_covariance(clustered):
    survey = random_data(0, clustered).survey
    time, chance = np.arange(1.0, 7), np.linspace(0.3, 0.5, 6)
    in_cell = (survey.time[:, None] == time).astype(float)
    expected = textbook_covariance(survey, residuals(in_cell @ chance), in_cell)
    noise = survey.noise(time, chance)
    assert noise.T @ noise == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("kept", "expected"), [(range(30), 15), (range(29), 14), (range(0, 28, 2), 13), ([0], 0)]
)
def test_a_subgroup_counts_the_clusters_and_strata_that_hold_it(kept, expected):
    cluster = np.repeat(np.arange(30), 4)
    design = {"strata": cluster // 2, "clusters": cluster}
    inside = {"inside": np.isin(cluster, kept)}
    data = pcs.CurrentStatusData(np.arange(120) % 7, np.arange(120) % 2, None, inside, **design)
    assert data.split("inside")[True].degrees_of_freedom == expected
