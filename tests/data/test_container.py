import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pmcstatus as pcs
from pmcstatus import CurrentStatusData
from pmcstatus.base.alerts import UninformativeDataError
from pmcstatus.data.container import check_data
from pmcstatus.data.requirements import check_informative


def grouped():
    return CurrentStatusData(
        [2.5, 7.5, 2.5],
        [1, 4, 2],
        [10, 8, 5],
        {"sex": ["m", "f", "f"]},
        bounds=[[0, 5], [5, 10], [0, 5]],
        time_name="age",
    )


@pytest.mark.parametrize(
    "wrap", [list, np.array, pd.Series, xr.DataArray, lambda x: pd.Series(x, dtype="Int64")]
)
def test_takes_any_array(wrap):
    data = CurrentStatusData(wrap([3, 0, 3]), wrap([1, 0, 2]), wrap([1, 0, 4]))
    assert (data.time.tolist(), data.status.tolist(), data.n) == ([3, 0, 3], [1, 0, 2], 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "time must hold at least one"),
        (([1, 2], [1]), "status must have the length of time, 2, got 1"),
        (([1, -2], [1, 0]), "time must be finite and at least 0, got -2 at position 1"),
        (([np.inf], [1]), "time must be finite"),
        (([1], [np.nan]), "status must be a whole number"),
        (([1], [0.5]), "status must be a whole number.*0.5"),
        (([1], np.array([-1])), "status must be a whole number.*-1"),
        (([1], [2]), "status must be 0 or 1 where no total is given, got 2"),
        (([1], [3], [2]), "status must be between 0 and total, got 3"),
        (([1], [0], np.array([2**63], dtype=np.uint64)), "total must be a whole number"),
        (([1, 2], [0, 0], [0, 0]), "total must add up to between 1"),
        (([1, 2], [0, 0], [2**52, 2**52]), "total must add up to between 1"),
        (([1], ["yes"]), "status must hold numbers"),
        (([1], np.ma.array([1], mask=True)), "status must have no missing"),
        (([1, 2], [0, 1], None, {"g": ["a"]}), "covariates must have the length of time"),
        (([1, 2], [0, 1], None, ["a", "b"]), "covariates must be a pandas"),
        (([1], [0], None, pd.DataFrame([[1, 2]], columns=[1, "1"])), "distinct names"),
    ],
)
def test_refuses_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        CurrentStatusData(*arguments)


@pytest.mark.parametrize("bounds", [[[0, 1]], [[3, 4]], [[-1, 5]], [[0, np.inf]], [0, 4]])
def test_refuses_bounds_that_do_not_hold_the_time(bounds):
    with pytest.raises(ValueError, match="bounds must"):
        CurrentStatusData([2], [1], bounds=bounds)


def test_refuses_labels_that_do_not_line_up():
    time, status = pd.Series([1, 2]), pd.Series([0, 1])
    with pytest.raises(ValueError, match="status must have the same index as time"):
        CurrentStatusData(time, status[::-1])
    with pytest.raises(ValueError, match="covariate 'g' must have the same index"):
        CurrentStatusData(time, status, covariates={"g": status[::-1]})
    with pytest.raises(ValueError, match="same index"):
        CurrentStatusData(time.to_xarray(), status[::-1].to_xarray())


@pytest.mark.parametrize(
    "clone", [lambda x: x, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_stays_immutable_in_copies(clone):
    data = clone(grouped())
    for array in (data.time, data.status, data.total, data.bounds):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError, match="immutable"):
        data.n = 1
    with pytest.raises(AttributeError, match="immutable"):
        del data.time
    covariates = data.covariates
    covariates.loc[0, "sex"] = "x"
    assert data.covariates["sex"].tolist() == ["m", "f", "f"]
    assert data.fingerprint == grouped().fingerprint


def test_shares_no_memory_with_its_arguments():
    time, status, group, bounds = np.ones(2), np.array([0, 1]), np.array([1, 2]), np.ones((2, 2))
    data = CurrentStatusData(time, status, covariates={"g": group}, bounds=bounds)
    time[0] = status[0] = group[0] = bounds[0] = 7
    assert (data.time[0], data.status[0], data.covariates["g"][0], data.bounds[0, 0]) == (
        1,
        0,
        1,
        1,
    )


@given(st.lists(st.tuples(st.sampled_from([-0.0, 0.0, 0.5, 3.0]), st.booleans()), min_size=1))
def test_fingerprint_ignores_order_grouping_and_the_sign_of_zero(rows):
    frame = pd.DataFrame(rows, columns=["time", "status"])
    table = frame.groupby("time")["status"].agg(["sum", "size"])[::-1]
    single = CurrentStatusData(frame["time"], frame["status"])
    pooled = CurrentStatusData(table.index, table["sum"], table["size"])
    assert single.fingerprint == pooled.fingerprint
    assert single.fingerprint != CurrentStatusData(frame["time"] + 1, frame["status"]).fingerprint


def test_split_keeps_each_rows_parts():
    parts = grouped().split("SEX")
    assert list(parts) == ["f", "m"]
    assert parts["f"].bounds.tolist() == [[5, 10], [0, 5]]
    assert (parts["f"].n, parts["f"].time_name) == (13, "age")


def test_split_follows_the_order_of_categories():
    dose = pd.Categorical(["high", "low"], categories=["low", "unused", "high"])
    parts = CurrentStatusData([1, 2], [0, 1], covariates={"dose": dose}).split("dose")
    assert [(label, part.time[0]) for label, part in parts.items()] == [("low", 2), ("high", 1)]


def test_split_reports_what_it_leaves_out():
    columns = {"gaps": ["a", None, "a"], "empty": ["a", "a", "b"], "none": [None] * 3}
    data = CurrentStatusData([1, 2, 3], [0, 1, 0], [2, 3, 0], columns)
    with pytest.warns(pcs.PmcstatusWarning, match="3 of 5 subjects have no 'gaps'"):
        assert data.split("gaps")["a"].n == 2
    with pytest.warns(pcs.PmcstatusWarning, match="group 'b' of 'empty' has no subjects"):
        assert list(data.split("empty")) == ["a"]
    with pytest.raises(ValueError, match="which has none"):
        data.split("none")
    with pytest.raises(ValueError, match=r"by must name one of the columns, 'gaps'.*got 'sex'"):
        data.split("sex")


def test_to_xarray_holds_everything_and_survives_netcdf(tmp_path):
    others = {"time": [7, 8], "IU/ml": [0.5, 2], "g": pd.Categorical(["a", None])}
    data = CurrentStatusData([1, 3], [0, 1], covariates=others, bounds=[[0, 2], [2, 4]])
    data.to_xarray().to_netcdf(tmp_path / "data.nc")
    saved = xr.load_dataset(tmp_path / "data.nc")
    assert {name: saved[name].values[0] for name in saved} == {
        **{"time": 1, "status": 0, "total": 1, "time_lower": 0, "time_upper": 2},
        **{"covariate_time": 7, "IU_ml": 0.5, "g": "a"},
    }


def test_repr_sums_up():
    assert repr(grouped()) == (
        "<CurrentStatusData: 7 positive of 23 in 3 rows; age from 0 to 10, in groups; "
        "covariates 'sex'>"
    )


def test_data_without_a_curve_get_a_plain_message():
    with pytest.raises(UninformativeDataError, match="inspected at time 4"):
        check_informative(CurrentStatusData([4, 9], [1, 0], [2, 0]))


def test_a_frame_in_place_of_data_is_pointed_to_from_frame():
    with pytest.raises(ValueError, match=r"got DataFrame.*from_frame"):
        check_data(pd.DataFrame())


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8", "UInt8", "int8[pyarrow]", "float16"])
def test_counts_of_a_narrow_type_do_not_wrap_round(dtype):
    table = pd.DataFrame({"t": [10, 120], "yes": [100, 127], "no": 120, "n": 127}).astype(dtype)
    data = CurrentStatusData(table["t"], table["yes"].to_numpy(), table["n"].to_numpy())
    assert (data.status + data.total).tolist() == [227, 254]
    named = {"time": "t", "status": "yes", "negatives": "no", "frequency": "n"}
    assert CurrentStatusData.from_frame(table, **named).total.tolist() == [220 * 127, 247 * 127]
