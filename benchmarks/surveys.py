"""Coverage, the test of groups, and speed in weighted and clustered surveys."""

import argparse
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from benchmarks.scoring import print_header, print_row
from benchmarks.timing import seconds
from pmcstatus.base.alerts import collect_warnings

TRUTH = DESIGNS["sero"]
_MEMORY_SCRIPT = """
import pmcstatus as pcs
from benchmarks.surveys import Plan
pcs.smle(Plan(10_000, 100, 0.1).simulate(0))
print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])
"""


class Plan(NamedTuple):
    """A survey of the `sero` design, in 15 strata, whose clusters share a part of their risk."""

    clusters: int
    cluster_size: int
    correlation: float  # of a normal score for the event time

    def columns(self, rng: Any) -> dict[str, Any]:
        """Oversample those at high risk threefold, and the under-35s twofold."""
        rng, n = np.random.default_rng(rng), self.clusters * self.cluster_size
        cluster = np.arange(n) // self.cluster_size
        high_risk, young = rng.random(n) < 3 / 4, rng.random(n) < 2 / 3
        own = np.abs(rng.standard_normal(n)) * np.where(high_risk, -1, 1)
        shared = rng.standard_normal(self.clusters)[cluster]
        score = np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own
        time = 35 * (rng.random(n) + ~young)
        return {
            "time": time,
            "status": stats.norm.cdf(score) < TRUTH.event.cdf(time),
            # Neither matters to the event. Men are older, and whole clusters are urban.
            "covariates": {"male": rng.random(n) < 0.3 + time / 175, "urban": cluster % 15 < 6},
            "weights": np.where(high_risk, 1, 3) * np.where(young, 1, 2),
            "strata": cluster % 15,
            "clusters": cluster,
        }

    def simulate(self, rng: Any) -> "pcs.CurrentStatusData":
        return pcs.CurrentStatusData(**self.columns(rng))


PLANS = (Plan(30, 100, 0.04), Plan(30, 100, 0.3), Plan(300, 30, 0.14), Plan(300, 60, 0.58))


def without_design(data: "pcs.CurrentStatusData") -> "pcs.CurrentStatusData":
    return pcs.CurrentStatusData(data.time, data.status, covariates=data.covariates)


def _spline(data: "pcs.CurrentStatusData", times: Any) -> xr.Dataset:
    from benchmarks.bayes_refit import SHORT_RUN, refit  # loads PyMC

    return pcs.summarize(refit(pcs.spline_model(data), **SHORT_RUN), times)


METHODS: dict[str, Callable[..., xr.Dataset]] = {
    "smle": pcs.smle,
    "msle": pcs.msle,
    "npmle": pcs.npmle,
    "ignoring": lambda data, times: pcs.smle(without_design(data), times),
    "bootstrap": partial(pcs.smle, interval="bootstrap"),
    "spline": _spline,
}


def coverage(plan: Plan, method: str, samples: int) -> np.ndarray:
    """Return how often the cdf's interval holds the truth at each of the design's points."""
    truth, held = TRUTH.event.cdf(TRUTH.points), []
    for number in range(samples):
        with collect_warnings():
            fit = METHODS[method](plan.simulate([0, number]), TRUTH.points)
        held.append((fit["cdf_lower"].values <= truth) & (truth <= fit["cdf_upper"].values))
    return np.mean(held, axis=0)


def false_alarms(plan: Plan, samples: int) -> np.ndarray:
    """Return how often `group_test` rejects for sex and for town, with and without the design."""
    pvalues = []
    for number in range(samples):
        data = plan.simulate([1, number])
        with collect_warnings():
            both = data, without_design(data)
            pvalues.append([pcs.group_test(d, by).pvalue for d in both for by in ("male", "urban")])
    return np.mean(np.array(pvalues) < 0.05, axis=0)


def _label(plan: Plan) -> tuple[int, str]:
    effects = [plan.simulate([0, k]).provenance["design_effect"] for k in range(50)]
    return plan.clusters, f"{np.mean(effects):.1f}"


def speed() -> None:
    def fit_seconds(plan: Plan, repeats: int, *, design: bool = True) -> float:
        columns = plan.columns(0)
        wanted = ("time", "status", "weights", "strata", "clusters")[: 5 if design else 2]
        given = {name: columns[name] for name in wanted}
        return seconds(lambda: pcs.smle(pcs.CurrentStatusData(**given)), repeats)

    small, large, huge = Plan(100, 100, 0.1), Plan(10_000, 100, 0.1), Plan(100_000, 100, 0.1)
    print_header("`smle` with a design", "Measured")
    ratio = fit_seconds(small, 21) / fit_seconds(small, 21, design=False)
    print_row("10,000 subjects, against no design", f"{ratio:.1f} times")
    million = fit_seconds(large, 3)
    print_row("A million in 10,000 clusters", f"{million:.2f} s")
    if sys.platform == "linux":
        kilobytes = int(subprocess.check_output([sys.executable, "-c", _MEMORY_SCRIPT]))
        print_row("Its process's peak memory", f"{kilobytes * 1024 / 1e9:.2f} GB")
    print_row("Ten times that", f"{fit_seconds(huge, 1) / million:.1f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("coverage", "groups", "speed"))
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS)[:4])
    options = parser.parse_args()
    if options.part == "coverage":
        print_header("Clusters", "Design effect", *options.methods)
        for plan in PLANS:
            found = (coverage(plan, method, options.samples) for method in options.methods)
            print_row(*_label(plan), *(f"{one.mean():.3f} ({one.min():.2f})" for one in found))
    elif options.part == "groups":
        print_header("Clusters", "Design effect", "Sex", "Town", "Sex, ignoring", "Town, ignoring")
        for plan in PLANS:
            print_row(*_label(plan), *(f"{x:.1%}" for x in false_alarms(plan, options.samples)))
    else:
        speed()


if __name__ == "__main__":
    main()
