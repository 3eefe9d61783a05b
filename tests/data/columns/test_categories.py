import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xarray as xr

from pmcstatus import CurrentStatusData
from tests.data.writers import WRITERS, through_file

SITES = pd.DataFrame(
    {"age": [2.0, 4, 6, 8], "pos": [2.0, 3, 4, 5], "tot": 9.0, "site": [10, 2, np.nan, 2]}
)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "sav", "dta 118", "rds", "parquet"])
def test_codes_become_text_in_the_order_of_their_numbers(read_text, kind):
    site = read_text(WRITERS[kind](SITES), categorical="Site").covariates["site"]
    assert site.cat.categories.tolist() == ["2", "10"]
    assert site.cat.codes.tolist() == [1, 0, -1, 0]


def test_codes_are_still_labels_after_netcdf(tmp_path):
    named = {"time": "age", "status": "pos", "total": "tot", "categorical": ["site"]}
    CurrentStatusData.from_frame(SITES.dropna(), **named).to_xarray().to_netcdf(tmp_path / "d.nc")
    stored = xr.load_dataset(tmp_path / "d.nc")
    data = CurrentStatusData.from_frame(stored, time="time", status="status", total="total")
    assert data.covariates["site"].tolist() == ["10", "2", "2"]


def test_codes_stay_as_written(read_text):
    text = "age,pos,tot,ward\n1,2,9,1.1\n2,3,9,1.10\n3,4,9,007\n"
    assert list(read_text(text, categorical=["ward"]).split("ward")) == ["1.1", "1.10", "007"]


def test_a_few_value_labels_are_kept(read_text):
    content = through_file(
        pyreadstat.write_sav, SITES.dropna(), variable_value_labels={"site": {10: "coast"}}
    )
    assert list(read_text(content, categorical="site").split("site")) == ["2", "coast"]


@pytest.mark.parametrize("name", ["area", "age", [["site"]]])
def test_categorical_must_name_covariates(read_text, name):
    with pytest.raises(ValueError, match="categorical must name"):
        read_text(WRITERS["csv"](SITES), categorical=name)
