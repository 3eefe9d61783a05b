import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmcstatus as pcs
from pmcstatus import CurrentStatusData
from tests.data.writers import WRITERS

MID_2012 = "2012-07-02"  # 183 of 366 days have passed
COLUMNS = {"time": "time", "status": "status", "total": "total"}


def surveyed(years, **keywords):
    return CurrentStatusData([3, 8], [0, 1], survey_year=years, **keywords)


def from_column(years, **keywords):
    frame = {"age": [3, 8], "result": [0, 1], "when": years}
    named = {"time": "age", "status": "result", "survey_year": "when"}
    return CurrentStatusData.from_frame(frame, **named | keywords)


@pytest.mark.parametrize("build", [surveyed, from_column])
@pytest.mark.parametrize(
    "years",
    [
        [2012.5, 1960],
        ["2012.5", "1960"],
        pd.to_datetime([MID_2012, "1960-01-01"]),
        pd.Series(pd.to_datetime([MID_2012, "1960-01-01"]).tz_localize("Asia/Tokyo")),
        [datetime.date(2012, 7, 2), datetime.datetime(1960, 1, 1)],
    ],
)
def test_years_are_as_written_and_dates_become_years(build, years):
    assert build(years).survey_year.tolist() == [2012.5, 1960]


@pytest.mark.parametrize("year", [2012.5, np.datetime64(MID_2012), datetime.date(2012, 7, 2)])
def test_one_year_serves_all_rows(year):
    for data in (surveyed(year), from_column([0, 0], survey_year=year)):
        assert data.survey_year.tolist() == [2012.5, 2012.5]
        assert "surveyed in 2012.5" in repr(data)


@pytest.mark.parametrize(
    ("build", "years", "message"),
    [
        (surveyed, [2012, np.nan], "none at position 1"),
        (surveyed, pd.to_datetime([MID_2012, None]), "none at position 1"),
        (surveyed, [2012, 12], "from 1800 to 2200, got 12 at position 1"),
        (surveyed, True, "from 1800 to 2200"),
        (surveyed, [2012], "length of time, 2, got 1"),
        (surveyed, "year", "use from_frame"),
        (from_column, [2012, None], "'when'.* got none on row 1"),
        (from_column, [2012, 9999], "from 1800 to 2200, got 9999 on row 1"),
        (from_column, [1390, 1391], "century-month codes"),
        (from_column, [41514, 41515], "day numbers"),
        (from_column, ["2012", "2015-16"], "got '2015-16' on row 1"),
        (from_column, ["01/02/2012", "03/04/2012"], "dayfirst="),
    ],
)
def test_missing_and_absurd_years_are_refused(build, years, message):
    with pytest.raises(ValueError, match=f"survey_year.*{message}"):
        build(years)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "sav", "rds"])
def test_the_date_of_inspection_may_give_the_year_too(read_text, kind):
    frame = pd.DataFrame(
        {"born": ["13/01/2000"] * 2, "seen": ["02/07/2012", "01/01/2013"], "pos": [0.0, 1.0]}
    )
    named = {"time": "seen", "origin": "born", "total": None, "survey_year": "seen"}
    data = read_text(WRITERS[kind](frame), **named)
    assert data.survey_year.tolist() == [2012.5, 2013]
    assert data.time == pytest.approx([12.47, 12.97], abs=0.01)


def test_a_dropped_row_needs_no_year_and_rounds_stay_a_covariate(read_text):
    with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
        data = read_text("age,pos,tot,year\n2,3,9,2010\n3,,9,\n4,5,9,2015\n", survey_year="year")
    rounds = {label: part.survey_year.tolist() for label, part in data.split("year").items()}
    assert rounds == {2010: [2010], 2015: [2015]}


def test_years_survive_netcdf_and_pickle_and_cannot_be_changed(tmp_path):
    data = surveyed([2012.5, 1960], covariates={"sex": ["f", "m"]})
    data.to_xarray().to_netcdf(tmp_path / "data.nc")
    stored = CurrentStatusData.from_frame(xr.load_dataset(tmp_path / "data.nc"), **COLUMNS)
    for copy in (stored, pickle.loads(pickle.dumps(data))):
        assert copy.survey_year.tolist() == [2012.5, 1960]
        assert (copy.fingerprint, list(copy.covariates)) == (data.fingerprint, ["sex"])
        assert not copy.survey_year.flags.writeable


def test_a_covariate_of_that_name_is_no_survey_year():
    stored = surveyed(None, covariates={"survey_year": [1, 2]}).to_xarray()
    data = CurrentStatusData.from_frame(stored, **COLUMNS)
    assert data.survey_year is None
    assert data.covariates["survey_year"].tolist() == [1, 2]


def test_the_fingerprint_follows_the_years_but_not_the_grouping():
    single = CurrentStatusData([3, 3, 3], [0, 1, 1], survey_year=[2000, 2000, 2010])
    pooled = CurrentStatusData([3, 3], [1, 1], [1, 2], survey_year=[2010, 2000])
    swapped = CurrentStatusData([3, 3], [1, 1], [1, 2], survey_year=[2000, 2010])
    assert single.fingerprint == pooled.fingerprint != swapped.fingerprint
