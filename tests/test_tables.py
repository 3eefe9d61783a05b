"""Every public result goes into a table."""

from functools import partial

import pytest

import pmcstatus as pcs

pytestmark = pytest.mark.filterwarnings("ignore::pmcstatus.PmcstatusWarning")
MICE = pcs.datasets.load("mice")
TIMES = [500, 600, 700]

FITS = {
    "npmle": pcs.npmle,
    "smle": pcs.smle,
    "msle": pcs.msle,
    "mle": partial(pcs.mle, family="weibull"),
}
REPORTS = {
    "cdf": lambda fit: fit,
    "quantile": lambda fit: pcs.quantiles(fit, 0.25, data=MICE),
    "prevalence": lambda fit: pcs.prevalence(fit, MICE),
    "mean_time": lambda fit: pcs.mean_time(fit, MICE),
    "mean_hazard": lambda fit: pcs.mean_hazard(fit, MICE, TIMES),
    "r0": lambda fit: pcs.reproduction_number(fit, MICE, 800),
}


@pytest.mark.parametrize("by", [None, "group"])
@pytest.mark.parametrize("method", FITS)
def test_each_fit_and_each_number_from_it(method, by):
    fit = FITS[method](MICE, by=by)
    for column, report in REPORTS.items():
        assert report(fit).to_dataframe()[column].notna().any(), column


def test_ratios_comparisons_and_bandwidths():
    fits = {"smooth": pcs.smle(MICE, TIMES), "steps": pcs.npmle(MICE, TIMES)}
    assert len(pcs.compare(fits).to_dataframe()) == 6
    assert pcs.regress(MICE, "group", TIMES).to_dataframe()["hazard_ratio"].nunique() == 1
    assert not pcs.select_bandwidth(MICE, TIMES).to_dataframe().empty
