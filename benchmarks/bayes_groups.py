"""Splines by group: coverage where one site differs, and width where all agree.

python -m benchmarks.bayes_groups {mle,posterior} [CASE...] [--samples N] [--separate]
"""

import argparse
import time
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

import pmcstatus as pcs
from benchmarks.bayes_refit import SHORT_RUN, refit
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.base.types import Floats


class Sites(NamedTuple):
    """Sites with one constant hazard. In the first, an epidemic adds `size` to its integral."""

    count: int
    subjects: int
    oldest: int
    rate: float
    size: float
    peak: float
    width: float

    def truth(self, age: Floats) -> tuple[Floats, Floats]:
        """Return the cdf and the hazard, as (site, age)."""
        wave, size = stats.norm(self.peak, self.width), self.size * np.eye(self.count)[:, :1]
        cumulative = self.rate * age + size * wave.cdf(age)
        return -np.expm1(-cumulative), self.rate + size * wave.pdf(age)

    def simulate(self, seed: int) -> pcs.CurrentStatusData:
        rng, ages = np.random.default_rng(seed), np.arange(self.oldest) + 0.5
        site = np.repeat(np.arange(self.count), self.subjects)
        year = rng.integers(self.oldest, size=site.size)
        status = rng.random(site.size) < self.truth(ages)[0][site, year]
        return pcs.CurrentStatusData(ages[year], status, covariates={"site": site})


CASES = {
    "epidemic": Sites(6, 500, 50, 0.02, 0.8, 20, 3),
    "agree": Sites(6, 500, 50, 0.02, 0, 20, 3),
    # No prior was set on these.
    "children": Sites(4, 800, 30, 0.04, 0.7, 9, 2),
    "small": Sites(6, 200, 60, 0.015, 1.0, 30, 4),
    "adults": Sites(5, 1000, 70, 0.01, 0.6, 35, 4),
    "pair": Sites(2, 400, 40, 0.05, 0, 15, 3),
}


def fit(engine: str, data: pcs.CurrentStatusData, times: Floats, **by: Any) -> xr.Dataset:
    if engine == "mle":
        with collect_warnings():
            return pcs.mle(data, "spline", times, **by)
    idata = refit(pcs.spline_model(data, **by), **SHORT_RUN)
    return pcs.summarize(idata, times).assign_attrs(idata["posterior"].attrs)


def measure(engine: str, sites: Sites, samples: int, separate: bool) -> dict[str, float]:
    """Return the coverage of the peak and of all else, and the widths over a separate fit's."""
    times, rows = np.append(sites.peak, sites.oldest * np.linspace(0.1, 0.8, 6)), []
    for seed in range(samples):
        data, start = sites.simulate(seed), time.process_time()
        result = fit(engine, data, times, by="site")
        row = {"seconds": time.process_time() - start}
        row |= {name: result.attrs[name] for name in {"divergences", "min_ess"} & {*result.attrs}}
        alone = fit(engine, data.split("site")[1], times) if separate else None
        for name, truth in zip(("cdf", "hazard"), sites.truth(times), strict=True):
            lower, upper = (result[f"{name}_{side}"].values for side in ("lower", "upper"))
            held = (lower <= truth) & (truth <= upper)
            row |= {f"odd {name}": held[0, 1:].mean(), f"other {name}": held[1:].mean()}
            if alone is not None:
                width = (alone[f"{name}_upper"] - alone[f"{name}_lower"]).values
                row[f"{name} width"] = np.nanmean((upper - lower)[1]) / np.nanmean(width)
        rows.append(row | {"peak": held[0, 0]})
    return {name: round(float(np.mean([row[name] for row in rows])), 3) for name in rows[0]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", choices=["mle", "posterior"])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--separate", action="store_true", help="also fit the second site alone")
    given = parser.parse_args()
    for case in given.cases:
        print(case, measure(given.engine, CASES[case], given.samples, given.separate), flush=True)
