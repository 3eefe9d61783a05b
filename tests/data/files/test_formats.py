import bz2
import gzip
import lzma
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmcstatus as pcs
from pmcstatus.data.files import archives, sizes
from tests.data.writers import WRITERS, zipped

TABLE = pd.DataFrame({"age": np.arange(30) / 4, "pos": 1, "tot": 3, "town": "Gent"})
ROWS = st.lists(
    st.tuples(
        st.integers(0, 9999).map(lambda k: k / 100),
        st.integers(0, 30),
        st.integers(30, 999),
        st.sampled_from(["Liège", "Den Haag", "a,b"]),
        st.sampled_from([0.0, -2.5, 40.0, np.nan]),
    ),
    min_size=1,
    max_size=6,
)


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=8)
@given(rows=ROWS)
def test_one_table_in_every_format_gives_the_same_data(tmp_path_factory, kind, rows):
    frame = pd.DataFrame(rows, columns=["age", "pos", "tot", "town", "dose"])
    path = tmp_path_factory.getbasetemp() / "table"
    path.write_bytes(WRITERS[kind](frame))
    data = pcs.read(path, time="age", status="pos", total="tot", completed=False)
    found = data.covariates.assign(age=data.time, pos=data.status, tot=data.total)
    expected = frame.astype({"dose": float})
    pd.testing.assert_frame_equal(
        found[list(frame)].astype({"dose": float}), expected, check_exact=True
    )


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "csv"])
def test_a_truncated_file_of_each_format(read_text, kind):
    content = WRITERS[kind](TABLE)
    for end in (*range(40, len(content), len(content) // 7), len(content) - 1):
        with pytest.raises(ValueError, match=r"must be a sound .* cut short"):
            read_text(content[:end])


@pytest.mark.parametrize("kind", WRITERS)
def test_a_table_without_rows_in_each_format(read_text, kind):
    with pytest.raises(ValueError, match="at least one row of data"):
        read_text(WRITERS[kind](TABLE[["age", "pos", "tot"]][:0]))


PACKERS = [gzip.compress, bz2.compress, partial(lzma.compress, preset=0), zipped]


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_an_empty_file(read_text, pack):
    with pytest.raises(ValueError, match="is empty"):
        read_text(pack(b""))


@pytest.mark.parametrize("pack", PACKERS)
def test_an_archive_past_the_limit_is_refused_before_it_takes_the_memory(
    read_text, monkeypatch, pack
):
    content = pack(bytes(13_000_000))
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 12_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="unpacked size in bytes must be at most 12,000,000"):
            read_text(content)
        assert tracemalloc.get_traced_memory()[1] < 6_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["zsav", "parquet"])
def test_a_compressed_table_with_too_many_cells(read_text, monkeypatch, kind):
    monkeypatch.setattr(sizes, "MAX_FILE_BYTES", 16_000)
    with pytest.raises(ValueError, match=r"rows times columns must be at most .* got 30,000"):
        read_text(WRITERS[kind](pd.DataFrame({"age": 1, "pos": 1, "tot": np.ones(10_000)})))


def test_archives_hold_one_file_of_any_format(read_text):
    assert read_text(gzip.compress(WRITERS["xlsx"](TABLE))).n == 90
    with pytest.raises(ValueError, match=r"one file, got 'folder/table', 'notes\.txt'"):
        read_text(zipped(WRITERS["csv"](TABLE), "notes.txt"))
    with pytest.raises(ValueError, match="archives within archives"):
        read_text(zipped(zipped(zipped(zipped(b"a")))))


def test_parquet_with_an_index_and_lists(read_text):
    frame = TABLE.assign(visits=[[1, 2]] * 30, town=pd.Categorical(TABLE.town)).set_index("age")
    data = read_text(frame.to_parquet())
    assert (data.time.tolist(), list(data.covariates)) == (TABLE.age.tolist(), ["town"])


def test_parquet_with_unmarked_text_and_a_name_like_a_path(read_text):
    frame = pd.DataFrame({"age": [1.5], "pos": [b"yes"], "a.b": [2], "a": [{"b": 1}]})
    data = read_text(frame.to_parquet(), total=None)
    assert (data.status.tolist(), data.covariates.to_dict("list")) == ([1], {"a.b": [2]})


def test_reading_text_loads_no_library_for_another_format(tmp_path):
    (tmp_path / "a.csv").write_bytes(WRITERS["csv"](TABLE))
    script = (  # pandas itself may load pyarrow, and xarray scipy.sparse
        "import sys, pandas, xarray; before = set(sys.modules); import pmcstatus;"
        "pmcstatus.read(sys.argv[1], time='age', status='pos', total='tot');"
        "print(*set(sys.modules) - before)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "a.csv"], capture_output=True, text=True
    )
    loaded = set(done.stdout.split())
    assert "pmcstatus.data.reader" in loaded
    assert not loaded & {"python_calamine", "pyreadstat", "rdata", "pyarrow", "pyarrow.parquet"}
    assert not loaded & {"numba", "scipy.sparse"}  # slow to import, and needed only by a fit
