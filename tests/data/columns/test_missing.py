import pandas as pd
import pytest

import pmcstatus as pcs


def build(age, result, **keywords):
    frame = {"age": age, "result": result, "id": range(len(age))}
    keywords |= {"completed": False}
    return pcs.CurrentStatusData.from_frame(frame, time="age", status="result", **keywords)


@pytest.mark.parametrize("gap", [None, pd.NA, float("nan"), "", " ", "NA", "n/a", ".", "#N/A"])
def test_gaps_are_dropped_and_counted(gap):
    with pytest.warns(pcs.PmcstatusWarning, match="2 rows were dropped.*1 with no 'age'.*row 0"):
        data = build([gap, 2, 3], [1, gap, 0])
    assert (data.time.tolist(), data.covariates["id"].tolist()) == ([3], [2])


def test_a_code_for_no_result_spares_the_same_age():
    with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
        assert build([9, 2, 30], [1, 9, 0], missing=9).time.tolist() == [9, 30]


@pytest.mark.parametrize(
    ("age", "missing"), [(999, "999"), ("-1", [-1]), (5, {"AGE": 5}), ("99-99", "99-99")]
)
def test_codes_for_no_age(age, missing):
    with pytest.warns(pcs.PmcstatusWarning, match="1 with no 'age'"):
        assert build([age, 2, 30], [1, 1, 0], missing=missing).time.tolist() == [2, 30]


def test_doubtful_codes_are_kept_with_a_warning():
    with pytest.warns(pcs.PmcstatusWarning, match="88 was kept.*missing={'age': 88}"):
        assert build([88, 2], [1, 0], missing=88).n == 2
    with pytest.warns(pcs.PmcstatusWarning, match="999 on row 5 lies far beyond"):
        assert build([1, 2, 3, 4, 80, 999], [1] * 6).n == 6


def test_a_row_of_no_subjects_loses_nothing(read_text):
    assert read_text("age,pos,tot\n1,,0\n2,0,0\n3,1,4\n").n == 4


def test_a_bad_value_is_not_hidden_by_a_gap_beside_it():
    with pytest.raises(ValueError, match="2002 on row 1"):
        build([1, None], [0, 2002])


def test_nothing_left_is_an_error():
    with pytest.raises(ValueError, match="both a time and a status"):
        build([1, None], [None, 1])
    with pytest.raises(ValueError, match="got none in any row"):
        build([1, 2], ["NA", None])
    with pytest.raises(ValueError, match="missing must name one of the columns"):
        build([1], [1], missing={"years": 9})
