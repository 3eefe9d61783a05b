import numpy as np
import pandas as pd
import pytest

import pmcstatus as pcs
from pmcstatus.data.groups import group_labels
from pmcstatus.data.requirements import drop_unlabelled


def with_columns(**columns):
    rows = len(next(iter(columns.values())))
    return pcs.CurrentStatusData(np.arange(rows), np.arange(rows) % 2, covariates=columns)


def test_several_columns_give_each_combination_that_occurs_in_order():
    area = pd.Categorical(["rural", "urban", "urban", "rural", "urban"], ["urban", "rural"])
    data = with_columns(sex=["male", "female", "male", "male", "female"], area=area)
    parts = data.split(["Sex", "AREA"])
    assert [(label, part.time.tolist()) for label, part in parts.items()] == [
        ("female, urban", [1, 4]),
        ("male, urban", [2]),
        ("male, rural", [0, 3]),
    ]
    name = data.covariate_name(("Sex", "AREA"))
    assert name == group_labels(data.covariates, name).name == "sex:area"
    assert list(data.split(name)) == list(parts)
    assert list(data.split(["sex"])) == ["female", "male"]


def test_a_gap_in_any_column_leaves_the_subject_out():
    data = with_columns(sex=["f", None, "m", "f"], site=[10, 2, np.nan, 2])
    with pytest.warns(pcs.PmcstatusWarning, match="2 of 4 subjects have no 'sex:site'"):
        assert list(data.split(["sex", "site"])) == ["f, 2", "f, 10"]
    with pytest.warns(pcs.PmcstatusWarning, match="2 of 4 subjects"):
        assert drop_unlabelled(data, ["sex", "site"]).time.tolist() == [0, 3]


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ([], "one or more columns"),
        (["a", "A"], "once each"),
        (["a", "z"], "one of the columns.*got 'z'"),
        (["a", "b"], "'x, y, z' for two"),
        (["a", "c"], "has a colon"),
        (["b", "a:c"], "has a colon"),
        (["a", "empty"], "which has none"),
    ],
)
def test_groups_that_cannot_be_told_are_refused(by, message):
    columns = {"a": ["x, y", "x"], "b": ["z", "y, z"], "c": [1, 2], "a:c": [1, 1]}
    with pytest.raises(ValueError, match=message):
        with_columns(**columns, empty=[None, None]).split(by)
