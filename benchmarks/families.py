"""Does `mle` find the maximum of each family, and do its intervals cover?

python -m benchmarks.families search [SAMPLES [FAMILY ...]]
python -m benchmarks.families coverage [SAMPLES [FAMILY ...]]
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

import pmcstatus as pcs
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
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pcs.mle(data, family, times, breaks=BREAKS if family == "piecewise" else None)
    return result, [str(each.message) for each in caught]


def simulate(family: str, values: Floats, n: int, rng: np.random.Generator) -> Any:
    time = rng.integers(1, 161, n) / 4
    cdf = -np.expm1(-TRUTHS[family].cumulative_hazard(time, *values))
    return pcs.CurrentStatusData(time, rng.random(n) < cdf)


def best_of_random_starts(data: Any, family: str, rng: np.random.Generator) -> float:
    truth, (time, positive, total) = TRUTHS[family], data.counts
    typical = np.array([*truth.parameters.values()])
    signed = np.isin([*truth.parameters], truth.signed)

    def loss(x: Floats) -> float:
        values = typical * np.where(signed, 1 + x, np.exp(x))
        cumulative = np.clip(truth.cumulative_hazard(time, *values), 1e-300, 1e300)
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


if __name__ == "__main__":
    task = {"search": search, "coverage": coverage}[sys.argv[1]]
    count = int(sys.argv[2]) if sys.argv[2:] else 200 if task is search else 1000
    for name in sys.argv[3:] or TRUTHS:
        figures = ", ".join(f"{key} {x:.3f}" for key, x in task(name, count).items())
        print(f"{name}: {figures}", flush=True)
