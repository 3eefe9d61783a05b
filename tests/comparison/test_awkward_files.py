"""The numbers that are reported from made-up surveys which are easy to fit badly."""

import numpy as np
import pytest

import pmcstatus as pcs

TALLIES = {"time": "age", "status": "pos", "total": "n", "completed": False}
SMOOTHERS = pytest.mark.parametrize("fit", [pcs.smle, pcs.msle])


@SMOOTHERS
def test_a_quartile_and_a_median_before_the_first_age(shared, fit):
    data = pcs.read(shared / "inputs" / "early_median.csv", **TALLIES)
    with pytest.warns(pcs.PmcstatusWarning, match="already above"):
        table = pcs.quantiles(fit(data), [0.25, 0.5])
    assert table["quantile"].isnull().all()
    assert table["quantile_lower"].values.tolist() == [0, 0]
    assert table["quantile_upper"].values == pytest.approx([1, 1], abs=0.1)


@SMOOTHERS
def test_a_band_with_no_positives_just_before_a_step(shared, fit):
    data = pcs.read(shared / "inputs" / "band_before_step.csv", **TALLIES)
    assert pcs.prevalence(fit(data), data, [5, 8])["prevalence_lower"].item() == 0


@SMOOTHERS
def test_the_mean_despite_an_age_of_999(shared, fit):
    with pytest.warns(pcs.PmcstatusWarning, match="999 on line 2 lies far beyond"):
        data = pcs.read(shared / "inputs" / "far_age.csv", time="age", status="result")
    with pytest.warns(pcs.PmcstatusWarning, match="up to time 29.96|has not reached 1"):
        mean = pcs.mean_time(fit(data), data)
    assert mean["mean_time"].item() == pytest.approx(11, abs=0.6)


def test_a_design_saved_by_r_gives_rs_prevalence_and_error(shared):
    data = pcs.read(shared / "inputs" / "svydesign.rds", time="age", status="res")
    table = pcs.prevalence(None, data)
    found = [table[name].item() for name in ("prevalence", "prevalence_se")]
    np.testing.assert_allclose(found, [0.896, 0.031], atol=5e-4)
