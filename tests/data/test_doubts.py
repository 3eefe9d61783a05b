import pytest

import pmcstatus as pcs
from pmcstatus.data.doubts import warn_if_falling


def test_the_advice_on_a_fall_in_counts_can_be_followed():
    table = {"age": [1.5, 2.5, 3.5], "breastfed": [90, 50, 10], "n": [100] * 3}
    falling = pcs.CurrentStatusData.from_frame(table, time="age", status="breastfed", total="n")
    with pytest.warns(pcs.PmcstatusWarning, match="^(?!.*antibod).*for a count.*negatives="):
        warn_if_falling(falling.cells)
    rising = pcs.CurrentStatusData.from_frame(table, time="age", negatives="breastfed", total="n")
    warn_if_falling(rising.cells)
    assert rising.status.tolist() == [10, 50, 90]
