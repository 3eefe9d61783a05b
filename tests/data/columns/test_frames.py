import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import pmcstatus as pcs

from_frame = pcs.CurrentStatusData.from_frame
COLUMNS = {"Age": [1, 2, None, 4], "result": [True, False, True, None], "sex": list("fmfm")}


@pytest.mark.parametrize(
    "frame",
    [
        COLUMNS,
        pd.DataFrame(COLUMNS).convert_dtypes(),
        pd.DataFrame(COLUMNS).astype("category"),
        pd.DataFrame(COLUMNS).astype("string"),
        pd.DataFrame(COLUMNS, index=[7, 7, 3, 3]),
        pd.DataFrame(COLUMNS).set_index(["Age", "sex"]),
        pd.DataFrame(COLUMNS).to_records(index=False),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS, schema_overrides={"sex": pl.Enum(["m", "f"])}).lazy(),
        xr.Dataset({name: ("subject", cells) for name, cells in COLUMNS.items()}),
    ],
)
def test_every_kind_of_table_gives_the_same_data(frame):
    with pytest.warns(pcs.PmcstatusWarning, match="2 rows were dropped"):
        data = from_frame(frame, time="age", status="result")
    assert (data.time.tolist(), data.status.tolist()) == ([1.5, 2.5], [1, 0])
    assert data.covariates.to_dict("list") == {"sex": ["f", "m"]}


def test_a_dataset_is_flattened_over_the_named_variables_alone():
    dataset = xr.Dataset(
        {
            "pos": (("age", "sex"), [[1, 2], [3, 4]]),
            "tot": ("age", [5, 6]),
            "x": ("lab", [1, 2, 3]),
        },
        coords={"age": [10, 20], "sex": ["f", "m"]},
    )
    data = from_frame(dataset, time="age", status="pos", total="tot")
    assert (data.n, data.split("sex")["m"].status.tolist()) == (22, [2, 4])


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.DataFrame])
def test_durations_are_read_as_years(wrap):
    frame = wrap({"age": [datetime.timedelta(days=730.5)], "result": [1]})
    data = from_frame(frame, time="age", status="result")
    assert (data.time.tolist(), data.time_name) == ([2], "age (years)")


def test_the_users_frame_is_left_alone():
    frame = pd.DataFrame({"age": [1.0, 2.0], "result": [0, 1], 3: ["a", "A"]}, index=["x", "y"])
    before = frame.copy()
    data = from_frame(frame, time="age", status="result")
    pd.testing.assert_frame_equal(frame, before)
    assert list(data.split("3")) == ["A", "a"]


@pytest.mark.parametrize(
    ("frame", "keywords", "message"),
    [
        ("survey.csv", {}, "frame must be a pandas"),
        ({"age": [1], "result": [1, 0]}, {}, "columns of one length"),
        ({"age": [[1], [2]], "result": [1, 0]}, {}, "single values"),
        (COLUMNS, {"time": np.ones(4)}, "time must name a column, got a ndarray"),
        (COLUMNS, {"time": ("a", "b", "c")}, "or two as"),
        (COLUMNS, {"status": "AGE"}, "different columns"),
        (COLUMNS, {"max_time": -1}, "max_time must be"),
        (COLUMNS, {"dayfirst": "yes"}, "dayfirst must be True or False"),
        (COLUMNS, {"decimal": ";"}, "decimal must be one of"),
    ],
)
def test_refusals(frame, keywords, message):
    with pytest.raises(ValueError, match=message):
        from_frame(frame, **({"time": "age", "status": "result"} | keywords))
