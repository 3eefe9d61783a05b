import warnings

import numpy as np
import pandas as pd
import pytest

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from pmcstatus.comparison import loo
from pmcstatus.comparison.fits import estimator
from pmcstatus.comparison.folds import subject_folds


def small_sample():
    """Ungrouped subjects with ties, and several at each end, so that no refit extrapolates."""
    rng = np.random.default_rng(1)
    time = np.r_[0, 0, 12, 12, rng.integers(1, 12, 36)].astype(float)
    return pcs.CurrentStatusData(time, rng.random(40) < 0.05 + time / 14)


def brute_force(data, estimator, **settings):
    """Each subject's log probability under a fit, by the public function, without them."""
    lowest, highest = 1 - settings.get("specificity", 1), settings.get("sensitivity", 1)
    scores = []
    for out, (time, status) in enumerate(zip(data.time, data.status, strict=True)):
        rest = pcs.CurrentStatusData(np.delete(data.time, out), np.delete(data.status, out))
        cdf = estimator(rest, [time], interval=None, **settings)["cdf"].item()
        chance = lowest + (highest - lowest) * cdf
        scores.append(np.log(max(chance if status else 1 - chance, 0.5 / data.n)))
    return np.array(scores)


@pytest.mark.parametrize(
    ("estimator", "settings"),
    [
        (pcs.smle, {"bandwidth": 4}),
        (pcs.msle, {"bandwidth": 4}),
        (pcs.smle, {"bandwidth": 5, "boundary": "reflect", "sensitivity": 0.9, "specificity": 0.8}),
    ],
)
def test_equals_brute_force_refitting(estimator, settings):
    data = small_sample()
    fits = {"smooth": estimator(data, **settings), "steps": pcs.npmle(data)}
    with pytest.warns(pcs.PmcstatusWarning, match="1 under 'steps'"):
        table = pcs.compare_loo(data, fits)
    scores = {"smooth": brute_force(data, estimator, **settings)}
    scores["steps"] = brute_force(data, pcs.npmle)
    best = max(scores.values(), key=np.sum)
    for name, own in scores.items():
        expected = [
            own.sum(),
            own.std() * 40**0.5,
            (own - best).sum(),
            (own - best).std() * 40**0.5,
        ]
        found = table.loc[name, ["elpd", "se", "elpd_diff", "dse"]].astype(float)
        np.testing.assert_allclose(found, expected, atol=1e-9)
        assert table.loc[name, "n_floored"] == np.sum(own == np.log(0.5 / 40))
    assert table["elpd_diff"].iloc[0] == 0
    assert table["scheme"].tolist() == ["exact", "exact"]


def test_an_automatic_bandwidth_is_held_at_the_full_fits():
    data = small_sample()
    fit = pcs.smle(data, boundary="reflect")
    held = {"bandwidth": fit["cdf_bandwidth"].values[0], "boundary": "reflect"}
    expected = brute_force(data, pcs.smle, **held).sum()
    table = pcs.compare_loo(data, {"whole": fit, "one time": fit.isel(time=3)})
    np.testing.assert_allclose(table["elpd"], expected)


@pytest.mark.parametrize("most_refits", [2000, 0])
def test_grouped_and_ungrouped_copies_give_one_table(monkeypatch, ungroup, most_refits):
    monkeypatch.setattr(estimator, "_MOST_REFITS", most_refits)
    grouped = pcs.datasets.load("turbine")
    tables = [
        pcs.compare_loo(data, {"a": pcs.smle(data), "b": pcs.msle(data), "c": pcs.npmle(data)})
        for data in (grouped, ungroup(grouped))
    ]
    pd.testing.assert_frame_equal(*tables, atol=1e-3)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:some subjects, when held out")
def test_folds_agree_with_leaving_one_out(monkeypatch):
    data = DESIGNS["sero"].simulate(600, rng=0)
    fits = {"smooth": pcs.smle(data, interval=None), "rough": pcs.npmle(data, interval=None)}
    exact = pcs.compare_loo(data, fits)
    monkeypatch.setattr(estimator, "_MOST_REFITS", 100)
    folded = pcs.compare_loo(data, fits)
    assert set(folded["scheme"]) == {"50-fold"}
    # Folds that leaked would lose most of p, the gap between the fit in and out of sample.
    assert (abs(folded["elpd"] - exact["elpd"]) < exact["p"] / 3).all()


def test_a_billion_subjects_are_never_expanded():
    time = np.arange(1.0, 21)
    data = pcs.CurrentStatusData(time, time * 2_000_000, np.full(20, 50_000_000))
    chance = time / 25
    entropy = np.mean(chance * np.log(chance) + (1 - chance) * np.log1p(-chance))
    table = pcs.compare_loo(data, {"a": pcs.npmle(data, interval=None)})
    assert table["elpd_per_subject"].item() == pytest.approx(entropy)
    assert table["p"].item() == pytest.approx(20, abs=0.01)


def test_a_fit_by_group_scores_the_sum_of_its_groups():
    mice = pcs.datasets.load("mice")
    whole = pcs.compare_loo(mice, {"a": pcs.smle(mice, by="group", bandwidth=400)})
    parts = [
        pcs.compare_loo(part, {"a": pcs.smle(part, bandwidth=400)})
        for part in mice.split("group").values()
    ]
    assert whole["n_floored"].item() == 0
    assert whole["elpd"].item() == pytest.approx(sum(part["elpd"].item() for part in parts))


def test_stacking_finds_the_best_mixture():
    # Outcomes in the ratio 3:7, forecast at 0.1 and 0.9: the mixture 3:1 forecasts 0.3.
    weights = loo._stacking_weights(np.log([[0.1, 0.9], [0.9, 0.1]]), np.array([3.0, 7.0]))
    np.testing.assert_allclose(weights, [0.75, 0.25], atol=1e-6)


def test_the_only_positive_is_floored_and_counted():
    data = pcs.CurrentStatusData([1, 2, 3, 9], [0, 0, 1, 0], [5, 5, 5, 0])
    with pytest.warns(pcs.PmcstatusWarning, match="below 0.033 of their own outcome: 1 under 'a'"):
        table = pcs.compare_loo(data, {"a": pcs.npmle(data)})
    assert table["elpd"].item() == pytest.approx(np.log(1 / 30) + 4 * np.log(3 / 4))
    assert (table["n_floored"].item(), table["warning"].item()) == (1, True)


def test_fits_that_do_not_predict_these_subjects_are_refused():
    mice, turbine = pcs.datasets.load("mice"), pcs.datasets.load("turbine")
    by_group = pcs.npmle(mice, by="group")
    for fit, message in [
        (pcs.npmle(turbine), "different data"),
        (by_group.isel(group=0), "must cover every subject"),
        (by_group.isel(group=[0]), "got 48 of 144 in none of its groups"),
        (pcs.compare({"b": by_group}).isel({"method": 0}), "cannot be cross-validated"),
    ]:
        with pytest.raises(ValueError, match=message):
            pcs.compare_loo(mice, {"a": fit})
    data = pcs.CurrentStatusData([1, 2, 1, 1], [0, 1, 0, 1], covariates={"g": list("aabb")})
    with warnings.catch_warnings(action="ignore"):
        fit = pcs.npmle(data, by="g")
    with pytest.raises(ValueError, match="a curve for every group, got none for 'b'"):
        pcs.compare_loo(data, {"a": fit})


@pytest.mark.parametrize("keywords", [{}, {"by": "sex"}, {"covariates": "sex"}])
def test_counts_and_their_subjects_in_any_order_and_unit_score_alike(keywords):
    time, sex = np.tile([1.0, 3, 6, 10], 2), np.repeat(["f", "m"], 4)
    positive, total = np.array([3, 8, 15, 21, 5, 12, 18, 26]), np.full(8, 30)
    counts = pcs.CurrentStatusData(time, positive, total, pd.DataFrame({"sex": sex}))
    order = np.random.default_rng(0).permutation(240)
    rows, status = order // 30, order % 30 < positive[order // 30]
    columns = pd.DataFrame({"id": np.arange(240), "sex": sex[rows]})
    subjects = pcs.CurrentStatusData(12 * time[rows], status, covariates=columns)
    first, second = (
        pcs.compare_loo(x, {"a": pcs.mle(x, "weibull", **keywords)})[["elpd", "se", "p"]]
        for x in (counts, subjects)
    )
    np.testing.assert_allclose(first, second, rtol=1e-5)
    assert 1 < first["p"].item() < 6


@pytest.mark.parametrize("clustered", [False, True])
def test_a_survey_scores_alike_in_any_order_unit_and_scale(clustered):
    rng, plain = np.random.default_rng(0), DESIGNS["years"].simulate(400, 0)
    weights, clusters = rng.integers(1, 4, 400), rng.integers(80, size=400)

    def scores(rows, unit, scale):
        design = {
            "weights": scale * weights[rows],
            "clusters": clusters[rows] if clustered else None,
        }
        data = pcs.CurrentStatusData(unit * (plain.time[rows] + 1), plain.status[rows], **design)
        fits = {"mle": pcs.mle(data, "weibull"), "smle": pcs.smle(data)}
        return pcs.compare_loo(data, fits)[["elpd", "se", "dse"]]

    first, second = scores(np.arange(400), 1, 1), scores(rng.permutation(400), 12, 1e3)
    np.testing.assert_allclose(first, second, rtol=1e-4)


def test_each_subject_is_in_one_fold_and_the_folds_are_even():
    rng = np.random.default_rng(0)
    columns = pd.DataFrame({"sex": rng.integers(2, size=60), "site": rng.integers(7, size=60)})
    data = pcs.CurrentStatusData(rng.integers(3, size=60), [300] * 60, [1000] * 60, columns)
    shares = np.array([*subject_folds(data, np.tile([700.0, 300], (60, 1)), 10, 0)])
    np.testing.assert_allclose(shares.sum(axis=0), 1)
    assert np.abs(shares - 0.1).max() < 0.07
