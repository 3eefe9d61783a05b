import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmcstatus as pcs
from benchmarks.trend import FALLING, MONOTONE, alarm_rate, draw
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.data.doubts import warn_if_falling
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.trend import find_contradiction


def alarms(counts):
    with collect_warnings() as messages:
        warn_if_falling(counts)
    return messages


@pytest.mark.parametrize("layout", [(200, 200), (1000, 5), (10**9, 100)])
def test_a_flat_curve_seldom_raises_the_alarm(layout):
    assert alarm_rate(MONOTONE["flat at 0.5"], *layout, 1000) <= 0.03


@pytest.mark.parametrize("name", FALLING)
def test_a_fall_is_found_wherever_it_lies(name):
    assert alarm_rate(FALLING[name], 5000, 100, 50) >= 0.9


def test_the_warning_says_where_and_how_far():
    data = pcs.CurrentStatusData([0, 1, 2, 3], [70, 10, 50, 90], [100] * 4)
    with pytest.warns(pcs.PmcstatusWarning, match=r"70\.0% at time 0 to 10\.0% at time 1,"):
        warn_if_falling(data.cells)


def test_hepatitis_a_is_quiet_until_its_labels_are_swapped(hepatitis_a):
    counts = hepatitis_a.cells
    assert not alarms(counts)
    assert alarms(counts._replace(positive=counts.weight - counts.positive))


@given(st.lists(st.tuples(st.floats(0, 1), st.integers(1, 10**9)), min_size=1, max_size=40))
def test_proportions_that_never_fall_never_warn(rows):
    share, total = np.array(sorted(rows)).T
    positive = np.floor(share * total)
    order = np.argsort(positive / total)
    data = pcs.CurrentStatusData(np.arange(len(rows)), positive[order], total[order])
    assert not alarms(data.cells)


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1e6]))
def test_the_time_unit_does_not_matter(seed, unit):
    counts = draw(FALLING["waning after 45"], 400, 400, np.random.default_rng(seed))
    assert len(alarms(counts)) == len(alarms(counts._replace(time=counts.time * unit)))


@pytest.mark.parametrize("fit", [pcs.npmle, pcs.smle, pcs.msle])
@pytest.mark.parametrize(
    ("positive", "accuracy", "message"),
    [
        ([87] * 6, {"sensitivity": 0.7}, r"sensitivity=0.7: from time 1 to 6, 87.0% test positive"),
        ([10, 30, 50, 70, 90, 90], {"sensitivity": 0.8}, r"from time 5 to 6, 90.0%"),
        ([1, 1, 30, 50, 70, 90], {"specificity": 0.9}, r"specificity=0.9: from time 1 to 2, 99.0%"),
    ],
)
def test_a_fit_warns_of_an_accuracy_that_the_data_rule_out(fit, positive, accuracy, message):
    with pytest.warns(pcs.PmcstatusWarning, match=message):
        fit(pcs.CurrentStatusData(np.arange(1, 7), positive, [100] * 6), **accuracy)


@pytest.mark.parametrize("layout", [(200, 200), (1000, 5), (10**9, 100)])
def test_a_curve_at_both_bounds_of_the_test_seldom_contradicts_it(layout):
    rng, assay = np.random.default_rng(0), Assay(0.8, 0.9)
    samples = (draw(lambda age: np.where(age < 35, 0.1, 0.8), *layout, rng) for _ in range(500))
    assert np.mean([find_contradiction(cells, assay) is not None for cells in samples]) <= 0.03
