import struct
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.parser._parser import Parser

import pmcstatus as pcs
from tests.data.writers import for_r, r_file

NA = -(2**31)


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def string(text):
    return ints(9, len(text.encode("latin1"))) + text.encode("latin1")


def vector(values, kind=None, **attributes):
    """Serialise as R does, since rdata writes no classes but frames and factors."""
    kind = kind or {int: 13, float: 14, str: 16, bytes: 19}[type(values[0])]
    encode = {10: ints, 13: ints, 14: struct.Struct(">d").pack, 16: string, 19: bytes}[kind]
    pairs = b"".join(
        ints(0x402, 1) + string(name.strip("_")) + (x if isinstance(x, bytes) else vector(x))
        for name, x in attributes.items()
    )
    flags = kind | 0x100 * ("class_" in attributes) | 0x200 * bool(pairs)
    return ints(flags, len(values)) + b"".join(map(encode, values)) + (pairs and pairs + ints(254))


def listed(classes, names=None, **parts):
    return vector(list(parts.values()), names=names or list(parts), class_=classes)


def saved(value):
    return b"X\n" + ints(2, 0x30400, 0x20300) + value


def tibble(names=None, **columns):
    return saved(listed(["tbl_df", "tbl", "data.frame"], names, **columns))


def compact(name, state):
    """Serialise one of R's unexpanded vectors."""
    return ints(238, 2, 1) + string(name) + ints(254) + state + ints(254)


def svydesign(clusters_in_all=9, kind="survey.design2", **parts):
    """Nine villages of two subjects, of whom the positive weighs 3 and the negative 1."""
    frame = ["data.frame"]
    people = {"age": vector([2.5, 7.5] * 9), "pos": vector([0, 1] * 9), "w": vector([2.0] * 18)}
    sizes = vector([clusters_in_all] * 18, dim=[18, 1])
    design = {
        "cluster": listed(frame, village=vector([k // 2 for k in range(18)])),
        "strata": listed(frame, V1=vector([1.0] * 18)),
        "prob": vector([1.0, 1 / 3] * 9),
        "variables": listed(frame, **people),
        "fpc": listed(["survey_fpc"], popsize=ints(254), sampsize=sizes),
    }
    design = {name: part for name, part in (design | parts).items() if part is not None}
    return saved(listed([kind, "survey.design"], **design))


def test_na_of_every_type_and_columns_that_are_no_vectors(read_exact):
    content = tibble(
        age=vector([1, 2, NA, 4]),
        pos=vector([0, 1, 1, NA], kind=10),
        sex=vector([NA, 1, 2, 2], levels=["m", "f"], class_=["ordered", "factor"]),
        scaled=vector([0.5] * 8, dim=[4, 2]),
        nested=vector([vector([1])] * 4),
    )
    with pytest.warns(pcs.PmcstatusWarning, match="2 rows were dropped"):
        data = read_exact(content, total=None)
    assert (data.time.tolist(), data.status.tolist()) == ([1, 2], [0, 1])
    assert data.covariates.astype(object).fillna("").to_dict("list") == {"sex": ["", "m"]}


def test_dates_durations_and_long_integers(read_text):
    seconds = 1461 * 86_400 - 9 * 3600.0  # midnight in Tokyo
    content = tibble(
        born=vector([-1461], class_=["IDate", "Date"]),
        seen=vector([seconds], class_=["POSIXct", "POSIXt"], tzone=["Asia/Tokyo"]),
        age=vector([730.5], class_=["difftime"], units=["days"]),
        pos=vector([3.0]),
        tot=vector(np.array([20]).view(float).tolist(), class_=["integer64"]),
    )
    data = read_text(content)
    assert (data.time.tolist(), data.n) == ([2], 20)
    assert read_text(content, time="seen", origin="born").time.tolist() == [8]


def test_labels_and_missing_codes_from_haven(read_text):
    classes = ["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"]
    labels = vector([1.0, 2.0], names=["Positive", "Negative"])
    content = tibble(
        age=vector([1.0, 2.0, 3.0, 998.0], class_=classes, na_range=[990.0, 999.0]),
        pos=vector([2.0, 1.0, 9.0, 1.0], class_=classes, labels=labels, na_values=[9.0]),
    )
    with pytest.warns(pcs.PmcstatusWarning, match="2 rows were dropped"):
        assert read_text(content, total=None).status.tolist() == [0, 1]


def test_repeated_names_and_unmarked_text(read_text):
    columns = {"age": vector([1]), "pos": vector([1]), "town": vector(["Liège"])}
    with pytest.warns(pcs.PmcstatusWarning, match="read as latin1"):
        assert read_text(tibble(**columns), total=None).covariates["town"][0] == "Liège"
    twice = tibble(["age", "pos", "age"], **columns | {"town": vector([2])})
    with pytest.raises(ValueError, match="name of columns 1 and 3"):
        read_text(twice, total=None)


def test_several_tables_need_the_keyword(read_text):
    north = pd.DataFrame({"age": [1, 2], "pos": [0, 1]})
    objects = {"north": north, "notes": north[["age"]], "more": {"south": north[:1]}, "k": 3}
    content = r_file(objects, rdata.write_rda)
    with pytest.raises(ValueError, match=r"'north', 'more\$south'; choose one with sheet="):
        read_text(content, total=None)
    assert [read_text(content, total=None, sheet=k).n for k in (0, "more$south")] == [2, 1]
    with pytest.raises(ValueError, match="in none of 'north', 'notes'"):
        read_text(content)
    with pytest.raises(ValueError, match="must hold a data frame"):
        read_text(r_file(np.ones(3)))


@pytest.mark.parametrize("event", [None, "Positive"])
def test_hmisc_labels_leave_factors_and_dates_as_they_are(read_text, event):
    about = {"label": ["A title"], "class_": ["labelled", "factor"]}
    content = tibble(
        age=vector([2, 1], levels=["[0,10)", "[10,20)"], **about),
        pos=vector([2, 1], levels=["Negative", "Positive"], **about),
        seen=vector([0.0, 365.0], class_=["labelled", "Date"]),
    )
    data = read_text(content, total=None, event=event, survey_year="seen")
    assert (data.time.tolist(), data.status.tolist()) == ([15, 5], [1, 0])
    assert data.survey_year.tolist() == [1970, 1971]


def test_labels_on_codes_of_text(read_text):
    labels = vector(["0", "1"], names=["Positive", "Negative"])
    pos = vector(["1", "0"], class_=["haven_labelled", "vctrs_vctr", "character"], labels=labels)
    assert read_text(tibble(age=vector([1, 2]), pos=pos), total=None).status.tolist() == [0, 1]


def test_unexpanded_sequences_and_text(read_exact):
    digits = ints(2) + vector([7, NA, 8]) + vector([0])
    content = tibble(
        age=compact("compact_intseq", vector([3.0, 9.0, -1.0])),
        pos=vector([1, 1, 0]),
        ward=compact("deferred_string", digits),
    )
    data = read_exact(content, total=None, categorical="ward")
    assert (data.time.tolist(), data.covariates["ward"].cat.codes.tolist()) == (
        [9, 8, 7],
        [0, -1, 1],
    )


@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_text_reads_alike_by_our_parser_and_by_rdata(read_text, form):
    frame = pd.DataFrame({"age": [1, 2, 3], "pos": 1, "town": ["Łódź", None, "Liège"]})
    data = read_text(r_file(for_r(frame), file_format=form), total=None)
    assert data.covariates["town"].fillna("none").tolist() == ["Łódź", "none", "Liège"]


def test_a_long_column_of_text_is_not_parsed_cell_by_cell(read_text):
    frame = pd.DataFrame({"age": 1.5, "pos": 1, "id": [f"S{k}" for k in range(1000)]})
    content, parse = r_file(for_r(frame)), Parser.parse_R_object
    with mock.patch.object(Parser, "parse_R_object", autospec=True, side_effect=parse) as counted:
        assert read_text(content, total=None).covariates["id"].nunique() == 1000
    assert 0 < counted.call_count < 100


def test_long_identifiers_beside_na(read_text):
    bits = np.array([2**53, 2**53 + 1, -(2**63)]).view(float).tolist()
    content = tibble(
        age=vector([1, 2, 3]), pos=vector([0, 1, 1]), id=vector(bits, class_=["integer64"])
    )
    assert read_text(content, total=None).covariates["id"].nunique() == 2


@pytest.mark.parametrize("clusters_in_all", [9, 12])
def test_a_saved_design_is_followed_even_in_a_subset(read_text, clusters_in_all):
    data = read_text(svydesign(clusters_in_all), total=None)
    assert data.design.weights.tolist() == [1, 3] * 9
    assert data.design.cluster.tolist() == [k // 2 for k in range(18)]
    assert data.design.clusters_in_stratum.tolist() == [clusters_in_all]
    assert list(data.covariates) == ["w"]


def test_named_weights_replace_only_the_saved_weights(read_text):
    design = read_text(svydesign(), total=None, weights="w").design
    assert (set(design.weights), design.degrees_of_freedom) == ({2}, 8)


def test_what_a_saved_design_cannot_pass_on_is_said(read_text):
    with pytest.warns(pcs.PmcstatusWarning, match="not its calibration"):
        read_text(svydesign(postStrata=vector([vector([1])])), total=None)
    with pytest.raises(ValueError, match=r"replicate weights.*weights=, strata= and clusters="):
        read_text(svydesign(kind="svyrep.design", prob=None), total=None)


def test_a_list_of_columns_is_a_table_whatever_else_it_holds(read_text):
    content = saved(
        listed(
            ["SeroData"],
            age=vector([2.5, 5.5, 9.5]),
            Y=vector([0, 1, 1], kind=10, dim=[3, 1]),
            sex=vector(["f", "m", "f"]),
            year=vector([2019.0]),
            N=vector([3.0]),
            notes=vector([vector([1, 2])]),
        )
    )
    data = read_text(content, status="y", total=None, survey_year="year")
    assert (data.status.tolist(), data.survey_year.tolist()) == ([0, 1, 1], [2019] * 3)
    assert list(data.covariates) == ["sex", "year"]
    with pytest.raises(ValueError, match="total must name a vector as long as the times, 3"):
        read_text(content, status="y", total="n")
    with pytest.raises(ValueError, match=r"status must name one of the columns, 'age', 'Y'"):
        read_text(content, total=None)


def test_the_vectors_of_a_workspace_are_a_table(read_text):
    vectors = {"age": np.array([2.5, 5.5]), "pos": np.array([1.0, 4]), "tot": np.array([9.0, 8])}
    assert read_text(r_file(vectors, rdata.write_rda)).n == 17
