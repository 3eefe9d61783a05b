"""Coverage of band rates, of differences between groups, and of quantiles."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.optimize import brentq

import pmcstatus as pcs
from benchmarks.designs import ALL_DESIGNS, Design
from benchmarks.scoring import print_header, print_row
from benchmarks.surveys import TRUTH, Plan
from pmcstatus.base.alerts import collect_warnings

PROBS = (0.05, 0.5, 0.95)
_MISS_PENALTY = 40
_HIGHEST_CDF = 0.95  # at the end of a band: beyond it, too few are at risk for a rate
_EFFECT = 1.4  # a hazard ratio
_PLAN = Plan(30, 100, 0.04)


def fit(method: str, data: Any, by: str | None = None, breaks: Any = None) -> Any:
    if method == "direct":
        return None
    if method == "spline":  # a quarter of the default draws
        model = pcs.spline_model(data, by=by)
        return pcs.sample(model, draws=500, chains=2, random_seed=0, progressbar=False)
    if method == "piecewise":
        return pcs.mle(data, "piecewise", data.time[:1], breaks=breaks, by=by)
    if method in ("npmle", "smle", "msle"):
        return getattr(pcs, method)(data, by=by)
    return pcs.mle(data, method.removeprefix("mle-"), by=by)


def band_edges(design: Design) -> np.ndarray:
    """Return the edges of four or five bands, from among the design's points."""
    points = np.array(design.points, dtype=float)
    points = points[design.event.cdf(points) <= _HIGHEST_CDF]
    count = min(points.size, 5 if points.size < 7 else 6)
    return points[np.round(np.linspace(0, points.size - 1, count)).astype(int)]


def _limits(table: xr.Dataset, name: str) -> np.ndarray:
    return np.array([np.ravel(table[name + end]) for end in ("_lower", "_upper")])


def _repeat(samples: int, one: Callable[[int], np.ndarray]) -> np.ndarray:
    with collect_warnings():
        return np.array([one(number) for number in range(samples)])


def rate_limits(found: Any, data: Any, design: Design) -> np.ndarray:
    """Return a fit's limits in the design's bands."""
    return _limits(pcs.mean_hazard(found, data, band_edges(design)), "mean_hazard")


def judge_rates(design: Design, limits: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each band's coverage and share of infinite limits, and the finite ones' mean score."""
    edges = band_edges(design)
    truth = -np.diff(np.log1p(-design.event.cdf(edges))) / np.diff(edges)
    lower, upper = np.moveaxis(limits, 1, 0)
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    score = np.mean(upper - lower + _MISS_PENALTY * miss, where=np.isfinite(upper))
    return np.mean([miss == 0, np.isinf(upper)], axis=1), float(score)


def rate_cells(shares: np.ndarray, score: float) -> list[str]:
    """Write what `judge_rates` returns for a table."""
    held, is_open = shares
    return [f"{held.mean():.3f} ({held.min():.2f})", f"{is_open.max():.0%}", f"{score:.4g}"]


def band_rates(method: str, design: Design, samples: int, seed: int) -> tuple[np.ndarray, float]:
    def one(number: int) -> np.ndarray:
        data, edges = design.simulate(1000, [seed, number]), band_edges(design)
        return rate_limits(fit(method, data, breaks=edges[edges < data.time.max()]), data, design)

    return judge_rates(design, _repeat(samples, one))


def two_groups(sharing: str, ratio: float, rng: Any) -> "pcs.CurrentStatusData":
    """Simulate `sero` with a group of `ratio` times the hazard, in a survey unless independent."""
    rng, n = np.random.default_rng(rng), _PLAN.clusters * _PLAN.cluster_size
    cluster, time = np.arange(n) // _PLAN.cluster_size, rng.uniform(0, 70, n)
    exposed = cluster < _PLAN.clusters // 2 if sharing == "apart" else rng.random(n) < 0.5
    correlation = 0 if sharing == "independent" else 0.15
    score = np.sqrt(correlation) * rng.standard_normal(_PLAN.clusters)[cluster]
    score += np.sqrt(1 - correlation) * rng.standard_normal(n)
    status = stats.norm.cdf(score) > TRUTH.event.sf(time) ** np.where(exposed, ratio, 1)
    design = (
        {} if sharing == "independent" else {"clusters": cluster, "weights": rng.uniform(1, 3, n)}
    )
    return pcs.CurrentStatusData(time, status, covariates={"exposed": exposed}, **design)


def _true_numbers(ratio: float) -> np.ndarray:
    ages = (np.arange(4000) + 0.5) / 100
    survival = TRUTH.event.sf(ages) ** ratio
    rate = ratio * (TRUTH.event.logsf(5) - TRUTH.event.logsf(20)) / 15
    median = TRUTH.event.isf(0.5 ** (1 / ratio))
    return np.array([1 - survival[:2000].mean(), 40 * survival.mean(), median, rate])


def differences(method: str, sharing: str, ratio: float, samples: int, seed: int) -> np.ndarray:
    """Return the coverage of the differences and of the ratios, as rows."""
    exposed, others = _true_numbers(ratio), _true_numbers(1)

    def one(number: int) -> np.ndarray:
        data = two_groups(sharing, ratio, [seed, number])
        found, against = fit(method, data, "exposed"), {"versus": False}
        by = {"by": "exposed"} if found is None else {}
        tables = [pcs.prevalence(found, data, [0, 20], **by, **against)]
        if found is not None:
            tables.append(pcs.mean_time(found, data, 40, **against))
            tables.append(pcs.quantiles(found, 0.5, data=data, **against))
            tables.append(pcs.mean_hazard(found, data, [5, 20], **against))
        held = []
        for name, truth in (("difference", exposed - others), ("ratio", exposed / others)):
            lower, upper = np.hstack([_limits(x.sel(exposed=True), name) for x in tables])
            held.append((lower <= truth[: lower.size]) & (truth[: lower.size] <= upper))
        return np.array(held)

    return _repeat(samples, one).mean(axis=0)


def quantile_limits(method: str, design: Design, samples: int, seed: int) -> list[str]:
    """Give the coverage, and the share of limits at 0 or infinity, where the data reach."""
    times = design.inspection.rvs(size=100_000, random_state=np.random.default_rng(0))
    first, last = np.quantile(times, [0.01, 0.99])
    within = [design.event.cdf(first) < prob < design.event.cdf(last) for prob in PROBS]
    truth = np.full(len(PROBS), np.nan)
    for at in np.flatnonzero(within):
        truth[at] = brentq(lambda time, at=at: design.event.cdf(time) - PROBS[at], first, last)

    def one(number: int) -> np.ndarray:
        data = design.simulate(1000, [seed, number])
        return _limits(pcs.quantiles(fit(method, data), PROBS), "quantile")

    lower, upper = np.moveaxis(_repeat(samples, one), 1, 0)
    held, is_open = (lower <= truth) & (truth <= upper), (lower == 0) | np.isinf(upper)
    cells = zip(held.mean(axis=0), is_open.mean(axis=0), within, strict=True)
    return [f"{x:.3f} ({share:.0%})" if judged else "" for x, share, judged in cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("rates", "differences", "quantiles"))
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--designs", nargs="+", default=list(ALL_DESIGNS))
    parser.add_argument("--methods", nargs="+", default=["smle"])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    run = options.samples, options.seed
    for method in options.methods:
        if options.what == "rates":
            print_header(method, "Coverage (worst band)", "Open, at most", "Interval score")
            found = {name: band_rates(method, ALL_DESIGNS[name], *run) for name in options.designs}
            shares, scores = zip(*found.values(), strict=True)
            found["All"] = np.hstack(shares), stats.gmean(scores)
            for name, figures in found.items():
                print_row(f"`{name}`", *rate_cells(*figures))
        elif options.what == "differences":
            columns = ("Prevalence", "Mean time", "Median", "Band rate")
            print_header(f"{method}: difference (ratio)", "Hazard ratio", *columns)
            for sharing in ("independent", "shared", "apart"):
                for ratio in (1, _EFFECT):
                    held = differences(method, sharing, ratio, *run)
                    print_row(sharing, ratio, *(f"{x:.3f} ({y:.3f})" for x, y in held.T))
        else:
            print_header(f"{method}: coverage (open limits)", *map(str, PROBS))
            for name in options.designs:
                print_row(f"`{name}`", *quantile_limits(method, ALL_DESIGNS[name], *run))


if __name__ == "__main__":
    main()
