from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pmcstatus as pcs
from tests.data.writers import WRITERS, through_buffer


def test_covariates_keep_their_type_past_decimal_commas_gaps_and_totals(read_text):
    text = "age;pos;tot;weight;arm\n1;2;3;1.234,5;1\n;;;;\n4;5;6;n/a;2\nTotal;7;9;-;all\n"
    with pytest.warns(pcs.PmcstatusWarning, match="totals line"):
        covariates = read_text(text).covariates
    np.testing.assert_array_equal(covariates["weight"], [1234.5, np.nan])
    assert list(map(repr, covariates["arm"].tolist())) == ["1", "2"]


def test_each_label_gets_one_spelling(read_text):
    labels = ["Liège", "Lie\N{COMBINING GRAVE ACCENT}ge ", "LIÈGE", "None", "unknown"]
    text = "age,pos,tot,town\n" + "".join(f"1,2,3,{label}\n" for label in labels)
    with pytest.warns(pcs.PmcstatusWarning, match="differ only in case"):
        towns = read_text(text, missing="unknown").covariates["town"]
    assert towns.fillna("gap").tolist() == ["Liège"] * 3 + ["None", "gap"]


def test_unnamed_columns_go_and_repeated_names_stay_apart(read_text):
    covariates = read_text(",age,pos,tot,x,x,wave\n0,1,2,3,a,b,2001_3\n").covariates
    assert covariates.to_dict("records") == [{"x": "a", "x (2)": "b", "wave": "2001_3"}]


LONG = [2**53, 2**53 + 1, None]
ROWS = {"age": [1.5, 2.5, 3.5], "pos": [0, 1, 1]}


def parquet(**columns):
    return through_buffer(partial(pq.write_table, pa.table(ROWS | columns)))


@pytest.mark.parametrize(
    "content",
    [
        parquet(id=LONG),
        f"age,pos,id\n1.5,0,{LONG[0]}\n2.5,1,{LONG[1]}\n3.5,1,\n",
        WRITERS["xlsx"](pd.DataFrame(ROWS | {"id": [*map(str, LONG[:2]), None]})),
    ],
    ids=["parquet", "csv", "xlsx"],
)
def test_long_identifiers_stay_apart_beside_a_gap(read_text, content):
    assert read_text(content, total=None).covariates["id"].dropna().map(int).tolist() == LONG[:2]


@pytest.mark.parametrize("table", [pa.table, pl.DataFrame])
def test_long_identifiers_stay_apart_in_memory(table):
    data = pcs.CurrentStatusData.from_frame(table(ROWS | {"id": LONG}), time="age", status="pos")
    assert data.covariates["id"].dropna().map(int).tolist() == LONG[:2]


@pytest.mark.parametrize(
    "kind", [pa.binary(), pa.large_binary(), pa.binary(3), pa.dictionary(pa.int8(), pa.binary())]
)
def test_text_that_parquet_holds_as_bytes(read_text, kind):
    content = parquet(result=pa.array([b"neg", b"pos", b"neg"], kind))
    assert read_text(content, total=None, status="result").status.tolist() == [0, 1, 0]
