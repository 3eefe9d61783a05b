import numpy as np
import pytest
from matplotlib.colors import to_hex

import pmcstatus as pcs
from pmcstatus.plots.bars import bar_places

MICE = pcs.datasets.load("mice")


def is_same(drawn, values):
    return np.array_equal(drawn, values, equal_nan=True)


def line_of(ax, values):
    seen = values["time"].values >= MICE.time.min()
    (line,) = (x for x in ax.lines if is_same(x.get_ydata(), values.where(seen)))
    return line


@pytest.mark.parametrize("dim", ["group", "method"])
def test_overlapping_limits_are_outlined_like_their_own_curve(dim):
    if dim == "group":
        curves = pcs.smle(MICE, by="group")
    else:
        curves = pcs.compare({"SMLE": pcs.smle(MICE), "MSLE": pcs.msle(MICE)})
    cdf = pcs.plot(curves)[0]
    dashes = []
    for index in range(2):
        curve = curves.isel({dim: index})
        estimate, *limits = (line_of(cdf, curve[f"cdf{end}"]) for end in ("", "_lower", "_upper"))
        for limit in limits:
            assert limit.get_color() == estimate.get_color()
            assert limit.get_linestyle() == estimate.get_linestyle()
            assert limit.get_linewidth() < estimate.get_linewidth() / 2
        dashes.append(estimate.get_linestyle())
    assert dashes == ["-", "--"]


@pytest.mark.filterwarnings("ignore:.*the proportion positive falls")  # in parvovirus_b19
def test_five_groups_get_their_own_markers_and_bars_that_are_their_limits(no_download):
    fit = pcs.smle(pcs.datasets.load("parvovirus_b19"), by="country")
    hazard = pcs.plot(fit)[2]
    assert len({line.get_marker() for line in hazard.lines}) == 5
    times = []
    for country, line, bars in zip(fit["country"], hazard.lines, hazard.collections, strict=True):
        ends = np.array(bars.get_segments())
        at_bars = fit.sel(country=country, time=ends[:, 0, 0])
        np.testing.assert_array_equal(ends[:, 0, 1], at_bars["hazard_lower"])
        np.testing.assert_array_equal(ends[:, 1, 1], at_bars["hazard_upper"])
        assert to_hex(bars.get_color()[0]) == to_hex(line.get_color())
        assert len(ends) >= 7
        times += list(ends[:, 0, 0])
    assert len(set(times)) == len(times)


def test_each_curve_has_a_bar_at_its_peak_and_none_where_it_is_unknown():
    time = np.linspace(0, 100, 201)
    peaks = [10, 37, 52, 81]
    estimates = [np.where(time < 90, -np.abs(time - peak), np.nan) for peak in peaks]
    *places, unknown = bar_places([time] * 5, [*estimates, np.full(201, np.nan)])
    assert unknown.size == 0
    for at, peak in zip(places, peaks, strict=True):
        assert np.abs(time[at] - peak).min() <= 1
        assert time[at].max() < 90


def test_too_few_times_to_stagger_bars_get_outlines():
    columns = np.tile([[1, 2, 3], [20, 50, 80], [100] * 3], 5)
    data = pcs.CurrentStatusData(*columns, {"site": np.repeat(np.arange(5), 3)})
    (cdf,) = pcs.plot(pcs.npmle(data, [1, 2, 3], by="site"))
    assert len(cdf.lines) == 5 * 3


def test_a_single_time_is_a_point_with_a_bar():
    fit = pcs.smle(MICE, [600])
    cdf = pcs.plot(fit)[0]
    assert cdf.lines[0].get_marker() == "o"
    (bar,) = cdf.collections[0].get_segments()
    assert bar[:, 1].tolist() == [fit["cdf_lower"].item(), fit["cdf_upper"].item()]
