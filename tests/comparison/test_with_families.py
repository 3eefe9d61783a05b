import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import gamma

import pmcstatus as pcs
from benchmarks.designs import DESIGNS, FRESH_DESIGNS
from pmcstatus import PmcstatusWarning
from pmcstatus.base.alerts import collect_warnings

MICE = pcs.datasets.load("mice")
BREAKS = {"hepatitis_a": [10, 20, 40], "rubella_uk": [5, 10, 15]}


def test_r0_and_the_years_spent_susceptible_are_rs(shared, no_download):
    table = pd.read_csv(shared / "reference" / "families.csv")
    table = table[table["quantity"].str.match("R0_type|years_susceptible")]
    for (name, family), rows in table.groupby(["dataset", "family"]):
        data = pcs.datasets.load(name)
        with collect_warnings():
            fit = pcs.mle(
                data, family, [10], breaks=BREAKS[name] if family == "piecewise" else None
            )
            found = {
                "R0_type1_L75": pcs.reproduction_number(fit, data, 75)["r0"],
                "R0_type2_L75": pcs.reproduction_number(fit, data, 75, mortality="exponential")[
                    "r0"
                ],
                "years_susceptible_to_75": pcs.mean_time(fit, data, 75)["mean_time"],
            }
        for row in rows.itertuples():
            assert found[row.quantity].item() == pytest.approx(row.estimate, rel=1e-3), row


def test_a_familys_mean_goes_past_the_data_and_says_so():
    data = FRESH_DESIGNS["tumours"].simulate(500, 0)
    fit = pcs.mle(data, "weibull")
    shape, scale = fit["estimate"].sel(parameter=["shape", "scale"]).values
    with pytest.warns(PmcstatusWarning, match="comes from past the last inspection"):
        mean = pcs.mean_time(fit, data)
    assert mean["mean_time"].item() == pytest.approx(scale * gamma(1 + 1 / shape), rel=1e-4)
    assert mean.attrs["up_to"] == np.inf


def test_a_family_that_never_reaches_1_has_no_mean():
    ages = np.arange(1, 41)
    data = pcs.CurrentStatusData(ages, np.round(100 * -np.expm1(np.expm1(-0.2 * ages))), [100] * 40)
    with pytest.warns(PmcstatusWarning, match="too slowly for a mean"):
        assert pcs.mean_time(pcs.mle(data, "gompertz"), data)["mean_time"].isnull()


def test_a_pieces_rate_is_its_parameter():
    data = DESIGNS["sero"].simulate(2000, 0)
    with collect_warnings():
        fit = pcs.mle(data, "piecewise", breaks=[8, 20])
    rates = pcs.mean_hazard(fit, data, [0, 8, 20, 200])
    np.testing.assert_allclose(rates["mean_hazard"], fit["estimate"], rtol=1e-6)
    np.testing.assert_allclose(rates["mean_hazard_se"], fit["estimate_se"], rtol=1e-3)
    own = fit["hazard_upper"].sel(time=[4, 14, 30], method="nearest")
    np.testing.assert_allclose(rates["mean_hazard_upper"], own, rtol=0.01)


def test_the_rates_beside_a_step_have_their_profile_limits(no_download):
    data = pcs.datasets.load("chagas")
    fit = pcs.mle(data, "constant", [10], calendar="step")
    rates = pcs.mean_hazard(fit, data, [1950, 1975, 1995, 2012], over="year")
    for end in ("_lower", "_upper"):
        before, _, after = rates["mean_hazard" + end].values
        profile = fit["estimate" + end].sel(parameter="force_of_infection").item()
        assert before == pytest.approx(profile, rel=0.02)
        assert after == pytest.approx(fit["yearly_hazard" + end].sel(year=2000).item(), rel=0.01)


def test_fits_with_other_parameters_go_side_by_side_and_come_apart_again(tmp_path):
    fits = {
        "SMLE": pcs.smle(MICE),
        "Weibull": pcs.mle(MICE, "weibull", covariates="group"),
        "logistic": pcs.mle(MICE, "logistic"),
    }
    pcs.compare(fits).to_netcdf(tmp_path / "both.nc")
    both = xr.load_dataset(tmp_path / "both.nc")
    assert both["aic"].values[1:].tolist() == [fits[x]["aic"] for x in ("Weibull", "logistic")]
    own = both["estimate"].sel({"method": "logistic"}).dropna("parameter")
    assert own.to_series().to_dict() == fits["logistic"]["estimate"].to_series().to_dict()
    rates = [pcs.mean_hazard(given, MICE, [500, 800]) for given in (both, fits)]
    xr.testing.assert_allclose(*rates)
    assert len(both.to_dataframe()) > 0


@pytest.mark.parametrize(("family", "slack"), [("weibull", 0.0027), ("spline", 0.005)])
def test_herpes_in_women_against_men(no_download, family, slack):
    """A spline draws the groups towards each other, here by a quarter of a standard error."""
    data = pcs.datasets.load("herpes")
    women = pcs.prevalence(pcs.mle(data, family, [20], by="sex"), data, versus="male").isel(sex=0)
    assert women["difference"].item() == pytest.approx(0.060, abs=slack)
    assert women["difference_se"].item() == pytest.approx(0.018, rel=0.15)
