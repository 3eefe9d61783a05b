import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pmcstatus as pcs
from tests.data.writers import WRITERS, through_file

TABLE = pd.DataFrame(
    {"age": [2.5, 2.5, 7.5, 7.5], "pos": [1.0, 0, 1, 0], "n": [10.0, 30, 25, 15]}
)  # 35 positive of 80


def from_frame(frame, **keywords):
    return pcs.CurrentStatusData.from_frame(frame, time="age", status="pos", **keywords)


def weighted_by_last(frame, slots):
    """Save for SPSS, with WEIGHT BY on the last column, which ends that many 8-byte slots."""
    labels = {"column_labels": {"age": "Age (years)"}, "missing_ranges": {"pos": [9]}}
    content = bytearray(through_file(pyreadstat.write_sav, frame, **labels))
    struct.pack_into("<i", content, 76, slots)
    return bytes(content)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "sav"])
def test_a_row_stands_for_its_frequency(read_text, kind):
    data = read_text(WRITERS[kind](TABLE), total=None, frequency="n")
    assert (data.status.tolist(), data.total.tolist()) == ([10, 0, 25, 0], [10, 30, 25, 15])
    assert data.covariates.empty


def test_frequencies_combine_with_the_other_keywords():
    assert from_frame(TABLE.assign(pos=[1, 2, 1, 2]), frequency="n", event=2).status.sum() == 45
    assert from_frame(TABLE.assign(pos=[40, 5, 5, 80]), frequency="n", cutoff=10).status.sum() == 25
    pairs = from_frame(TABLE.assign(twins=2), frequency="n", total="twins")
    assert (pairs.status.sum(), pairs.n) == (35, 160)


@pytest.mark.parametrize(("count", "message"), [(1.5, "weights="), (-1, "at least 0")])
def test_frequencies_are_whole_numbers(count, message):
    with pytest.raises(ValueError, match=f"frequency .*{message}"):
        from_frame(TABLE.assign(n=[3, 4, 5, count]), frequency="n")


@pytest.mark.parametrize(
    ("frame", "total"),
    [
        (TABLE, "n"),
        (TABLE.assign(id=range(4)), "n"),
        (TABLE.assign(age=range(4)).rename(columns={"n": "Freq"}), "freq"),
        (pd.DataFrame({"age": [k / 7 for k in range(200)], "pos": [0, 1] * 100, "n": 3}), "n"),
    ],
)
def test_results_read_as_counts_get_a_warning(frame, total):
    with pytest.warns(pcs.PmcstatusWarning, match="(?i)give frequency='(n|freq)' in place"):
        from_frame(frame, total=total)
    assert from_frame(frame, total=total, percent=False).status.sum() == frame["pos"].sum()


def test_a_rare_outcome_is_no_frequency_table():
    assert from_frame(TABLE.assign(sex=list("fmfm")), total="n").status.sum() == 2


@pytest.mark.parametrize(("note", "slots"), [("a", 4), ("a" * 20, 6), ("a" * 300, 41)])
def test_weight_by_gives_the_frequencies(read_text, note, slots):
    frame = TABLE.assign(note=note)[["age", "note", "pos", "n"]]
    data = read_text(weighted_by_last(frame, slots), total=None)
    assert (data.status.sum(), data.n, list(data.covariates)) == (35, 80, ["note"])


def test_weight_by_with_fractions_gives_survey_weights(read_text):
    content = weighted_by_last(TABLE.assign(n=[0.5, 1.5, 1, 1]), 3)
    with pytest.warns(pcs.PmcstatusWarning, match="WEIGHT BY 'n'.*survey weights"):
        guessed = read_text(content, total=None)
    assert guessed.design.weights.tolist() == [0.5, 1.5, 1, 1]
    assert read_text(content, total=None, weights="n").fingerprint == guessed.fingerprint


def test_weight_by_yields_to_named_weights(read_text):
    content = weighted_by_last(TABLE.assign(w=2.0), 4)
    with pytest.warns(pcs.PmcstatusWarning, match="WEIGHT BY 'w', which was not applied"):
        assert read_text(content, total=None, weights="n").n == 4


def subjects(name, ages):
    """List 200 subjects, each with an identifier and a whole survey weight."""
    rng = np.random.default_rng(0)
    columns = {"id": range(200), "age": rng.choice(ages, 200), "pos": rng.integers(2, size=200)}
    return pd.DataFrame(columns | {name: rng.integers(500, 4000, 200)}).astype(float)


@pytest.mark.parametrize("ages", [np.arange(20) + 0.5, np.linspace(1, 20, 100_000)])
def test_whole_survey_weights_are_no_frequencies(read_text, ages):
    frame = subjects("pweight", ages)
    with pytest.warns(pcs.PmcstatusWarning, match="WEIGHT BY 'pweight'.*survey weights"):
        data = read_text(weighted_by_last(frame, 4), total=None)
    assert (data.n, data.design.weights.tolist()) == (200, frame["pweight"].tolist())


@pytest.mark.parametrize(
    "frame",
    [
        subjects("x", [2.5, 7.5]),
        subjects("count", [2.5, 7.5]),
        TABLE.rename(columns={"n": "weight"}),
        TABLE.rename(columns={"n": "x"}).assign(age=[1.5, 2.5, 3.5, 4.5]),
    ],
)
def test_weight_by_that_could_be_either_is_refused(read_text, frame):
    content, name = weighted_by_last(frame, frame.shape[1]), frame.columns[-1]
    with pytest.raises(ValueError, match=f"frequency='{name}'.*weights='{name}'"):
        read_text(content, total=None)
    assert read_text(content, total=None, weights=name).n == len(frame)


def test_a_frequency_table_needs_no_telling_name(read_text):
    content = weighted_by_last(TABLE.rename(columns={"n": "var00003"}), 3)
    assert read_text(content, total=None).n == 80
