import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pmcstatus as pcs

from_frame = pcs.CurrentStatusData.from_frame
# A made-up survey: 400 children of each age, at a rate of 0.15 a year.
AGES = np.arange(1, 10)
CHILDREN = {"age": AGES, "n": 400}
CHILDREN["pos"] = np.round(400 * (1 + np.diff(np.exp(-0.15 * np.arange(1, 11))) / 0.15))
COUNTS = {"time": "age", "status": "pos", "total": "n"}


def column(name, ages=(2, 7), **keywords):
    return from_frame({name: ages, "pos": 1}, time=name, status="pos", **keywords)


def rate(data):
    fit = pcs.mle(data, "constant")
    return [fit[f"estimate{side}"].item() for side in ("", "_lower", "_upper")]


@pytest.mark.parametrize(
    ("unit", "names"),
    [
        ("years", "age|Age_years|AGEYRS|RIDAGEYR|edad|Âge|Alter|Age (y)|ChildAge|age1|v012|年齢"),
        ("years", "age at visit|idade|Возраст|years old|AgeInYears|ålder|age.last.birthday"),
        ("months", "age_months|RIDAGEMN|agemos|Edad (meses)|AgeM"),
        ("days", "age_days"),
    ],
)
def test_whole_ages_are_completed(unit, names):
    for name in names.split("|"):
        data = column(name)
        assert data.bounds.tolist() == [[2, 3], [7, 8]], name
        assert f"from 2 to 8, in completed {unit}>" in repr(data), name
        assert column(name, completed=False).time.tolist() == [2, 7]


def test_other_whole_numbers_are_exact():
    names = "dosage|percentage|stage|village|average|age_exact|ExactAge|mid age|mean_age|length"
    for name in f"{names}|dose|time|storage_days|cage|AGENT|age (nearest year)|DOSAGE".split("|"):
        assert column(name).time.tolist() == [2, 7], name
    lengths = from_frame(CHILDREN | {"length": AGES}, **COUNTS | {"time": "length"})
    assert lengths.bounds is None  # and with no warning


@pytest.mark.parametrize(
    ("ages", "times"),
    [
        (["2 y", "7 y"], [2.5, 7.5]),
        (["2.0", "7.0"], [2.5, 7.5]),
        ([2, 7.25], [2, 7.25]),
        ([0.5, 1, 2, 4, 8, 16], [0.5, 1, 2, 4, 8, 16]),
        ([0.25, 0.5, 1, 2, 3, 4], [0.25, 0.5, 1.5, 2.5, 3.5, 4.5]),
    ],
)
def test_the_values_must_be_whole_too(ages, times):
    assert column("age", ages).time.tolist() == times


def test_two_columns_of_one_age_are_completed():
    table = {"age_min": [2, 7], "age_max": [2, 7], "pos": 1}
    assert from_frame(table, time=("age_min", "age_max"), status="pos").time.tolist() == [2.5, 7.5]


def test_the_rate_needs_no_option():
    with pytest.warns(pcs.PmcstatusWarning, match="completed years.*completed=False"):
        data = from_frame(CHILDREN, **COUNTS)
    assert rate(data)[0] == pytest.approx(0.15, abs=0.0005)


def test_the_childrens_survey(shared):
    with pytest.warns(pcs.PmcstatusWarning, match="completed=False"):
        data = pcs.read(shared / "inputs/children.csv", **COUNTS)
    assert rate(data) == pytest.approx([0.146, 0.139, 0.154], abs=0.0006)


def test_whole_years_under_another_name_are_exact_with_a_warning():
    with pytest.warns(pcs.PmcstatusWarning, match="read as exact.*completed=True"):
        data = from_frame(CHILDREN | {"years": AGES}, **COUNTS | {"time": "years"})
    assert data.bounds is None


def test_arrays_are_exact_unless_told():
    assert pcs.CurrentStatusData(pd.Series([2, 7], name="age"), [0, 1]).time.tolist() == [2, 7]
    data = pcs.CurrentStatusData([0.5, 2, 7], [0, 0, 1], completed=True)
    assert data.bounds.tolist() == [[0.5, 0.5], [2, 3], [7, 8]]
    assert data.time.tolist() == [0.5, 2.5, 7.5]
    with pytest.raises(ValueError, match="whole number if completed=True"):
        pcs.CurrentStatusData([2.5, 7], [0, 1], completed=True)
    with pytest.raises(ValueError, match="bounds="):
        pcs.CurrentStatusData([2], [0], bounds=[[2, 3]], completed=True)


@pytest.mark.parametrize("time", ["time", ("time_lower", "time_upper")])
@pytest.mark.parametrize("ages", [[1, 3, 5], [1, 3, 4], [0.25, 0.5, 2, 3, 4, 5]])
def test_a_round_trip_moves_no_age(tmp_path, ages, time):
    data = column("age", ages)
    stored, named = data.to_xarray(), {"time": time, "status": "status", "total": "total"}
    stored.to_dataframe().to_csv(tmp_path / "data.csv", index=False)
    for back in (from_frame(stored, **named), pcs.read(tmp_path / "data.csv", **named)):
        assert (back.bounds.tolist(), back.fingerprint) == (data.bounds.tolist(), data.fingerprint)
        assert back.covariates.empty


def test_a_saved_fit_of_exact_ages_is_refused_with_the_keyword(tmp_path):
    exact, completed = (from_frame(CHILDREN, **COUNTS, completed=x) for x in (False, True))
    pcs.npmle(exact).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="completed=False"):
        pcs.prevalence(fit, completed)
    with pytest.raises(ValueError, match=r"different data \([^)]*\)$"):
        pcs.prevalence(fit, from_frame(CHILDREN | {"n": 401}, **COUNTS, completed=True))


def test_a_log_dose_is_refused_with_what_to_do():
    with pytest.raises(ValueError, match=r'dose itself.*"lognormal"'):
        column("log dose", [-1.5, 0.5])
    with pytest.raises(ValueError, match=r'dose itself.*"lognormal"'):
        pcs.CurrentStatusData([-1.5, 0.5], [0, 1])
