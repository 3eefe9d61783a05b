import pytest
from matplotlib.text import Text

import pmcstatus as pcs

MICE = pcs.datasets.load("mice")
BY_GROUP = pcs.smle(MICE, by="group", band=True)


def texts(axes):
    figure = axes.flat[0].figure
    figure.canvas.draw()
    return {text.get_text() for text in figure.findobj(Text)}


def test_every_word_of_a_picture_can_be_replaced():
    keys = ["time", "cdf", "density", "hazard", "observed", "interval", "band"]
    labels = {key: key.upper() for key in [*keys, "group", "conventional", "germ-free"]}
    shown = texts(pcs.plot(BY_GROUP, MICE, labels=labels | {"unit": ""}))
    words = {text.removesuffix(":") for text in shown if any(map(str.isalpha, text))}
    assert words == set(labels.values())


def test_methods_and_the_titles_of_rows_are_renamed():
    fits = {"a": BY_GROUP, "b": pcs.npmle(MICE, by="group")}
    labels = {
        "a": "smooth",
        "group": "housing",
        "germ-free": "sterile",
        "hazard": "rate of new tumours",
    }
    shown = texts(pcs.plot(fits, labels=labels))
    assert {"smooth", "b", "housing: sterile", "housing: conventional"} <= shown
    assert {"rate of new tumours,\nper day", "density, per day"} <= shown
    assert "germ-free" in texts(pcs.plot(fits, labels={"group": ""}))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({"hazard": "force of infection"}, "force of infection, per day"),
        ({"hazard": "onsets (per mouse-day)"}, "onsets (per mouse-day)"),
        ({"hazard": r"$\lambda(t)$"}, r"$\lambda(t)$, per day"),
        ({"time": "Age at death"}, "hazard, per day"),
        ({"unit": "pro Tag"}, "hazard, pro Tag"),
    ],
)
def test_a_renamed_rate_has_its_unit_once(labels, expected):
    assert pcs.plot(BY_GROUP, labels=labels)[2].get_ylabel() == expected


def test_naming_the_time_gives_a_unit_where_there_was_none():
    fit = pcs.smle(pcs.CurrentStatusData(MICE.time, MICE.status, time_name="t"))
    assert pcs.plot(fit)[2].get_ylabel() == "hazard"
    for key in ("time", "t"):
        hazard = pcs.plot(fit, labels={key: "age (days)"})[2]
        assert (hazard.get_xlabel(), hazard.get_ylabel()) == ("age (days)", "hazard, per day")


def test_numbered_levels_answer_to_numbers_and_to_text():
    fit = BY_GROUP.assign_coords(group=[1.0, 2.0])
    assert {"men", "women"} <= texts(pcs.plot(fit, labels={1: "men", "2.0": "women"}))


def test_a_predictive_check_takes_labels_too():
    labels = {"group": "housing", "germ-free": "sterile", "prevalence": "with a tumour"}
    labels |= {"time": "age", "draws": "refits", "interval": "range", "observed": "seen"}
    shown = texts(pcs.plot_predictive(pcs.npmle(MICE, by="group"), MICE, labels=labels))
    assert {"housing: sterile", "with a tumour", "age", "refits", "range", "seen"} <= shown


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"germfree": "x"}, "unknown key 'germfree'; the keys here are .*'germ-free'"),
        ({"hazard": None}, r"labels\['hazard'\] must be a string, got None"),
        (["a", "b"], "labels must be a mapping"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        pcs.plot(BY_GROUP, labels=labels)
    with pytest.raises(ValueError, match=message):
        pcs.plot_predictive(BY_GROUP, MICE, labels=labels)
