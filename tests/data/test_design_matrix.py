import pytest

import pmcstatus as pcs
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.data.design_matrix import code_covariates

CODES = [[0, 1, 2], [1, 2, 3], [-1, 0, 1], [1, 2, 4], [0, 1, 9], [101, 102, 103], [1, 2, 3, 99]]
QUANTITIES = [[0, 1], [0, 10, 20], [1, 2, 4, 8, 16], [0.5, 1.5, 2.5], [2010, 2011, 2012], range(12)]


@pytest.mark.parametrize("values", CODES + QUANTITIES)
def test_a_slope_over_codes_gets_a_warning(values):
    data = pcs.CurrentStatusData([1] * len(values), [1] * len(values), None, {"site": values})
    with collect_warnings() as messages:
        code_covariates(data, [("site",)])
    assert ["categorical=['site']" in text for text in messages] == [True] * (values in CODES)
