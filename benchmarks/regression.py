"""Coverage and speed of `regress`."""

import argparse
import tracemalloc
from functools import partial
from time import process_time
from typing import Any

import numpy as np
from scipy.special import expit, logit

import pmcstatus as pcs
from benchmarks.designs import ALL_DESIGNS
from benchmarks.scoring import as_table, print_header, print_row, score
from benchmarks.timing import seconds
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.results import RATIOS

COEFFICIENTS = np.array([0.7, -0.4])
COVARIATES = ["exposed", "dose"]


def simulate(name: str, model: str, n: int, rng: Any) -> "pcs.CurrentStatusData":
    """Give a design's curve to the unexposed at dose 0. The exposed are inspected later."""
    design, rng = ALL_DESIGNS[name], np.random.default_rng(rng)
    time = design.inspection.rvs(size=n, random_state=rng)
    exposed = rng.random(n) < 0.2 + 0.6 * np.argsort(np.argsort(time)) / n
    dose = rng.standard_normal(n)
    dose -= dose.mean()
    link, baseline = np.column_stack((exposed, dose)) @ COEFFICIENTS, design.event.cdf(time)
    chance = 1 - (1 - baseline) ** np.exp(link)
    if model == "odds":
        chance = expit(logit(baseline) + link)
    columns = {"exposed": np.where(exposed, "yes", "no"), "dose": dose}
    return pcs.CurrentStatusData(time, rng.random(n) < chance, covariates=columns)


def coverage(name: str, model: str, n: int, samples: int, seed: int = 0) -> dict[str, Any]:
    """Return the coverage of each coefficient, their bias in sds, and the curves' scores."""
    design, estimates, held, tables = ALL_DESIGNS[name], [], [], []
    ratio, truth = RATIOS[model], np.exp(COEFFICIENTS)
    for number in range(samples):
        data = simulate(name, model, n, [seed, number])
        with collect_warnings():
            fit = pcs.regress(data, COVARIATES, design.points, model=model)
        estimates.append(fit["coefficient"].values)
        held.append((fit[f"{ratio}_lower"].values < truth) & (truth < fit[f"{ratio}_upper"].values))
        tables.append(as_table(fit))
    bias = (np.mean(estimates, axis=0) - COEFFICIENTS) / np.std(estimates, axis=0)
    return {"held": np.mean(held, axis=0), "bias": bias, **score(design, np.array(tables))}


def in_villages(in_level: int, rng: Any, levels: int = 2) -> "pcs.CurrentStatusData":
    """Return 30 villages of 20 to 60 subjects that differ in risk, in areas that do not.

    Each area but the first has `in_level` of them.
    """
    rng = np.random.default_rng(rng)
    village = np.repeat(np.arange(30), rng.integers(20, 61, 30))
    time = rng.uniform(1, 40, village.size)
    hazard = 0.04 * np.exp(0.4 * rng.standard_normal(30))[village]
    area = np.where(village < in_level * (levels - 1), 1 + village // in_level, 0).astype(str)
    positive = rng.exponential(1 / hazard) < time
    return pcs.CurrentStatusData(time, positive, covariates={"area": area}, clusters=village)


def few_clusters(samples: int, seed: int) -> None:
    print_header("Areas", "Villages in each but the first", "p < 0.05", "Median df")
    for levels, in_level in ((2, 2), (2, 3), (2, 5), (2, 15), (4, 3), (5, 6)):
        with collect_warnings():
            fits = [
                pcs.regress(in_villages(in_level, [seed, number], levels), "area", [10])
                for number in range(samples)
            ]
        pvalue, df = ([x[name][0] for x in fits] for name in ("joint_pvalue", "coefficient_df"))
        print_row(levels, in_level, f"{np.mean(np.less(pvalue, 0.05)):.3f}", f"{np.median(df):.1f}")


def many_levels(n: int = 10_000) -> None:
    rng, data = np.random.default_rng(0), simulate("gamma", "hazards", n, 0)
    site = {"site": rng.integers(0, 100, n).astype(str)}
    for name, design in (("", {}), (", in 1,000 clusters", {"clusters": np.arange(n) // 10})):
        sample = pcs.CurrentStatusData(data.time, data.status, covariates=site, **design)
        taken = seconds(partial(pcs.regress, sample, "site"), 3, process_time)
        print(f"100 levels, {n:,} subjects{name}: {taken:.2f} s")


def speed() -> None:
    print_header("Subjects", "Seconds", "Peak memory, MB")
    for n, repeats in ((10_000, 11), (100_000, 3), (1_000_000, 2)):
        data = simulate("gamma", "hazards", n, 0)

        def fit(data: Any = data) -> None:
            fresh = pcs.CurrentStatusData(data.time, data.status, covariates=data.covariates)
            pcs.regress(fresh, COVARIATES)

        taken = seconds(fit, repeats)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(f"{n:,}", f"{taken:.3f}", f"{peak / 1e6:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("coverage", "clusters", "speed"))
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--designs", nargs="+", default=list(ALL_DESIGNS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.part == "speed":
        many_levels()
        return speed()
    if options.part == "clusters":
        return few_clusters(options.samples, options.seed)
    for model in ("hazards", "odds"):
        print_header(model, "Exposed", "Dose", "Bias, in sd", "cdf", "density", "hazard", "NaN")
        for name in options.designs:
            found = coverage(name, model, 500, options.samples, options.seed)
            held, bias = found.pop("held"), found.pop("bias")
            curves = (f"{one.mean:.2f} ({one.lowest:.2f})" for one in found.values())
            missing = f"{found['hazard'].missing:.0%}"
            biases = " / ".join(f"{x:.2f}" for x in bias)
            print_row(f"`{name}`", *(f"{x:.3f}" for x in held), biases, *curves, missing)


if __name__ == "__main__":
    main()
