import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import pmcstatus as pcs


def elapsed(born, seen, **keywords):
    frame = {"born": born, "seen": seen, "result": [1] * len(born)}
    build = pcs.CurrentStatusData.from_frame
    return build(frame, time="seen", origin="born", status="result", **keywords).time.tolist()


def test_two_columns_of_numbers():
    assert elapsed([2010, 1970], [2015, 2015], time_unit="years") == [5, 45]
    assert elapsed(["1137", "980"], [1389, 1391], time_unit="months") == [21, 34.25]
    assert elapsed([40_000], [41_461], time_unit="days") == pytest.approx([4])
    assert elapsed([20000101], [20040101], time_unit="days") == [4]  # dates stay dates


@pytest.mark.parametrize(
    ("born", "keywords", "message"),
    [
        (2010, {}, "2010 on row 0.*time_unit="),
        (2010, {"time_unit": "decades"}, "time_unit must be one of"),
        (9998, {"time_unit": "years"}, "2015 before 9998 on row 0"),
        (201003, {"time_unit": "months"}, "a year and a month"),
        (2010, {"time_unit": "years", "completed": True}, "completed must not be True"),
    ],
)
def test_refusals(born, keywords, message):
    with pytest.raises(ValueError, match=message):
        elapsed([born], [2015], **keywords)


def test_codes_with_a_point_for_thousands(read_text):
    text, named = "born,age,pos\n1.138,1.390,0\n1.091,1.391,1\n", {"origin": "born", "total": None}
    with pytest.raises(ValueError, match=r"1\.391.* on line 3.*decimal="):
        read_text(text, **named, time_unit="months")
    assert read_text(text, **named, time_unit="months", decimal=",").time.tolist() == [21, 25]


def test_a_code_for_an_unknown_year():
    with pytest.warns(pcs.PmcstatusWarning, match=r"0 on row 1 .*missing=\{'born': 0\}"):
        elapsed([1990, 0], [2015, 2015], time_unit="years")


def test_one_column_becomes_years(from_times):
    data = from_times([6, 18], time_unit="months", completed=True)
    np.testing.assert_allclose(12 * data.bounds, [[6, 7], [18, 19]])
    assert data.time_name == "age (years)"
    assert from_times(["0-5m", "6-11m"], time_unit="months").time.tolist() == [0.25, 0.75]
    with pytest.raises(ValueError, match="unit of their own"):
        from_times(["6m", "2y"], time_unit="months")


@given(
    st.lists(st.tuples(st.integers(0, 99), st.integers(0, 11)), min_size=1, max_size=5),
    st.sampled_from(["{}y {}m", "{}Y{}M", "{} years, {} months", "{} yrs and {} mo."]),
)
def test_years_and_months(from_times, ages, form):
    labels = ["1y 1m", *(form.format(y, m) if m else f"{y}y" for y, m in ages)]
    months = np.array([13, *(12 * y + m for y, m in ages)])
    np.testing.assert_allclose(12 * from_times(labels).time, months)
    np.testing.assert_allclose(12 * from_times(labels, completed=True).time, months + 0.5)


def test_other_compound_ages(from_times):
    assert from_times(["1y 6m 10d", "3w 2d"]).time == pytest.approx([558 / 365.25, 23 / 365.25])
    with pytest.raises(ValueError, match="'3m 2y' on row 0"):
        from_times(["3m 2y"])


def menarche(subjects, step=1.0, **keywords):
    age = np.arange(8.0, 18, step)
    frame = {"age": age, "yes": np.round(subjects * expit(1.5 * (age - 12.3))), "n": subjects}
    return pcs.CurrentStatusData.from_frame(frame, time="age", status="yes", total="n", **keywords)


def test_whole_ages_get_a_warning_only_where_half_a_year_matters():
    message = r"completed years.*median from about 12\.[34] to 12\.[89].*completed=False"
    for step in (1, 2):
        with pytest.warns(pcs.PmcstatusWarning, match=message) as caught:
            menarche(600, step)
        assert len(caught) == 1
    menarche(8)
    for unit in (None, "months"):  # nor does a fit warn of the groups that this makes
        pcs.smle(menarche(600, completed=True, time_unit=unit), interval=None)
    menarche(600, step=0.5)
    assert menarche(600, completed=True).time[0] - menarche(600, completed=False).time[0] == 0.5
