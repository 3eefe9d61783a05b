import numpy as np
import pytest

import pmcstatus as pcs
from benchmarks.designs import DESIGNS


def share_inside(ax):
    shaded = ax.collections[0].get_paths()[0].vertices
    ranges = [(shaded[shaded[:, 0] == x, 1], y) for x, y in ax.collections[-1].get_offsets()]
    return np.mean([limits.min() <= y <= limits.max() for limits, y in ranges])


def test_ungrouped_data_fall_inside_a_good_fit_and_outside_a_bad_one():
    data = DESIGNS["sero"].simulate(2000, rng=0)
    good, bad = pcs.smle(data), pcs.smle(data, bandwidth=70, boundary="none")
    assert share_inside(pcs.plot_predictive(good, data)[0]) > 0.85
    assert share_inside(pcs.plot_predictive(bad, data)[0]) < 0.5


@pytest.mark.filterwarnings("ignore:the family")
def test_a_familys_replicates_are_binomial_about_its_curve():
    ages = np.arange(1, 21)
    data = pcs.CurrentStatusData(ages, np.round(-400 * np.expm1(-((ages / 10) ** 2))), [400] * 20)
    good, bad = (pcs.plot_predictive(pcs.mle(data, x), data)[0] for x in ("weibull", "constant"))
    assert share_inside(good) == 1
    assert share_inside(bad) < 0.3
    shaded, chance = good.collections[0].get_paths()[0].vertices, -np.expm1(-1)
    width = np.ptp(shaded[shaded[:, 0] == 10, 1])
    assert 0.95 < width / (2 * 1.96 * np.sqrt(chance * (1 - chance) / 400)) < 1.2


def test_panels_by_a_covariate_show_that_a_pooled_fit_misses_it():
    time, status = [1, 2, 3] * 2, [100, 200, 300, 500, 600, 700]
    data = pcs.CurrentStatusData(time, status, [1000] * 6, {"sex": list("fffmmm")})
    pooled = pcs.plot_predictive(pcs.npmle(data), data, by="sex")
    apart = pcs.plot_predictive(pcs.npmle(data, by="sex"), data)
    assert [ax.get_title("left") for ax in apart] == ["sex: f", "sex: m"]
    assert [share_inside(ax) for ax in (*pooled, *apart)] == [0, 0, 1, 1]


def test_other_data_are_refused():
    with pytest.raises(ValueError, match="different data"):
        pcs.plot_predictive(pcs.npmle(pcs.datasets.load("mice")), pcs.datasets.load("turbine"))
