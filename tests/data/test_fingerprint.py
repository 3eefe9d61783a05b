import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pmcstatus as pcs
from pmcstatus.data.fingerprint import covariate_fingerprint

MICE = pcs.datasets.load("mice")


def with_groups(labels):
    return pcs.CurrentStatusData(MICE.time, MICE.status, covariates={"group": labels})


@given(st.integers(0, 1000))
def test_the_order_and_grouping_of_rows_and_the_types_of_labels_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    time, total, dose = rng.integers(1, 5, (3, 12))
    status = rng.binomial(total, 0.5)
    counted = pcs.CurrentStatusData(time, status, total, {"dose": dose})
    order = rng.permutation(total.sum())
    outcomes = np.concatenate([np.arange(n) < y for y, n in zip(status, total, strict=True)])
    doses = {"dose": np.repeat(dose, total)[order].astype(float)}
    listed = pcs.CurrentStatusData(np.repeat(time, total)[order], outcomes[order], None, doses)
    assert covariate_fingerprint(listed, ["dose"]) == covariate_fingerprint(counted, ["dose"])
    moved = pcs.CurrentStatusData(time, status, total, {"dose": dose + (np.arange(12) == 3)})
    assert covariate_fingerprint(moved, ["dose"]) != covariate_fingerprint(counted, ["dose"])


@pytest.mark.parametrize(
    "use", [pcs.prevalence, pcs.mean_time, lambda fit, data: pcs.compare_loo(data, {"a": fit})]
)
def test_data_with_swapped_labels_are_refused(use, tmp_path):
    pcs.npmle(MICE, by="group").to_netcdf(tmp_path / "fit.nc")
    labels = np.where(MICE.covariates["group"] == "germ-free", "conventional", "germ-free")
    with pytest.raises(ValueError, match="other values of 'group'"):
        use(xr.load_dataset(tmp_path / "fit.nc"), with_groups(labels))


def test_a_fit_saved_without_one_still_serves():
    fit = pcs.npmle(MICE, by="group")
    expected = pcs.prevalence(fit, with_groups(list(MICE.covariates["group"])))
    del fit.attrs["covariate_fingerprint"]
    assert pcs.prevalence(fit, MICE).equals(expected)
