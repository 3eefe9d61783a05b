from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmcstatus as pcs


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ("5-9|10-14", [5, 10, 15]),
        ("5-10|10-15", [5, 10, 15]),
        ("0-1|1-2|2-3", [0, 1, 2, 3]),
        ("<1|1|2|3-4|5+", [0, 1, 2, 3, 5, 90]),
        ("0-1|1-4|5-9", [0, 1, 5, 10]),
        ("0|1|2+", [0, 1, 2, 90]),
        ("Under 5|5 to 14 years|15 and over", [0, 5, 15, 90]),
        ("≤4|5-64|>64", [0, 5, 65, 90]),
        ("0-15|15-65|>65", [0, 15, 65, 90]),
        ("0-4|5-64|≥65", [0, 5, 65, 90]),
        ("0-4.9|5-9.9", [0, 5, 10]),
        ("0,5-1,5|1,5-3", [0.5, 1.5, 3]),
        ("0-<5|5-<10", [0, 5, 10]),
        ("(35,40]|(40,45]|(45,Inf]", [35, 40, 45, 90]),
        ("[0,5)|[5,10]", [0, 5, 10]),
        ("[0,4]|[5,9]", [0, 5, 10]),
        ("<6m|6m-2y|2-5y", [0, 0.5, 2, 5]),
        ("6m-2y|3-5y", [0.5, 3, 6]),
        ("6m-2y|2-4y|5-9y", [0.5, 2, 5, 10]),
        ("0-5 months|6-11 months|1-4|5-9", [0, 0.5, 1, 5, 10]),
        ("0-5m|6-11m|12-23", [0, 6, 12, 24]),
        ("0-5m|6-12m|>1y", [0, 0.5, 13 / 12, 90]),
        ("0-12m|13-24m|>2y", [0, 13 / 12, 25 / 12, 90]),
        ("0-5m|6-11m|1y|>1y", [0, 0.5, 1, 2, 90]),
        ("0-4.9|5-9.9|>9.9", [0, 5, 10, 90]),
        ("<4yrs|>4<7yrs|> 7 and < 10 yrs|≥10<15yrs", [0, 4, 7, 10, 15]),
        ("0m-1y 5m|1y 6m-2y 11m", [0, 1.5, 3]),
        ("0-27d|28d-11m|1-4y|5+", [0, 28 / 365.25, 1, 5, 90]),
    ],
)
def test_labels_that_tile(from_times, labels, edges):
    data = from_times(labels.split("|"), max_time=90)
    np.testing.assert_allclose(data.bounds, list(pairwise(edges)))
    np.testing.assert_allclose(data.time, data.bounds.mean(axis=1))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("0-4|5+", r"'5\+' on row 1 is open.*max_time="),
        ("5-9|20-24", "'5-9' on row 0.*completed="),
        ("0-4|5-9|0-5|5-10", "completed="),
        ("9-5|0-4", "run upwards"),
        ("<0|0-4", "run upwards"),
        ("0-5m|15-19", "give a unit"),
        ("0-4|adults", "'adults' on row 1.*missing="),
        ("0-4|5-Sep", "into dates"),
        ("0-4|Okt 14", "into dates"),
        ("0-4|5-9|45383", "into dates"),
        ("2020-01-01|2020-03-04", "origin="),
        ("0-999|1,000-1,999", "decimal="),
    ],
)
def test_refusals(from_times, labels, message):
    with pytest.raises(ValueError, match=message):
        from_times(labels.split("|"))


def test_keywords_settle_the_ends(from_times):
    assert from_times(["5-9", "20-24"], completed=True).bounds.tolist() == [[5, 10], [20, 25]]
    assert from_times(["5-9", "10-14"], completed=False).bounds.tolist() == [[5, 9], [10, 14]]
    assert from_times([0, 7], completed=True).bounds.tolist() == [[0, 1], [7, 8]]
    with pytest.raises(ValueError, match=r"max_time must exceed the start of '65\+'"):
        from_times(["0-64", "65+"], max_time=65)


def test_exact_ages_stay_exact(from_times):
    data = from_times(["6m", "18 months", "2y"])
    assert (data.time.tolist(), data.bounds, data.time_name) == ([0.5, 1.5, 2], None, "age (years)")
    assert from_times(["2", "3", "4.5", "80+"], max_time=90).time.tolist() == [2, 3, 4.5, 85]


def test_groups_cut_by_pandas(from_times):
    groups = pd.cut([0, 7, 30], [0, 5, 10, np.inf], include_lowest=True)
    assert from_times(groups, max_time=50).bounds.tolist() == [[0, 5], [5, 10], [10, 50]]


def two_columns(lower, upper, **keywords):
    frame = {"from": lower, "to": upper, "result": [1] * len(lower)}
    build = pcs.CurrentStatusData.from_frame
    return build(frame, time=("from", "to"), status="result", **keywords).bounds.tolist()


@pytest.mark.parametrize("open_end", [None, np.inf, "+", "Inf"])
def test_two_columns_with_an_open_end(open_end):
    assert two_columns([0, 1, 5], [0, 4, open_end], max_time=9) == [[0, 1], [1, 5], [5, 9]]
    with pytest.raises(ValueError, match=r"row 2 is open.*max_time="):
        two_columns([0, 1, 5], [0, 4, open_end])


def test_each_subjects_own_limits_are_taken_as_written():
    assert two_columns([1.2, 1.5, 2], [1.9, 3, 2.5]) == [[1.2, 1.9], [1.5, 3], [2, 2.5]]


@settings(max_examples=120)
@given(
    st.lists(st.integers(0, 80), min_size=3, max_size=7, unique=True).map(sorted),
    st.booleans(),
    st.sampled_from(
        ["{}-{}", "{} \N{EN DASH} {} y", "{} to {}", "Age {}-{} Years", "[{},{}]", None]
    ),
    st.randoms(use_true_random=False),
)
def test_any_tiling_is_recovered_in_any_order(from_times, edges, completed, form, random):
    groups = [list(pair) for pair in pairwise(edges)] * 2
    random.shuffle(groups)
    ends = [(lower, upper - completed) for lower, upper in groups]
    if all(lower == upper for lower, upper in ends):
        return  # plain ages, not groups
    if form is None:
        assert two_columns(*zip(*ends, strict=True)) == groups
    else:
        assert from_times([form.format(*pair) for pair in ends]).bounds.tolist() == groups


@pytest.mark.parametrize("last", [3, "3+"])
def test_infants_keep_their_exact_ages_among_completed_years(from_times, last):
    data = from_times([0, 0.25, 0.5, 1, 2, last], completed=True, max_time=4)
    assert data.time.tolist() == [0, 0.25, 0.5, 1.5, 2.5, 3.5]
    assert np.diff(data.bounds).ravel().tolist() == [0, 0, 0, 1, 1, 1]
    with pytest.raises(ValueError, match="whole numbers if completed=True, except for infants"):
        from_times([0.5, 1, 2, 7.5], completed=True)


@pytest.mark.parametrize(
    ("labels", "bounds"),
    [
        (["10-", "0-", "5 \N{EN DASH}"], [[10, 70], [0, 5], [5, 10]]),
        (["0-4", "5-9", "10-"], [[0, 5], [5, 10], [10, 70]]),
        (["<1", "1-", "5-", "15+"], [[0, 1], [1, 5], [5, 15], [15, 70]]),
        (["6m-", "1y-", "5y-"], [[0.5, 1], [1, 5], [5, 70]]),
    ],
)
def test_a_group_with_an_open_dash_ends_where_the_next_begins(from_times, labels, bounds):
    assert from_times(labels, max_time=70).bounds.tolist() == bounds
    with pytest.raises(ValueError, match="max_time="):
        from_times(labels)
