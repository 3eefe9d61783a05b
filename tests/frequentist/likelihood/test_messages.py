"""What `mle` refuses or doubts, and what its results survive."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import pmcstatus as pcs
from benchmarks.families import TRUTHS, fit
from pmcstatus.base.alerts import collect_warnings

AGES = np.arange(1.0, 41)
RISING = np.round(20 * -np.expm1(-0.05 * AGES))
STEEP = ["weibull", "gompertz", "lognormal", "loglogistic", "logistic", "normal"]


def by_site(second):
    positive, sites = np.append(RISING, np.broadcast_to(second, 40)), ["a"] * 40 + ["b"] * 40
    return pcs.CurrentStatusData([*AGES] * 2, positive, [20] * 80, {"site": sites})


@pytest.mark.parametrize("family", STEEP)
@pytest.mark.parametrize(("at_3", "first_positive"), [(0, 4), (4, 3)])
def test_separation_in_time(family, at_3, first_positive):
    data = pcs.CurrentStatusData([1, 2, 3, 4, 5], [0, 0, at_3, 10, 10], [10] * 5)
    result, (message,) = fit(data, family, [2, 4])
    assert (
        f"separation in time, with no positive before {first_positive} and no negative " in message
    )
    assert result["estimate"].isnull().any()
    assert result["cdf"].values == pytest.approx([0, 1], abs=5e-3)
    # Ten subjects with one result bound a proportion by 0.175.
    assert 1e-3 < result["cdf_upper"][0] + 1 - result["cdf_lower"][1] < 0.36


def test_farrington_on_hepatitis_a(hepatitis_a):
    result, (message,) = fit(hepatitis_a, "farrington")
    assert "no finite maximum in 'alpha', 'beta':" in message
    assert result["estimate"].values == pytest.approx([np.nan, np.nan, 0.04671], 1e-3, nan_ok=True)
    assert np.isinf(result["estimate_upper"].values).tolist() == [True, True, False]


def test_the_group_without_a_maximum_is_named():
    with pytest.warns(pcs.PmcstatusWarning, match="for site='b': all the subjects are positive"):
        result = pcs.mle(by_site(20), "constant", [1], by="site")
    assert result["estimate"].isnull().values.tolist() == [[False], [True]]
    assert 0.8 < result["cdf_lower"].sel(site="b").item() < 0.95


@pytest.mark.parametrize("family", ["weibull", "spline"])
def test_separation_by_a_covariate(family):
    with pytest.raises(ValueError, match=r"separation by 'site\[b\]'"):
        pcs.mle(by_site(0), family, covariates="site")


def test_separation_by_a_covariate_with_the_time():
    data = by_site(20 * (AGES > 10))
    data = pcs.CurrentStatusData(
        data.time, np.append(20 * (AGES > 20), data.status[40:]), data.total, data.covariates
    )
    with pytest.warns(pcs.PmcstatusWarning, match="separation: time and the covariates together"):
        pcs.regress(data, "site")
    with collect_warnings() as messages:
        pcs.mle(data, "weibull", covariates="site")
    assert "no limit to the ratio of 'site[b]'" in messages[0]
    survey = pcs.CurrentStatusData(
        data.time, data.status, data.total, data.covariates, weights=np.ones(80)
    )
    with collect_warnings():
        assert pcs.mle(survey, "weibull", covariates="site")["coefficient_se"] >= 10


def test_a_level_that_false_positives_explain():
    with pytest.warns(pcs.PmcstatusWarning, match=r"no limit to the ratio of 'site\[b\]'"):
        pcs.mle(by_site(AGES % 4 == 0), "constant", covariates="site", specificity=0.97)


@pytest.mark.parametrize(
    ("breaks", "names"),
    [([10, 40], "'rate_40_inf'"), ([10, 50], "'rate_50_inf'"), ([0.2, 0.5], "'rate_0_0.2'")],
)
def test_a_piece_with_no_data(breaks, names):
    data = pcs.CurrentStatusData(AGES, RISING, [20] * 40)
    with pytest.raises(ValueError, match=f"breaks must leave data in each piece.*{names}"):
        pcs.mle(data, "piecewise", breaks=breaks)


def test_a_piece_that_only_its_neighbours_show():
    data = pcs.CurrentStatusData(AGES, RISING, [20] * 40)
    with pytest.warns(pcs.PmcstatusWarning, match=r"no subject was seen in 'rate_5\.2_5\.6'"):
        pcs.mle(data, "piecewise", breaks=[5.2, 5.6])


@pytest.mark.parametrize("family", [name for name in TRUTHS if name not in ("logistic", "normal")])
def test_positives_at_time_0_and_the_remedies_that_are_named(family):
    columns = {"age": [0, *AGES], "positive": [2, *RISING], "n": [20] * 41}

    def fitted(completed=False, **keywords):
        names = {"time": "age", "status": "positive", "total": "n"}
        data = pcs.CurrentStatusData.from_frame(columns, **names, completed=completed)
        with collect_warnings():
            return pcs.mle(
                data, family, [5], breaks=[9] if family == "piecewise" else None, **keywords
            )

    with pytest.raises(ValueError, match=r"got 2 of them.*completed=.*maternal=.*specificity="):
        fitted()
    for remedy in ({"completed": True}, {"maternal": 2.0}, {"specificity": 0.95}):
        assert 0.1 < fitted(**remedy)["cdf"].item() < 0.3


def test_the_deviance_rejects_a_family_in_counts_or_in_single_subjects():
    menarche = pcs.datasets.load("menarche")
    with pytest.warns(pcs.PmcstatusWarning, match=r"'weibull' does not fit.* 82\.7 on 23 degrees"):
        pcs.mle(menarche, "weibull")
    pcs.mle(menarche, "lognormal")
    age = np.repeat(menarche.time, menarche.total)
    status = np.concatenate(
        [np.arange(n) < k for k, n in zip(menarche.status, menarche.total, strict=True)]
    )
    jittered = pcs.CurrentStatusData(
        age + np.random.default_rng(0).uniform(0, 0.01, age.size), status
    )
    with pytest.warns(pcs.PmcstatusWarning, match="deviance in bins of time"):
        pcs.mle(jittered, "gompertz")
    pcs.mle(jittered, "lognormal")


def test_a_hundred_groups_get_what_each_would_alone():
    rng = np.random.default_rng(0)
    age, site = rng.uniform(1, 40, 6000), np.arange(6000) % 100
    data = pcs.CurrentStatusData(age, rng.exponential(20, 6000) < age, covariates={"site": site})
    together = pcs.mle(data, "constant", [10], by="site").sel(site=37, drop=True)
    alone = pcs.mle(data.split("site")[37], "constant", [10])
    for name in ("estimate_se", "estimate_lower", "estimate_upper", "cdf_lower"):
        assert together[name].item() == pytest.approx(alone[name].item(), rel=2e-3)
    with pytest.raises(ValueError, match=r"at most 1,500 unknowns.*use knots=10 "):
        pcs.mle(data, "spline", by="site")


def test_rows_of_weight_0_change_nothing_even_as_a_whole_level():
    data = by_site(RISING[::-1] // 2 + 5 * (AGES > 20))
    sites = np.where(np.arange(80) >= 40, "c", np.array(["a", "b"])[np.arange(80) % 2])

    def survey(rows):
        parts = data.time[rows], data.status[rows], data.total[rows], {"site": sites[rows]}
        return pcs.CurrentStatusData(*parts, weights=(sites[rows] != "c") * 2.0)

    for keywords in ({"covariates": "site"}, {"by": "site"}):
        with collect_warnings():
            whole, part = (pcs.mle(survey(x), "weibull", **keywords) for x in (..., slice(40)))
        xr.testing.assert_allclose(whole, part, rtol=2e-3)


@pytest.mark.parametrize(
    "keywords",
    [
        {"family": "farrington", "by": "site", "sensitivity": (45, 50)},
        {"family": "piecewise", "breaks": [10], "covariates": "site", "waning": 0.01},
        {"family": "spline", "by": "site", "ci_prob": 0.9},
    ],
)
def test_a_result_survives_netcdf(keywords, tmp_path):
    data = by_site(RISING // 2)
    with collect_warnings():
        result = pcs.mle(data, **keywords)
    result.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.identical(result)
    with collect_warnings():
        xr.testing.assert_allclose(pcs.prevalence(stored, data), pcs.prevalence(result, data))


def test_no_call_loads_pymc():
    script = (
        "import sys, pmcstatus as pcs; mice = pcs.datasets.load('mice');"
        "fit = pcs.mle(mice, 'weibull', by='group', sensitivity=(48, 50));"
        "pcs.regress(mice, 'group'); pcs.quantiles(fit, 0.5, data=mice);"
        "print({'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "set()"
