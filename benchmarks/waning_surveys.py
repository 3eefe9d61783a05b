"""Coverage of a catalytic model with waning, in clustered surveys with informative weights."""

import argparse
from typing import Any

import numpy as np
from scipy.special import ndtr

import pmcstatus as pcs
from benchmarks.bayes_refit import SHORT_RUN, refit
from benchmarks.scoring import print_header, print_row
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.base.types import Floats

RATES = {"force_of_infection": 0.08, "waning_rate": 0.05}
AGES = np.array([3.0, 10, 30])
MODEL = {"family": "constant", "waning": (0.005, 0.5), "sensitivity": 0.95, "specificity": 0.98}
# The clusters, the subjects in each, and the correlation of a normal score within one.
PLANS = ((100, 20, 0.1), (30, 60, 0.1), (30, 60, 0.3), (12, 150, 0.1))


def prevalence(age: Floats) -> Floats:
    force, waning = RATES.values()
    return force / (force + waning) * -np.expm1(-(force + waning) * age)


def simulate(clusters: int, size: int, correlation: float, rng: Any) -> "pcs.CurrentStatusData":
    """Oversample threefold the half of the population at high risk, in three strata."""
    rng, n = np.random.default_rng(rng), clusters * size
    cluster, high_risk = np.arange(n) // size, rng.random(n) < 3 / 4
    own = np.abs(rng.standard_normal(n)) * np.where(high_risk, -1, 1)
    shared = rng.standard_normal(clusters)[cluster]
    age = np.ceil(50 * rng.random(n) ** 1.5)
    infected = ndtr(correlation**0.5 * shared + (1 - correlation) ** 0.5 * own) < prevalence(age)
    positive = rng.random(n) < np.where(infected, MODEL["sensitivity"], 1 - MODEL["specificity"])
    design = {"weights": np.where(high_risk, 1, 3), "strata": cluster % 3, "clusters": cluster}
    return pcs.CurrentStatusData(age, positive, **design)


def by_mle(data: "pcs.CurrentStatusData", seed: int) -> Floats:
    fit = pcs.mle(data, times=AGES, **MODEL).sel(parameter=list(RATES))
    ends = ("lower", "upper")
    return np.array([np.append(fit[f"estimate_{x}"], fit[f"prevalence_{x}"]) for x in ends])


def by_posterior(data: "pcs.CurrentStatusData", seed: int) -> Floats:
    idata = refit(pcs.pymc_model(data, **MODEL), seed, **SHORT_RUN)
    rates = [np.quantile(idata["posterior"][name], [0.025, 0.975]) for name in RATES]
    fit = pcs.summarize(idata, AGES)
    return np.hstack((np.transpose(rates), [fit["prevalence_lower"], fit["prevalence_upper"]]))


# Each returns a row of lower and a row of upper limits: of the rates, and of the prevalences.
ENGINES = {"mle": by_mle, "posterior": by_posterior}


def coverage(engine: str, plan: tuple[int, int, float], samples: int) -> tuple[Floats, float]:
    """Return that of each rate and prevalence, and the share of fits that the deviance rejects."""
    truth, held, rejected = np.append([*RATES.values()], prevalence(AGES)), [], []
    for seed in range(samples):
        with collect_warnings() as messages:
            lower, upper = ENGINES[engine](simulate(*plan, seed), seed)
        held.append((lower <= truth) & (truth <= upper))
        rejected.append(any("deviance" in message for message in messages))
    return np.mean(held, axis=0), float(np.mean(rejected))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("engine", choices=list(ENGINES))
    parser.add_argument("--samples", type=int, default=1000)
    options = parser.parse_args()
    names = [*(f"`{name}`" for name in RATES), *(f"Prevalence at {age:g}" for age in AGES)]
    print_header("Clusters", "Correlation", *names, "Rejected")
    for plan in PLANS:
        held, rejected = coverage(options.engine, plan, options.samples)
        print_row(f"{plan[0]} of {plan[1]}", plan[2], *(f"{x:.3f}" for x in (*held, rejected)))


if __name__ == "__main__":
    main()
