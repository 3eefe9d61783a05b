import pandas as pd
import pytest

import pmcstatus as pcs

COUNTS = {"time": "age", "status": "pos", "total": "n"}
TABLE = pd.DataFrame({"age": [2, 7, 2, 7], "sex": list("ffmm"), "pos": [1, 5, 2, 6], "n": 9})


@pytest.mark.parametrize("partitions", [["sex"], ["sex", "age"]])
def test_a_partitioned_folder_is_one_table(tmp_path, partitions):
    TABLE.to_parquet(tmp_path, partition_cols=partitions)
    data = pcs.read(tmp_path, **COUNTS)
    assert (data.time.tolist(), data.status.tolist()) == ([2.5, 7.5] * 2, [1, 5, 2, 6])
    assert data.covariates.to_dict("list") == {"sex": list("ffmm")}


@pytest.mark.parametrize("labels", [[2019, 2020], [0.5, 1.5], ["a b", "c/d"]])
@pytest.mark.parametrize("is_kept", [False, True])
def test_subfolders_keep_their_labels(tmp_path, labels, is_kept):
    """pandas takes the column out of the files, and Polars keeps it there too."""
    table = TABLE.drop(columns="sex").assign(site=[x for x in labels for _ in range(2)])
    table.to_parquet(tmp_path, partition_cols=["site"])
    for file, label in zip(sorted(tmp_path.glob("*/*")), labels * is_kept, strict=False):
        table[table["site"] == label].to_parquet(file, index=False)
    assert pcs.read(tmp_path, **COUNTS).covariates["site"].tolist() == table["site"].tolist()


def test_parts_may_differ_in_their_types_and_columns(tmp_path):
    TABLE[:2].drop(columns="sex").astype("int8").to_parquet(tmp_path / "part-0.parquet")
    TABLE[2:].assign(age=[2.25, 7.25], n=300).to_parquet(tmp_path / "part-1.parquet")
    for marker in ("_SUCCESS", ".part-0.parquet.crc"):
        (tmp_path / marker).write_text("x")
    data = pcs.read(tmp_path, **COUNTS)
    assert (data.time.tolist(), data.n) == ([2, 7, 2.25, 7.25], 618)
    assert data.covariates["sex"].fillna("").tolist() == ["", "", "m", "m"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("b.parquet", "sound Parquet data set"), ("b.csv", "other file"), ("_delta_log", "Delta")],
)
def test_no_file_is_passed_over(tmp_path, name, message):
    TABLE.to_parquet(tmp_path / "a.parquet")
    (tmp_path / name).write_text("age,pos,n")
    with pytest.raises(ValueError, match=message):
        pcs.read(tmp_path, **COUNTS)
