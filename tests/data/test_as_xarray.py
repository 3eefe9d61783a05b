import datetime

import pandas as pd
import pytest
import xarray as xr

import pmcstatus as pcs

DAYS = ["2020-01-01", None, "2021-01-01"]


def stored(cells, folder):
    data = pcs.CurrentStatusData([1, 2, 3], [0, 1, 1], covariates={"x": cells})
    data.to_xarray().to_netcdf(folder / "data.nc")
    return xr.load_dataset(folder / "data.nc")


def covariate(table):
    return pcs.CurrentStatusData.from_frame(table, time="time", status="status").covariates["x"]


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["f", None, "m"], ["f", "m"]),
        (pd.array(["f", None, "m"], "string"), ["f", "m"]),
        (pd.array([True, None, False], "boolean"), [1, 0]),
        (pd.cut([1, 9, 3], [0, 2, 4]), ["(0, 2]", "(2, 4]"]),
        ([1, None, "a"], ["1", "a"]),
        ([datetime.date(2020, 1, 1), None, datetime.date(2021, 1, 1)], DAYS[::2]),
        (pd.to_datetime(DAYS).tz_localize("Asia/Tokyo"), pd.to_datetime(DAYS[::2]).tolist()),
    ],
)
def test_covariates_and_their_gaps_survive_netcdf(tmp_path, cells, labels):
    dataset = stored(cells, tmp_path)
    for back in map(covariate, (dataset, dataset.to_dataframe())):
        assert (back.isna().tolist(), back.dropna().tolist()) == ([False, True, False], labels)


@pytest.mark.parametrize("levels", [["rural", "peri-urban"], [10, 2]])
def test_categories_keep_their_order_and_so_their_reference(tmp_path, levels):
    back = covariate(stored(pd.Categorical.from_codes([1, -1, 0], levels), tmp_path))
    assert (back.cat.categories.tolist(), back.cat.codes.tolist()) == (levels, [1, -1, 0])


def test_a_label_changed_in_the_dataset_is_kept(tmp_path):
    dataset = stored(pd.Categorical(["f", "m", "f"]), tmp_path)
    dataset["x"][0] = "x"
    assert covariate(dataset).tolist() == ["x", "m", "f"]
