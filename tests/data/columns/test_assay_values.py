import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmcstatus as pcs


def build(values, **keywords):
    frame = {"age": [0.5 + k for k in range(len(values))], "igg": values, "n": [3] * len(values)}
    return pcs.CurrentStatusData.from_frame(frame, time="age", status="igg", **keywords)


@pytest.mark.parametrize(
    ("values", "cutoff"),
    [
        ([0.21, 1.1, 4], 1.1),
        ([-0.4, 0.0, 2.5], 0),
        (["1,09", "1,1", "12"], 1.1),
        (["<10", 10, "160"], 10),
        (["< 0,5", "2,5", "> 200"], "1.1"),
        (["<=8", ">=16", "≥ 1280"], 16),
        (["<1:16", "1:16", ">1 : 1280"], "1:16"),
        (["1:<8", "1/32", "1:1 280"], 16),
        (["Neg", "40", "positive"], 10),
        (["\N{FULLWIDTH LESS-THAN SIGN}10", ">10", "1e3"], 10),
    ],
)
def test_values_at_or_above_the_cutoff_are_positive(values, cutoff):
    assert build(values, cutoff=cutoff).status.tolist() == [0, 1, 1]
    assert build(values, cutoff=cutoff, total="n").status.tolist() == [0, 3, 3]


@given(st.lists(st.integers(0, 12), min_size=1, max_size=8), st.integers(3, 10))
def test_an_assays_range_hides_nothing_from_a_cutoff_within_it(doublings, least):
    written = ["<1:8" if k < 3 else ">1:1024" if k > 10 else f"1:{2**k}" for k in doublings]
    assert build(written, cutoff=2**least).status.tolist() == [k >= least for k in doublings]


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (["<10", "40"], {}, "'<10' on row 0.*cutoff="),
        (["0", "1", "0", "1", "0", "1", "<10"], {}, "'<10' on row 6.*cutoff="),
        (["<10", "2"], {"total": "n"}, "cutoff="),
        (["pos", "neg", "<10"], {"event": "pos"}, "cutoff="),
        (["1:16", "1:4"], {}, "cutoff="),
        ([0.21, 2.7], {}, "cutoff="),
        (["<10", "40"], {"cutoff": 5}, "'<10' on row 0.*undecided"),
        (["≤10", "40"], {"cutoff": 10}, "undecided"),
        (["<10", ">1280"], {"cutoff": 2560}, "'>1280' on row 1.*undecided"),
        ([datetime.time(1, 16), "1:128"], {"cutoff": 16}, "turned titres into times"),
        ([1, 2], {"cutoff": "high"}, "cutoff must be a number"),
        ([1, 2], {"cutoff": float("nan")}, "cutoff must be a number"),
        ([1, 2], {"cutoff": 1, "event": 2}, "must not be given with event="),
    ],
)
def test_refusals_never_advise_dropping_a_result(values, keywords, message):
    with pytest.raises(ValueError, match=message) as caught:
        build(values, **keywords)
    assert "missing=" not in str(caught.value)


def test_words_and_codes_among_values():
    with pytest.raises(ValueError, match=r"'ND' on row 0.*with its limit"):
        build(["ND", "40"], cutoff=10)
    for code in (-99, 9999):
        with pytest.warns(pcs.PmcstatusWarning, match=f"{code} on row 2 .* code for no value"):
            build([0.2, 30, code], cutoff=10)
        with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
            assert build([0.2, 30, code], cutoff=10, missing=code).n == 2
    with pytest.warns(pcs.PmcstatusWarning, match="9 was kept"):
        assert build([0.2, 30, 9], cutoff=10, missing=9).n == 3


def from_titres(read_text, cells, cutoff):
    text = "age,pos\n" + "".join(f"5,{cell}\n" for cell in cells)
    return read_text(text, total=None, cutoff=cutoff).status.tolist()


@pytest.mark.parametrize(
    ("cells", "cutoff"),
    [
        (["1:10", "1:40", 0.097222222], "1:40"),
        (["1:10", "1:40", 0.1], 40),
        (["1:10", 1.819444444], 40),  # 1:2560
        ([0.048611111, 0.152777778, 0], 40),  # 1:10 and 1:160
        ([0.1, 0.025, 0.0125], "1/40"),
        (["1/128", 14611], "1/40"),  # January 1940
    ],
)
def test_titres_that_a_spreadsheet_made_numbers_of_are_refused(read_text, cells, cutoff):
    with pytest.raises(ValueError, match="spreadsheet seems to have turned titres"):
        from_titres(read_text, cells, cutoff)


@pytest.mark.parametrize(
    ("cells", "cutoff"),
    [
        (["1/20", "1/40", 10240], "1/40"),
        ([0.1, 40, 56.6], "1:40"),
        ([0.111111111, 1.2, 1.5], 1.1),
        ([1.414, 320, 640], 320),
    ],
)
def test_other_numbers_among_titres_are_read(read_text, cells, cutoff):
    assert from_titres(read_text, cells, cutoff) == [0, 1, 1]


def test_a_titre_of_thousands_is_not_read_as_one(read_text):
    with pytest.raises(ValueError, match="decimal="):
        from_titres(read_text, [640, "1.280"], 320)
