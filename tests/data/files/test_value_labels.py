import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pmcstatus as pcs
from tests.data.writers import through_file


@pytest.fixture(params=[pyreadstat.write_dta, pyreadstat.write_sav], ids=["Stata", "SPSS"])
def read_labelled(request, read_text):
    def read(columns, labels, **keywords):
        frame = pd.DataFrame({"age": [1, 3, 5, 7], "pos": [0, 0, 1, 1]} | columns)
        content = through_file(request.param, frame, variable_value_labels=labels)
        return read_text(content, total=None, **keywords)

    return read


@pytest.mark.parametrize(
    ("codes", "labels", "expected"),
    [
        ([0, 2, 5, 12], {0: "none"}, [0, 2, 5, 12]),
        ([0, 2, 5, 95], {95: "95+"}, [0, 2, 5, 95]),
        ([1, 2, 98, -1], {98: "weiss nicht", -1: "refused"}, [1, 2, np.nan, np.nan]),
        ([1, 2, 99, 120], {99: "the usual dose"}, [1, 2, 99, 120]),
    ],
)
def test_a_quantity_with_some_labels_stays_a_number(read_labelled, codes, labels, expected):
    dose = read_labelled({"dose": codes}, {"dose": labels}).covariates["dose"]
    assert dose.dtype.kind in "if"
    np.testing.assert_array_equal(dose, expected)


def test_categories_keep_their_order_and_may_share_a_label(read_labelled):
    labels = {"place": {1: "town", 2: "country", 3: "town", 4: "unused"}}
    groups = read_labelled({"place": [2, 3, 1, 7]}, labels).split("place")
    assert [(label, part.n) for label, part in groups.items()] == [
        ("town", 2),
        ("country", 1),
        ("7", 1),
    ]


@pytest.mark.parametrize(
    "keywords", [{"event": 1, "missing": 8}, {"event": "ja", "missing": "Weiss nicht"}]
)
def test_results_are_named_by_code_or_by_label(read_labelled, keywords):
    labels = {"pos": {1: "Ja", 2: "Nein", 8: "Weiss nicht"}}
    with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
        data = read_labelled({"pos": [2, 1, 8, 1]}, labels, **keywords)
    assert data.status.tolist() == [0, 1, 1]


def test_labels_decide_over_codes(read_labelled):
    assert read_labelled({}, {"pos": {0: "yes", 1: "no"}}).status.tolist() == [1, 1, 0, 0]
    groups = {"age": {1: "0-4", 3: "5-9", 5: "10-14", 7: "15-19"}}
    assert read_labelled({}, groups).time.tolist() == [2.5, 7.5, 12.5, 17.5]
    titres = read_labelled({"pos": [99, 10, 20, 40]}, {"pos": {99: "<10"}}, cutoff=20)
    assert titres.status.tolist() == [0, 0, 1, 1]


def test_a_labelled_code_is_never_taken_for_an_age(read_labelled):
    columns, labels = {"age": [0, 3, 5, 98]}, {"age": {0: "newborn", 98: "refused"}}
    with pytest.raises(ValueError, match=r"'refused' on \w+ 4.*missing="):
        read_labelled(columns, labels)
    for missing in (98, "refused"):
        with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
            assert read_labelled(columns, labels, missing=missing).time.tolist() == [0.5, 3.5, 5.5]


def test_a_labelled_code_among_the_ages_gets_a_warning(read_labelled):
    columns, labels = {"age": [1, 66, 5, 70]}, {"age": {66: "weiss nicht"}}
    with pytest.warns(pcs.PmcstatusWarning, match="code 66 .*'weiss nicht'.*missing="):
        assert read_labelled(columns, labels, completed=False).time.tolist() == columns["age"]
    with pytest.warns(pcs.PmcstatusWarning, match="1 row was dropped"):
        assert read_labelled(columns, labels, missing="weiss nicht").time.tolist() == [
            1.5,
            5.5,
            70.5,
        ]


@pytest.mark.filterwarnings("ignore:the design has very few clusters")
def test_clusters_that_share_a_label_stay_apart(read_labelled):
    labels = {"village": {1: "Newtown", 2: "Newtown", 3: "Hill", 4: "Dale"}}
    data = read_labelled({"village": [1, 2, 3, 4]}, labels, clusters="village")
    assert data.design.degrees_of_freedom == 3
    assert list(data.split("village")) == ["Newtown (1)", "Newtown (2)", "Hill", "Dale"]
