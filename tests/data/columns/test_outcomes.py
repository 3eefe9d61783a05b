import pandas as pd
import pytest

import pmcstatus as pcs


def build(keywords=None, **columns):
    frame = {"age": range(len(next(iter(columns.values())))), **columns}
    names = {name: name for name in columns}
    return pcs.CurrentStatusData.from_frame(frame, time="age", **names, **(keywords or {}))


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        ([0, 1, 1], None),
        ([False, True, True], None),
        (["0", "1.0", "1,0"], None),
        (["No", " YES ", "y"], None),
        (["Neg.", "Positive", "sero-positive"], None),
        (["FALSE", "true", "T"], None),
        (["\N{MINUS SIGN}", "+", "+"], None),
        (pd.Categorical(["neg", "pos", "pos"], categories=["pos", "unused", "neg"]), None),
        (["Immature", "Mature", "mature "], "MATURE"),
        (["I", "III", "IV"], ["III", "IV", "V"]),
        ([1, 2, 2], 2),
        ([2, 1, 1], "1"),
        ([1, 0, 0], 0),
        ([True, False, False], 0),
        (["yes", "no", "N"], "no"),
    ],
)
def test_labels(labels, event):
    assert build({"event": event}, status=labels).status.tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("labels", "event", "message"),
    [
        ([1, 2], None, "1/2 coding.*event="),
        (["Immature", "Mature"], None, "'Immature' on row 0.*event="),
        (["pos", "neg", "-"], None, "'-' on row 2.*missing="),
        ([12.5, 40], None, "percentages"),
        (["12%", "40%"], None, "percentages"),
        ([3, 12], None, "give total="),
        (["Immature", "Mature"], "ripe", "among the labels.*'Immature', 'Mature'; got 'ripe'"),
        (["pos", "neg", "haemolysed"], "pos", "'haemolysed' on row 2.*missing="),
        (["Mature", "Unknown"], "Mature", "'Unknown' on row 1.*missing="),
        ([0, 1], [], "among the labels"),
    ],
)
def test_labels_are_never_guessed(labels, event, message):
    with pytest.raises(ValueError, match=message):
        build({"event": event}, status=labels)


def test_several_labels_for_no_event_are_listed():
    with pytest.warns(pcs.PmcstatusWarning, match="1, 9 of column 'status' all count as no event"):
        assert build({"event": 2}, status=[1, 2, 9]).status.tolist() == [0, 1, 0]


@pytest.mark.parametrize("absent", ["status", "negatives", "total", None])
def test_any_two_counts_suffice(absent):
    counts = {"status": [1, 0, 4], "negatives": [2, 0, 1], "total": [3, 0, 5]}
    data = build(**{name: cells for name, cells in counts.items() if name != absent})
    assert (data.status.tolist(), data.total.tolist()) == ([1, 0, 4], [3, 0, 5])


def test_a_frequency_table_of_labels():
    assert build(status=["pos", "neg"], total=[7, 5]).status.tolist() == [7, 0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"status": [4], "total": [3]}, "status must be at most total, got 4 of 3 on row 0"),
        ({"negatives": [4], "total": [3]}, "negatives must be at most total"),
        ({"status": [1], "negatives": [1], "total": [3]}, "must be equal to total, got 2 of 3"),
        ({"status": [12.5], "total": [40]}, "percentages"),
        ({"status": ["12 %"], "total": [40]}, "percentages"),
        ({"status": [-1], "total": [40]}, "whole numbers of at least 0"),
        ({"negatives": [1]}, "any two of"),
        ({"status": [1], "total": [3], "keywords": {"event": 0}}, "negatives="),
    ],
)
def test_counts_that_do_not_add_up(columns, message):
    with pytest.raises(ValueError, match=message):
        build(**columns)


@pytest.mark.parametrize(
    ("codes", "event"), [([1, 2], "Positive"), ([1, 2, 3], "yes"), ([0, 2], "no")]
)
def test_a_word_stands_for_a_code_only_in_a_coding_of_0_and_1(read_text, codes, event):
    text = "age,pos\n" + "".join(f"5,{code}\n" for code in codes)
    with pytest.raises(ValueError, match="event must give the code"):
        read_text(text, total=None, event=event)
    data = read_text("age,pos\n5,0\n5,1\n", total=None, event=event)
    assert data.status.tolist() == ([1, 0] if event == "no" else [0, 1])
