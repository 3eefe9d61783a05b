import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import pmcstatus as pcs
from pmcstatus import CurrentStatusData, PmcstatusWarning
from pmcstatus.cli.source import with_storable_name

DESIGN = {"weights": "w", "strata": "region", "clusters": "psu"}
PARTS = st.sets(st.sampled_from(sorted(DESIGN)), min_size=1)


def table(seed=0):
    """Three regions, each with PSUs 1 to 4 of five subjects."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.integers(1, 9, 60),
            "result": rng.integers(2, size=60),
            "w": rng.integers(1, 4, 60) / 2,
            "region": np.repeat(["south", "north", "east"], 20),
            "psu": np.tile(np.repeat([4, 2, 3, 1], 5), 3),
        }
    )


def build(frame, parts=DESIGN, **keywords):
    named = {part: DESIGN[part] for part in parts}
    return CurrentStatusData.from_frame(frame, time="age", status="result", **named, **keywords)


def from_arrays(frame, **changes):
    design = {part: frame[column] for part, column in DESIGN.items()}
    return CurrentStatusData(frame.age, frame.result, **design | changes)


def fields(design):
    return {name: np.asarray(value).tolist() for name, value in vars(design).items()}


def test_clusters_are_nested_and_numbered_by_appearance():
    data = build(table())
    assert fields(data.design) == {
        "weights": table().w.tolist(),
        "cluster": np.repeat(range(12), 5).tolist(),
        "stratum": np.repeat(range(3), 20).tolist(),
        "clusters_in_stratum": [4, 4, 4],
    }
    assert data.design.degrees_of_freedom == 9
    assert fields(from_arrays(table()).design) == fields(data.design)
    assert "; weighted, 12 clusters, 3 strata; covariates 'region', 'psu'>" in repr(data)


def test_without_clusters_each_subject_is_one():
    design = CurrentStatusData([1, 2, 3, 4], [1, 2, 0, 0], [4, 5, 6, 0], strata=[*"abac"]).design
    assert (design.cluster, design.weights.tolist()) == (None, [1] * 4)
    assert (design.clusters_in_stratum.tolist(), design.degrees_of_freedom) == ([10, 5], 13)
    assert CurrentStatusData([1, 2], [0, 1]).design is None


@given(st.integers(0, 999))
def test_labels_and_row_order_change_nothing(seed):
    frame = table(seed).sample(frac=1, random_state=seed)
    renamed = frame.assign(region=frame.region.str[::-1], psu=-frame.psu)
    design = build(frame).design
    assert fields(build(renamed).design) == fields(design)
    assert build(frame).fingerprint == build(table(seed)).fingerprint
    stratum_of_cluster = np.repeat(range(3), design.clusters_in_stratum)
    assert (stratum_of_cluster[design.cluster] == design.stratum).all()


@pytest.mark.parametrize("parts", [DESIGN, ["weights", "strata"]])
def test_pooling_like_subjects_keeps_the_fingerprint(parts):
    keys = ["age", *(DESIGN[part] for part in parts)]
    pooled = table().groupby(keys).result.agg(result="sum", n="size")
    assert len(pooled) < 60
    assert build(pooled, parts, total="n").fingerprint == build(table(), parts).fingerprint


def test_every_part_of_the_design_enters_the_fingerprint():
    frame = table()
    versions = [build(frame, parts) for parts in ([], ["weights"], ["strata"], DESIGN)]
    versions += [build(frame.assign(**{name: np.roll(frame[name], 1)})) for name in DESIGN.values()]
    assert len({data.fingerprint for data in versions}) == len(versions)


def test_subgroups_and_dropped_rows_keep_the_whole_design():
    frame = table().astype({"result": float, "psu": float})
    frame.loc[:4, ["result", "w"]] = np.nan  # a whole cluster
    frame.loc[59, ["result", "psu"]] = np.nan
    with pytest.warns(PmcstatusWarning, match="6 rows were dropped"):
        data = build(frame)
    north = data.split("region")["north"]
    assert (data.n, data.design.cluster.min()) == (54, 1)
    assert fields(north.design) == fields(build(table()).design.take(slice(20, 40)))
    assert north.design.degrees_of_freedom == 9
    assert north.fingerprint != data.fingerprint
    with pytest.warns(PmcstatusWarning, match="dropped"):
        assert build(frame, ["strata"]).design.clusters_in_stratum.tolist() == [20, 20, 20]


def test_a_weight_of_zero_stays_in_the_design():
    frame = table()
    frame.loc[:19, "w"] = 0
    data = build(frame)
    assert (data.n, data.design.degrees_of_freedom) == (60, 9)
    with pytest.warns(PmcstatusWarning, match="'south' of 'region' has only weights of 0"):
        assert list(data.split("region")) == ["east", "north"]


def test_an_age_group_without_weight_does_not_widen_the_range():
    bounds = np.repeat([[10, 20], [20, 30], [30, 80]], 20, axis=0)
    weights = np.repeat([1, 1, 0], 20)
    data = CurrentStatusData(bounds.mean(axis=1), [0, 1] * 30, bounds=bounds, weights=weights)
    assert data.time_range[1] == 30


@given(PARTS.filter(lambda parts: "strata" in parts or "clusters" not in parts), st.booleans())
def test_to_xarray_is_read_back(parts, subgroup):
    data = build(table().assign(clusters=7, late=np.arange(60) > 33), parts)
    data = data.split("late")[True] if subgroup else data
    back = CurrentStatusData.from_frame(data.to_xarray(), time="time", status="status")
    assert (fields(back.design), back.fingerprint) == (fields(data.design), data.fingerprint)


def test_a_stored_design_survives_netcdf_and_refuses_further_rows(tmp_path):
    data = build(table(), ["weights"])
    data.to_xarray().to_netcdf(tmp_path / "data.nc")
    saved, columns = xr.load_dataset(tmp_path / "data.nc"), {"time": "time", "status": "status"}
    assert CurrentStatusData.from_frame(saved, **columns).fingerprint == data.fingerprint
    with pytest.raises(ValueError, match="rows beyond it"):
        CurrentStatusData.from_frame(xr.concat([saved, saved], "row"), **columns)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_stay_read_only(clone):
    design = clone(build(table())).design
    assert fields(design) == fields(build(table()).design)
    assert not any(values.flags.writeable for values in vars(design).values())


def test_the_command_keeps_the_design_when_it_renames_a_column():
    data = build(table().assign(method="a"))
    renamed, name = with_storable_name(data, "method")
    assert (name, renamed.fingerprint) == ("by_method", data.fingerprint)


@pytest.mark.parametrize(
    ("column", "value", "argument"),
    [
        *(("w", value, "weights") for value in (-1, np.nan, np.inf)),
        ("region", None, "strata"),
        ("region", " ", "strata"),
        ("psu", np.nan, "clusters"),
    ],
)
def test_a_bad_value_is_refused_with_its_place(column, value, argument):
    frame = table().astype({"psu": float})
    frame.loc[7, column] = value
    with pytest.raises(ValueError, match=rf"^{argument} .* row 7"):
        build(frame)
    with pytest.raises(ValueError, match=rf"^{argument} .* position 7"):
        from_arrays(frame)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": np.zeros(60)}, "0 for all"),
        ({"weights": [1, 2]}, "length of time"),
        ({"clusters": "psu"}, "from_frame"),
        ({"clusters": table().psu[::-1]}, "same index"),
        ({"strata": None, "clusters": np.ones(60)}, "at least two clusters"),
    ],
)
def test_bad_designs(changes, message):
    with pytest.raises(ValueError, match=message):
        from_arrays(table(), **changes)


def test_weights_of_zero_in_all_the_kept_rows_are_refused():
    with pytest.raises(ValueError, match="0 for all"):
        build(table().assign(w=0))


@pytest.mark.parametrize(
    ("strata", "merged", "message"),
    [
        ("aaaaaaaabccc", "000000001111", "'b' has one cluster.*smallest other, 'c'"),
        ("baaaaaaaaacd", "011111111100", "'b', 'c', 'd' have one cluster each"),
    ],
)
def test_lone_clusters_are_merged(strata, merged, message):
    with pytest.warns(PmcstatusWarning, match=message):
        data = CurrentStatusData(range(12), [0, 1] * 6, strata=[*strata], clusters=range(12))
    assert "".join(map(str, data.design.stratum)) == merged
    assert data.design.clusters_in_stratum.tolist() == [merged.count("0"), merged.count("1")]
    assert (np.diff(data.design.stratum[np.argsort(data.design.cluster)]) >= 0).all()


def test_few_clusters_and_extreme_weights_warn():
    with pytest.warns(PmcstatusWarning, match="very few clusters.*7 degrees"):
        from_arrays(table(), strata=None, clusters=np.arange(60) % 8)
    from_arrays(table(), strata=None, clusters=np.arange(60) % 9)
    with pytest.warns(PmcstatusWarning, match="extreme: the largest, 999"):
        from_arrays(table(), weights=[999] + [1] * 59)


def test_a_file_keeps_labels_as_written(read_text):
    rows = "".join(f"{k};{k % 2};0,{k};1.{k}\n" for k in range(1, 11))
    with pytest.warns(PmcstatusWarning, match="'1.1' and '1.10'.*two clusters"):
        data = read_text(f"age;pos;W;PSU\n{rows}", total=None, weights="w", clusters="psu")
    assert (data.design.weights[2], data.design.degrees_of_freedom) == (0.3, 9)


@pytest.mark.parametrize(
    ("labels", "heading", "scale"),
    [(["no", "yes"], "x", 10_000), ([0, 1], "x", 10_000), (["no", "yes"], "Sample weight", 2)],
)
def test_weights_given_as_total_warn_once(labels, heading, scale):
    frame = table()
    frame = frame.assign(result=np.take(labels, frame.result), **{heading: frame.w * scale})
    with pytest.warns(PmcstatusWarning, match="look like survey weights.*weights=") as caught:
        build(frame, [], total=heading)
    assert len(caught) == 1


def test_fractional_totals_name_weights_and_a_census_does_not():
    with pytest.raises(ValueError, match="weights="):
        build(table(), [], total="w")
    with pytest.raises(ValueError, match="weights="):
        CurrentStatusData([1, 2], [0, 1], [1.5, 2])
    census = {"age": [1, 2, 2, 3, 3], "result": ["no", "yes", "no", "yes", "no"], "n": [9000] * 5}
    assert build(census, [], total="n", completed=True).n == 45_000


def test_shared_files(shared):
    with pytest.warns(PmcstatusWarning, match="look like survey weights.*weights="):
        pcs.read(shared / "inputs/weights_as_total.csv", time="age", status="event", total="weight")
    design = {"weights": "weight", "strata": "stratum", "clusters": "psu"}
    data = pcs.read(
        shared / "data/dhs_artificial_first_birth.csv", time="age", status="status", **design
    )
    assert data.design.degrees_of_freedom == 101


VILLAGES = np.repeat(np.arange(12), 4)


@pytest.mark.parametrize(
    ("strata", "clusters"),
    [
        (np.tile([0, 1], 24), VILLAGES),
        (np.arange(48) > 21, VILLAGES),
        (np.repeat([0, 1], 24), [f"village {'abcdefghijkl'[k % 12]}" for k in range(48)]),
    ],
)
def test_clusters_that_cross_strata_get_a_warning(strata, clusters):
    with pytest.warns(pcs.PmcstatusWarning, match="lie in several strata.*leave out strata="):
        pcs.CurrentStatusData(np.arange(48), np.arange(48) % 2, strata=strata, clusters=clusters)


@pytest.mark.parametrize(
    ("strata", "clusters"),
    [(np.arange(48) % 12, np.arange(48) // 24), (np.repeat([0, 1], 24), np.arange(48) % 12)],
)
def test_clusters_numbered_anew_in_each_stratum_are_nested(strata, clusters):
    data = pcs.CurrentStatusData(np.arange(48), np.arange(48) % 2, strata=strata, clusters=clusters)
    assert data.design.clusters_in_stratum.sum() == 24


@pytest.mark.parametrize("step", [1, -1])
def test_a_lone_stratum_s_partner_does_not_depend_on_the_order_of_rows(step):
    strata, clusters = [2, 2, 5, 10, 10][::step], [1, 2, 3, 4, 5][::step]
    with pytest.warns(PmcstatusWarning):
        data = CurrentStatusData(clusters, [0, 1, 0, 1, 0], strata=strata, clusters=clusters)
    stratum = dict(zip(strata, data.design.stratum, strict=True))
    assert stratum[5] == stratum[2] != stratum[10]
