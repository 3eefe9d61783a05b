import datetime
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmcstatus as pcs
from pmcstatus.data.fingerprint import covariate_fingerprint

RISING, FALLING = [5, 20, 35], [35, 20, 5]
TIMES = [1, 2, 3]


def survey(labels, curves, column="site", at_one_time=0):
    covariates = pd.DataFrame({column: pd.Series(labels).repeat(3).array})
    times = TIMES[:1] * 3 * at_one_time + TIMES * (len(curves) - at_one_time)
    return pcs.CurrentStatusData(times, np.ravel(curves), [40] * 3 * len(curves), covariates)


def test_each_group_is_its_own_fit_under_the_whole_data_s_attributes():
    data = survey(["b", "a"], [RISING, [10, 30, 40]])
    fit = pcs.npmle(data, by="Site")
    assert fit["cdf"].dims == ("site", "time")
    whole = pcs.npmle(data, dispersion=1).attrs | {"by": "site"}
    for name in ("traced_cdf", "group_times"):  # each group has its own
        whole.pop(name, None)
        fit.attrs.pop(name, None)
    assert fit.attrs == whole | {"covariate_fingerprint": covariate_fingerprint(data, ["site"])}
    assert fit["time"].attrs == pcs.npmle(data)["time"].attrs
    for label, group in data.split("site").items():
        xr.testing.assert_equal(fit.sel(site=label, drop=True), pcs.npmle(group, fit["time"]))


@pytest.mark.parametrize(
    "pool",
    [
        None,
        partial(ThreadPoolExecutor, 3),
        partial(ProcessPoolExecutor, 1, mp_context=multiprocessing.get_context("spawn")),
    ],
    ids=["serial", "threads", "process"],
)
def test_poor_groups_are_nan_and_warnings_name_their_group(pool):
    data = survey(["empty", "fine", "swapped"], [RISING, RISING, FALLING], at_one_time=1)
    executor = pool and pool()
    with pytest.warns(pcs.PmcstatusWarning) as caught:
        fit = pcs.npmle(data, TIMES, by="site", interval=None, executor=executor)
    if executor:
        executor.shutdown()
    np.testing.assert_allclose(fit["cdf"], [[np.nan] * 3, [0.125, 0.5, 0.875], [0.5] * 3])
    empty, swapped = (str(warning.message) for warning in caught)
    assert empty.startswith("site='empty' is left as NaN: all subjects were inspected at time")
    traces = {k: json.loads(x["traced_cdf"]) for k, x in json.loads(fit.group_times).items()}
    assert traces["empty"]["cdf"] == [None]
    assert traces["swapped"]["cdf"][-1] == 0.5
    assert swapped.startswith("site='swapped': the proportion positive falls")
    assert {warning.filename for warning in caught} == {__file__}


def test_no_group_that_can_be_fitted_is_an_error():
    with pytest.raises(ValueError, match="none of the 2 groups of 'site'"):
        pcs.npmle(survey(["a", "b"], [RISING, RISING], at_one_time=2), by="site")


@pytest.mark.parametrize(
    "labels",
    [
        ["=1+1", "Zürich/$x$"],
        [1, 2],
        [0.5, 1.5],
        [False, True],
        pd.Categorical(["low", "high"], categories=["low", "high", "unused"]),
        pd.cut([1, 9], [0, 5, 10]),
        pd.to_datetime(["2020-01-01", "2021-01-01"]),
        pd.to_datetime(["2020-01-01", "2021-01-01"], utc=True),
        [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
        pd.array([1, 2], dtype="Int64"),
        [1, "1"],
    ],
)
def test_labels_stay_distinct_through_netcdf(labels, tmp_path):
    fit = pcs.npmle(survey(labels, [RISING, [10, 30, 40]]), TIMES, by="site")
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), fit)
    assert fit.indexes["site"].is_unique
    np.testing.assert_allclose(fit["cdf"].sel(time=1), [0.125, 0.25])


@pytest.mark.parametrize("column", ["method", "cdf_lower", "prob"])
def test_a_column_named_like_the_layout_is_refused(column):
    with pytest.raises(ValueError, match=f"got '{column}'; rename the column"):
        pcs.npmle(survey(["a", "b"], [RISING, RISING], column), by=column)
