import datetime
import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pmcstatus as pcs
from tests.data.writers import WRITERS, sas7bdat, through_buffer, through_file


def stata(version, **options):
    frame = pd.DataFrame(
        {
            "age": np.array([0.1, 7.3, np.nan], dtype=np.float32),
            "pos": pd.Categorical(["Negative", "Positive", "Positive"]),
            "sex": pd.Categorical(["male", "female", "male"], categories=["male", "female"]),
        }
    )
    content = io.BytesIO()
    frame.to_stata(content, write_index=False, version=version, **options)
    return content.getvalue()


@pytest.mark.parametrize("version", [114, 117, 118])
def test_value_labels_short_floats_and_gaps(read_text, version):
    with pytest.warns(pcs.PmcstatusWarning, match="observation 3"):
        data = read_text(stata(version), total=None)
    assert (data.time.tolist(), data.status.tolist()) == ([0.1, 7.3], [0, 1])
    assert list(data.split("sex")) == ["male", "female"]


@pytest.mark.parametrize(("version", "order"), [(114, "<"), (114, ">"), (118, "<")])
def test_a_file_cut_within_its_labels(read_text, version, order):
    content = stata(version, byteorder=order)
    with pytest.warns(pcs.PmcstatusWarning, match="observation 3"):
        assert read_text(content, total=None).covariates["sex"].tolist() == ["male", "female"]
    for cut in range(1, 200, 4):
        with pytest.raises(ValueError, match="sound Stata file"):
            read_text(content[:-cut], total=None)


def test_declared_missing_codes(read_exact):
    frame = pd.DataFrame({"age": [1, 2, 998, 4], "pos": [0, 1, 1, 9], "dose": [3, -1, 2, 1]})
    ranges = {"age": [{"lo": 990, "hi": 999}], "pos": [9], "dose": [-1]}
    tagged = frame.astype(object).replace({998: "a", 9: "b", -1: "a"})
    tags = {"age": ["a"], "pos": ["b"], "dose": ["a"]}
    for content in (
        through_file(pyreadstat.write_sav, frame, missing_ranges=ranges),
        through_file(pyreadstat.write_dta, tagged, missing_user_values=tags),
    ):
        with pytest.warns(pcs.PmcstatusWarning, match="2 rows were dropped"):
            data = read_exact(content, total=None)
        assert data.time.tolist() == [1, 2]
        np.testing.assert_array_equal(data.covariates["dose"], [3, np.nan])


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_xport])
def test_dates(read_text, write):
    born, seen = datetime.date(1952, 3, 1), datetime.datetime(1960, 3, 1)
    frame = pd.DataFrame({"born": [born], "age": [seen], "pos": [1]})
    assert read_text(through_file(write, frame), origin="born", total=None).time.tolist() == [8]


@pytest.mark.parametrize("unit", ["tc", "td", "tw", "tm", "tq", "th", "ty"])
def test_stata_dates_read_as_pandas_reads_them(read_text, unit):
    dates = pd.to_datetime(["1957-11-20", None, "2003-08-09"])
    frame = pd.DataFrame({"age": [1, 2, 3], "pos": [0, 1, 1], "seen": dates})
    content = through_buffer(frame.to_stata, convert_dates={"seen": unit}, write_index=False)
    ours = read_text(content, total=None).covariates["seen"]
    assert ours.tolist() == pd.read_stata(io.BytesIO(content))["seen"].tolist()


def test_a_stata_date_in_any_display_format(read_text):
    frame = pd.DataFrame({"born": [-1461], "age": [1461], "pos": [1]})
    formats = {"born": "%tdDD/NN/CCYY", "age": "%-tdMon_dd,_CCYY"}
    content = through_file(pyreadstat.write_dta, frame, variable_format=formats)
    assert read_text(content, origin="born", total=None).time.tolist() == [8]


def test_text_in_an_unrecorded_encoding(read_text):
    frame = pd.DataFrame({"age": [1], "pos": [1], "town": ["Lodz"]})
    content = WRITERS["xpt 5"](frame).replace(b"Lodz", "Łódź".encode("cp1250"))
    with pytest.warns(pcs.PmcstatusWarning, match="read as latin1.*encoding="):
        read_text(content, total=None)
    assert read_text(content, total=None, encoding="cp1250").covariates["town"][0] == "Łódź"
    with pytest.raises(ValueError, match="text must be in utf-8"):
        read_text(content, total=None, encoding="utf8")


def test_a_transport_file_with_two_tables(read_text):
    first, second = (
        through_file(pyreadstat.write_xport, pd.DataFrame({"age": ages, "pos": 1}), table_name=name)
        for name, ages in {"NORTH": [1], "SOUTH": [2, 3]}.items()
    )
    content = first + second[240:]
    with pytest.raises(ValueError, match="'NORTH', 'SOUTH'; choose one with sheet="):
        read_text(content, total=None)
    assert [read_text(content, total=None, sheet=name).n for name in ("north", 1)] == [1, 2]


def test_a_transport_file_cut_between_records(read_text):
    frame = pd.DataFrame({"age": range(40), "pos": 0, "tot": 1})
    with pytest.raises(ValueError, match="end is missing"):
        read_text(WRITERS["xpt 5"](frame)[:-80])
    content = WRITERS["xpt 8"](frame)
    start = content.index(b"OBSV8") + 28
    counted = content[:start] + b"40".rjust(15).ljust(32) + content[start + 32 :]
    assert read_text(counted).n == 40
    with pytest.raises(ValueError, match="end is missing"):
        read_text(counted[:-240])


def test_deleted_rows_of_a_sas_file_are_not_read(read_exact):
    frame = pd.DataFrame({"age": [1.0, 2, 3], "pos": [0.0, 1, 1]})
    assert read_exact(sas7bdat(frame, deleted=[1]), total=None).time.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("write", "origin", "unit", "display"),
    [
        *[(pyreadstat.write_sav, "1582-10-14", "s", x) for x in ("MOYR8", "QYR8", "WKYR10")],
        *[(pyreadstat.write_xport, "1960-01-01", "D", x) for x in ("MONYY7", "YYQ6", "WORDDATE18")],
        (pyreadstat.write_xport, "1960-01-01", "s", "DTDATE9"),
    ],
)
def test_dates_shown_as_months_quarters_or_weeks(read_text, write, origin, unit, display):
    born, seen = (
        np.array(["2001-01-01", "2009-01-01"], f"M8[{unit}]") - np.datetime64(origin)
    ).astype(float)
    frame = pd.DataFrame({"born": [born], "age": [seen], "pos": [1]})
    content = through_file(write, frame, variable_format={"born": display, "age": display})
    data = read_text(content, origin="born", total=None, survey_year="age")
    assert (data.time.tolist(), data.survey_year.tolist()) == ([8], [2009])


@pytest.mark.parametrize(
    ("write", "display"),
    [
        (pyreadstat.write_sav, "TIME11.2"),
        (pyreadstat.write_sav, "DTIME14"),
        (pyreadstat.write_xport, "TIME8"),
    ],
)
def test_durations_keep_their_days(read_text, write, display):
    frame = pd.DataFrame({"age": [730.5 * 86_400], "pos": [1]})
    content = through_file(write, frame, variable_format={"age": display})
    assert read_text(content, total=None).time.tolist() == [2]
