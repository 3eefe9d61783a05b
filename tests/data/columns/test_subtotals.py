import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmcstatus as pcs

PARTS = "0-4,3,40,f\n5-9,17,40,f\n10-14,29,40,f\n"
MEN = "0-4,1,30,m\n5-9,9,30,m\n10-14,20,30,m\n"
HEADER = "age,pos,tot,sex\n"


@pytest.mark.parametrize(
    ("rows", "positive", "n"),
    [
        (PARTS + "0-14,49,120,f\n", 49, 120),
        ("0+,49,120,\n" + PARTS, 49, 120),
        (PARTS + "0-9,20,80,f\n5-14,46,80,f\n0-14,49,120,f\n", 49, 120),
        (PARTS + MEN + "0-14,49,120,f\n0-14,30,90,m\n", 79, 210),
        (PARTS + MEN + "0-14,79,210,\n", 79, 210),
        ((PARTS + "0-14,49,120,f\n") * 2, 98, 240),
    ],
)
def test_a_band_that_sums_the_others_is_left_out(read_text, rows, positive, n):
    with pytest.warns(pcs.PmcstatusWarning, match="left out as a totals line: it is the sum"):
        data = read_text(HEADER + rows, max_time=15, completed=True)
    assert (data.status.sum(), data.n) == (positive, n)


def test_beside_percentages_in_two_columns_and_in_a_frequency_table(read_text):
    shares = "lo,hi,pos,tot,share\n0,4,4,40,10\n5,9,20,40,50\n0,9,24,80,30\n"
    tallies = "age,pos,n\n0-4,no,36\n0-4,yes,4\n5-9,no,20\n5-9,yes,20\n0-9,no,56\n0-9,yes,24\n"
    for text, named in (
        (shares, {"time": ("lo", "hi")}),
        (tallies, {"total": None, "frequency": "n"}),
    ):
        with pytest.warns(pcs.PmcstatusWarning, match="totals line"):
            data = read_text(text, **named)
        assert (data.status.sum(), data.n) == (24, 80)


@pytest.mark.parametrize("row", ["0-14,49,120,m\n", "0-14,50,120,f\n"])
def test_a_band_that_may_be_other_subjects_is_kept_with_a_warning(read_text, row):
    with pytest.warns(pcs.PmcstatusWarning, match=r"line 5 \('0-14'\) was kept"):
        assert read_text(HEADER + PARTS + row).n == 240


@pytest.mark.parametrize(("row", "n"), [("0-14,50,120,m\n", 240), ("0-14,49,100,f\n", 220)])
def test_another_survey_in_wider_groups_is_kept(read_text, row, n):
    assert read_text(HEADER + PARTS + row).n == n


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 30), min_size=2, max_size=6), st.randoms(use_true_random=False))
def test_a_sum_of_any_run_of_groups_changes_nothing_wherever_it_stands(positives, random):
    rows = [(5 * k, 5 * k + 4, positive, 30) for k, positive in enumerate(positives)]
    first, last = sorted(random.sample(range(len(rows)), 2))
    summed = (5 * first, 5 * last + 4, sum(positives[first : last + 1]), 30 * (last + 1 - first))
    shuffled = pd.DataFrame(random.sample([*rows, summed], len(rows) + 1), columns=list("abpn"))
    with pytest.warns(pcs.PmcstatusWarning, match="left out as a totals line"):
        data = pcs.CurrentStatusData.from_frame(
            shuffled, time=("a", "b"), status="p", total="n", percent=False
        )
    assert data.counts.positive.tolist() == positives
