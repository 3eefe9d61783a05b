"""Does `mle` find the maximum of each family, do its intervals cover, and how quick is it?"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from benchmarks.scoring import print_header, print_row
from benchmarks.timing import seconds
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.base.types import Floats

BREAKS = [5.0, 15.0]
RANDOM_STARTS = 50


class Truth(NamedTuple):
    """A family written apart from the package, and its parameters for ages up to 40."""

    cumulative_hazard: Callable[..., Floats]
    parameters: dict[str, float]
    signed: tuple[str, ...] = ()


def farrington(t: Floats, alpha: float, beta: float, gamma: float) -> Floats:
    first, second = special.gammainc(1, beta * t), special.gammainc(2, beta * t)
    return alpha / beta**2 * second + gamma * (t * first - second / beta)


def piecewise(t: Floats, *rates: float) -> Floats:
    return np.diff(np.minimum(t[..., None], [0, *BREAKS, np.inf])) @ rates


TRUTHS = {
    "constant": Truth(lambda t, rate: rate * t, {"force_of_infection": 0.05}),
    "piecewise": Truth(piecewise, {"rate_0_5": 0.05, "rate_5_15": 0.08, "rate_15_inf": 0.03}),
    "weibull": Truth(lambda t, shape, scale: (t / scale) ** shape, {"shape": 1.6, "scale": 20}),
    "gompertz": Truth(
        lambda t, rate, shape: rate * t * special.exprel(shape * t),
        {"rate": 0.02, "shape": 0.05},
        ("shape",),
    ),
    "farrington": Truth(farrington, {"alpha": 0.05, "beta": 0.2, "gamma": 0.03}),
    "lognormal": Truth(
        lambda t, median, sigma: -special.log_ndtr(np.log(median / t) / sigma),
        {"median": 14, "sigma": 0.7},
    ),
    "loglogistic": Truth(
        lambda t, shape, scale: np.log1p((t / scale) ** shape), {"shape": 2.5, "scale": 14}
    ),
    "logistic": Truth(
        lambda t, location, scale: np.logaddexp(0, (t - location) / scale),
        {"location": 18, "scale": 4},
        ("location",),
    ),
    "normal": Truth(
        lambda t, location, scale: -special.log_ndtr((location - t) / scale),
        {"location": 18, "scale": 7},
        ("location",),
    ),
}


def fit(data: pcs.CurrentStatusData, family: str, times: Any = None) -> tuple[Any, list[str]]:
    """Return the result and its warnings."""
    with collect_warnings() as messages:
        result = pcs.mle(data, family, times, breaks=BREAKS if family == "piecewise" else None)
    return result, messages


def simulate(family: str, values: Floats, n: int, rng: np.random.Generator) -> Any:
    age = rng.integers(1, 161, n) / 4
    cdf = -np.expm1(-TRUTHS[family].cumulative_hazard(age, *values))
    return pcs.CurrentStatusData(age, rng.random(n) < cdf)


def best_of_random_starts(data: Any, family: str, rng: np.random.Generator) -> float:
    truth, (age, positive, total) = TRUTHS[family], data.counts
    typical = np.array([*truth.parameters.values()])
    signed = np.isin([*truth.parameters], truth.signed)

    def loss(x: Floats) -> float:
        values = typical * np.where(signed, 1 + x, np.exp(x))
        cumulative = np.clip(truth.cumulative_hazard(age, *values), 1e-300, 1e300)
        value = (total - positive) @ cumulative - positive @ np.log(-np.expm1(-cumulative))
        return value if np.isfinite(value) else 1e300

    starts, bounds = 1.5 * rng.standard_normal((RANDOM_STARTS, typical.size)), [(-25, 25)]
    with np.errstate(all="ignore"):
        return -min(optimize.minimize(loss, x, bounds=bounds * x.size).fun for x in starts)


def search(family: str, samples: int) -> dict[str, float]:
    """Fit 50 to 5,000 subjects, with each parameter within about a factor of 3 of the usual."""
    shortfalls, silent = [], []
    for seed in range(samples):
        rng = np.random.default_rng([seed, 1])
        typical = np.array([*TRUTHS[family].parameters.values()])
        values = typical * np.exp(0.6 * rng.standard_normal(typical.size))
        data = simulate(family, values, int(50 * 100 ** rng.random()), rng)
        if data.status.sum() in (0, data.n):
            continue
        result, messages = fit(data, family, [10])
        shortfalls.append(
            best_of_random_starts(data, family, rng) - result["log_likelihood"].item()
        )
        silent.append(not any("maximum" in message for message in messages))
        if shortfalls[-1] > 1e-3:
            print(f"  {family}, seed {seed}, n = {data.n}: short by {shortfalls[-1]:.4f}")
    return {
        "short by over 0.001": float(np.mean(np.array(shortfalls) > 1e-3)),
        "most, in silence": float(np.max(shortfalls, where=silent, initial=0)),
        "no finite maximum": 1 - float(np.mean(silent)),
    }


def coverage(family: str, samples: int, n: int = 500) -> dict[str, float]:
    """Return the coverage of each parameter, and of the cdf at five ages."""
    truth, ages = TRUTHS[family], np.array([4.0, 10, 18, 26, 36])
    values, held, rejected = np.array([*truth.parameters.values()]), [], []
    cdf = -np.expm1(-truth.cumulative_hazard(ages, *values))
    for seed in range(samples):
        data = simulate(family, values, n, np.random.default_rng([seed, 2]))
        result, messages = fit(data, family, ages)
        lower, upper = (
            np.append(result[f"estimate_{x}"], result[f"cdf_{x}"]) for x in ("lower", "upper")
        )
        held.append((lower <= [*values, *cdf]) & ([*values, *cdf] <= upper))
        rejected.append(any("deviance" in message for message in messages))
    names = [*truth.parameters, *(f"cdf({age:g})" for age in ages)]
    return dict(zip(names, np.mean(held, axis=0), strict=True)) | {"rejected": np.mean(rejected)}


def spline_groups(first: str, second: str, samples: int, n: int = 500) -> list[float]:
    """Return the coverage of two groups' cdfs, band rates, and differences in those rates.

    Each is a mean over the ages and then the lowest. The groups' event times follow two designs.
    """
    events, edges = [DESIGNS[name].event for name in (first, second)], np.array([2, 8, 15, 25, 40])
    cdf, held = np.array([event.cdf(edges) for event in events]), []
    rates = -np.diff(np.log1p(-cdf)) / np.diff(edges)
    for seed in range(samples):
        rng, group = np.random.default_rng([seed, 3]), np.repeat([0, 1], n)
        age = rng.integers(1, 51, 2 * n)
        positive = rng.random(2 * n) < np.choose(group, [event.cdf(age) for event in events])
        data = pcs.CurrentStatusData(age, positive, covariates={"group": group})
        with collect_warnings():
            result = pcs.mle(data, "spline", edges, by="group")
            bands = pcs.mean_hazard(result, data, edges, versus=0)
        truths = (result, "cdf", cdf), (bands, "mean_hazard", rates)
        truths += ((bands.sel(group=1), "difference", rates[1] - rates[0]),)
        held.append(
            [(x[f"{y}_lower"].values <= z) & (z <= x[f"{y}_upper"].values) for x, y, z in truths]
        )
    shares = [np.mean(each, axis=0) for each in zip(*held, strict=True)]
    return [figure for each in shares for figure in (each.mean(), each.min())]


def weibull_sample(n: int) -> tuple[Floats, Floats]:
    """Return ages, no two alike, and results."""
    rng = np.random.default_rng(0)
    age = rng.uniform(0.1, 40, n)
    return age, 20 * rng.weibull(1.6, n) < age


def speed() -> None:
    """Time a Weibull fit with intervals from plain arrays, by the processor's clock."""
    from lifelines import WeibullFitter

    def ours(age: Floats, positive: Floats) -> None:
        pcs.mle(pcs.CurrentStatusData(age, positive), "weibull")

    def theirs(age: Floats, positive: Floats) -> None:
        bounds = np.where(positive, 0, age), np.where(positive, age, np.inf)
        WeibullFitter().fit_interval_censoring(*bounds)

    def taken(method: Callable[..., None], sample: tuple[Floats, Floats], repeats: int) -> float:
        return seconds(lambda: method(*sample), repeats, time.process_time)

    sample = weibull_sample(10_000)
    # Turn about, so that both meet the same load.
    own, other = np.median([[taken(x, sample, 3) for x in (ours, theirs)] for _ in range(7)], 0)
    print(f"n = 10,000: {own:.4f} s, lifelines {other:.3f} s, {other / own:.1f} times as long")
    print_header("Subjects", "Seconds", "Peak memory, MB")
    for n in (10_000, 100_000, 1_000_000):
        sample = weibull_sample(n)
        duration = taken(ours, sample, 3)
        tracemalloc.start()
        ours(*sample)
        print_row(f"{n:,}", f"{duration:.3f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
        tracemalloc.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("search", "coverage", "groups", "speed"))
    parser.add_argument("--samples", type=int, help="1,000 for the coverage, and else 200")
    parser.add_argument("--families", nargs="+", default=list(TRUTHS))
    options = parser.parse_args()
    if options.part == "speed":
        return speed()
    if options.part == "groups":
        print_header("Groups", "cdf", "Lowest", "Band rates", "Lowest", "Differences", "Lowest")
        for pair in (
            ("sero", "sero"),
            ("sero", "years"),
            ("sero", "waves"),
            ("plateau", "childhood"),
        ):
            figures = spline_groups(*pair, options.samples or 200)
            print_row(" and ".join(f"`{x}`" for x in pair), *(f"{x:.2f}" for x in figures))
        return None
    task, samples = (search, 200) if options.part == "search" else (coverage, 1000)
    for name in options.families:
        found = task(name, options.samples or samples)
        print(f"{name}: " + ", ".join(f"{key} {x:.3f}" for key, x in found.items()), flush=True)


if __name__ == "__main__":
    main()
