import numpy as np
import pandas as pd
import pytest

import pmcstatus as pcs

STACKED = pd.DataFrame(
    {
        "survey": list("AAABBB"),
        "lo": [0, 20, 40, 0, 30, 60],
        "hi": [19, 39, np.nan, 29, 59, 79],
        "pos": [5, 15, 40, 10, 25, 35],
        "n": 50,
    }
)


def build(frame, **keywords):
    named = {"time": ("lo", "hi"), "status": "pos", "total": "n", "completed": True}
    return pcs.CurrentStatusData.from_frame(frame, **named | keywords)


@pytest.mark.parametrize(
    "frame", [STACKED, STACKED.sort_values("lo"), STACKED.drop(columns="survey")]
)
def test_the_last_group_of_each_stacked_table_may_be_open(frame):
    data = build(frame, max_time=80)
    assert (data.status.sum(), data.n) == (130, 300)
    assert data.bounds[data.status == 40].tolist() == [[40, 80]]
    with pytest.raises(ValueError, match="is open; give the age at which it ends with max_time="):
        build(frame)


def test_a_first_group_with_no_start_begins_at_0():
    data = build(STACKED.assign(lo=[np.nan, 20, 40, np.nan, 30, 60]), max_time=80)
    assert data.bounds[[0, 3]].tolist() == [[0, 20], [0, 30]]


@pytest.mark.parametrize(
    "gap", [{"hi": [19, np.nan, 59]}, {"lo": [0, np.nan, 40], "hi": [19, 39, 59]}]
)
def test_an_empty_end_within_a_table_is_a_missing_value(gap):
    with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
        assert build(STACKED[:3].assign(**gap), max_time=80).time.tolist() == [10, 50]
