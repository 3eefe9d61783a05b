"""Coverage with dispersed counts, age groups and validation counts, with no option given."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pmcstatus as pcs
from pmcstatus.base.alerts import collect_warnings

Curve = Callable[[np.ndarray], np.ndarray]
Figures = dict[str, float]

CATALYTIC = stats.expon(scale=10).cdf
WITHIN = (np.arange(200) + 0.5) / 200
GROUPS: dict[str, tuple[Curve, list[float], int, list[float]]] = {
    "rate 0.15, 5 groups of 4,000": (
        stats.expon(scale=1 / 0.15).cdf,
        [0, 5, 15, 30, 50, 80],
        4000,
        [2.5, 5, 10, 15, 30],
    ),
    "Weibull, 6 groups of 300": (
        stats.weibull_min(2, scale=20).cdf,
        [0, 10, 20, 30, 40, 50, 60],
        300,
        [5, 10, 15, 20, 35],
    ),
    "lognormal, 6 groups of 2,000": (
        stats.lognorm(0.8, scale=8).cdf,
        [1, 5, 10, 15, 25, 45, 65],
        2000,
        [3, 5, 10, 20, 35],
    ),
    "log-logistic, 6 groups of 800": (
        stats.fisk(2, scale=12).cdf,
        [0, 2, 6, 12, 20, 35, 60],
        800,
        [4, 6, 12, 20, 45],
    ),
    "logistic, 8 single years of 500": (
        stats.logistic(3, 0.4).cdf,
        list(range(9)),
        500,
        [2, 2.5, 3, 3.5, 4],
    ),
}
# The rate of infection, the true accuracies, and the sizes of their validation studies.
TESTS = {
    "0.85 of 100, 0.95 of 100": (0.05, (0.85, 0.95), (100, 100)),
    "0.995 of 200, 0.995 of 200": (0.05, (0.995, 0.995), (200, 200)),
    "2% positive; 0.9 of 100, 0.98 of 200": (0.001, (0.9, 0.98), (100, 200)),
}


def holds(result: Any, name: str, truth: Any) -> np.ndarray:
    lower, upper = (result[name + side].values for side in ("_lower", "_upper"))
    return np.ravel((lower <= truth) & (truth <= upper))


def width(result: Any, name: str) -> float:
    return float((result[name + "_upper"] - result[name + "_lower"]).mean())


def schools(rng: np.random.Generator, rows: int, correlation: float, groups: int = 1) -> Any:
    """Return rows of 80 subjects, at ages from 1.5 to 12.5 in every group."""
    ages = np.linspace(1.5, 12.5, 12 if rows % 12 == 0 else rows)
    time = np.resize(ages, rows)
    chance = CATALYTIC(time)
    if correlation:
        size = 1 / correlation - 1
        chance = rng.beta(size * chance, size * (1 - chance))
    group = {"group": np.arange(rows) * groups // rows if rows % 12 == 0 else np.arange(rows) % 2}
    return pcs.CurrentStatusData(time, rng.binomial(80, chance), np.full(rows, 80), group)


def dispersed(rng: np.random.Generator, rows: int, correlation: float) -> Figures:
    data, times = schools(rng, rows, correlation, 2), np.array([3.5, 6.5, 9.5])
    times = data.cells.time[np.searchsorted(data.cells.time, times - 1e-9)]
    share, found = CATALYTIC(data.time).mean(), {}

    def results(dispersion: Any) -> Iterator[tuple[str, Any, str, Any]]:
        fit = pcs.smle(data, times, dispersion=dispersion)
        yield "smle", fit, "cdf", CATALYTIC(times)
        yield "hazard", fit, "hazard", 0.1
        yield "mean_hazard", pcs.mean_hazard(fit, data, [2, 10]), "mean_hazard", 0.1
        yield "npmle", pcs.npmle(data, times, dispersion=dispersion), "cdf", CATALYTIC(times)
        yield "direct", pcs.prevalence(None, data, dispersion=dispersion), "prevalence", share

    default = list(results("auto"))
    if correlation:
        found = {label: holds(*rest).mean() for label, *rest in default}
    else:
        is_binomial = all(x[1].attrs["dispersion"] == 1 for x in default)
        for new, old in zip(default, default if is_binomial else results(1), strict=True):
            found[new[0]] = width(*new[1:3]) / width(*old[1:3])
    return found


def rejects(rng: np.random.Generator, rows: int, groups: int) -> Figures:
    return {"rejected": pcs.group_test(schools(rng, rows, 0.05, groups)).pvalue < 0.05}


def grouped(rng: np.random.Generator, cdf: Curve, edges: Any, size: int, times: Any) -> Figures:
    bounds, truth = np.column_stack((edges[:-1], edges[1:])), cdf(np.array(times))
    chance = cdf(bounds[:, :1] + np.diff(bounds) * WITHIN).mean(axis=1)
    total = np.full(chance.size, size)
    data = pcs.CurrentStatusData(bounds.mean(1), rng.binomial(total, chance), total, bounds=bounds)
    fits = {method.__name__: method(data, times) for method in (pcs.smle, pcs.msle, pcs.npmle)}
    found = {k: holds(fit, "cdf", truth) for k, fit in fits.items()}
    figures = {f"{k} {at}": x for k, own in found.items() for at, x in enumerate(own)}
    rate = np.log((1 - truth[1]) / (1 - truth[3])) / (times[3] - times[1])
    rates = pcs.mean_hazard(fits["smle"], data, times[1:4:2])
    return figures | {"mean_hazard": holds(rates, "mean_hazard", rate).item()}


def validated(rng: np.random.Generator, rate: float, accuracy: Any, sizes: Any) -> Figures:
    time, times = np.tile(np.arange(40) + 0.5, 2), np.array([5.5, 15.5, 30.5])
    cdf = -np.expm1(-rate * time * np.repeat([1, 1.5], 40))
    chance = accuracy[0] * cdf + (1 - accuracy[1]) * (1 - cdf)
    group = {"group": np.repeat(["a", "b"], 40)}
    both = pcs.CurrentStatusData(time, rng.binomial(100, chance), np.full(80, 100), group)
    counts = zip(rng.binomial(sizes, accuracy), sizes, strict=True)
    test: Any = dict(zip(("sensitivity", "specificity"), counts, strict=True))
    data, truth = both.split("group")["a"], -np.expm1(-rate * times)
    fit, shares = pcs.smle(data, times, **test), cdf.reshape(2, -1).mean(axis=1)
    direct = pcs.prevalence(None, both, by="group", versus="a", **test)
    checks = {
        "smle": holds(fit, "cdf", truth),
        "hazard": holds(fit, "hazard", rate),
        "npmle": holds(pcs.npmle(data, times, **test), "cdf", truth),
        "prevalence": holds(pcs.prevalence(fit, data), "prevalence", shares[0]),
        "mean_hazard": holds(pcs.mean_hazard(fit, data, [5, 25]), "mean_hazard", rate),
        "direct": holds(direct, "prevalence", shares)[:1],
        "difference": holds(direct, "difference", shares[1] - shares[0])[1:],
        "ratio": holds(direct, "ratio", shares[1] / shares[0])[1:],
    }
    return {label: held.mean() for label, held in checks.items()}


def before_a_rise(rng: np.random.Generator, share: float) -> Figures:
    """Hold the menarche survey's cdf at `share` up to age 10.6, after which it leaps."""
    girls = pcs.datasets.load("menarche")
    chance = share + (1 - share) * stats.expon(10.6, 1.5).cdf(girls.time)
    data = pcs.CurrentStatusData(girls.time, rng.binomial(girls.total, chance), girls.total)
    bands = {x.__name__: pcs.prevalence(x(data), data, [9, 10]) for x in (pcs.npmle, pcs.smle)}
    return {name: holds(band, "prevalence", share).item() for name, band in bands.items()}


TABLES: dict[str, tuple[Callable[..., Figures], dict[str, Any]]] = {
    "dispersed": (dispersed, {f"{rows} rows": (rows, 0.05) for rows in (48, 20, 10)}),
    "binomial": (dispersed, {f"{rows} rows": (rows, 0.0) for rows in (48, 10)}),
    "group_test": (
        rejects,
        {f"{r} rows, {g} groups": (r, g) for r, g in ((48, 2), (48, 4), (20, 2))},
    ),
    "age_groups": (grouped, GROUPS),
    "validation": (validated, TESTS),
    "before_a_rise": (before_a_rise, {str(share): (share,) for share in (0.002, 0.0065, 0.01)}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--samples", type=int, default=1000)
    options = parser.parse_args()
    for name in options.tables:
        (simulate, designs), rows = TABLES[name], {}
        for label, design in designs.items():
            rng = np.random.default_rng(0)
            with collect_warnings():
                samples = [simulate(rng, *design) for _ in range(options.samples)]
            rows[label] = pd.DataFrame(samples).mean()
        print(name, pd.DataFrame(rows).round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
