"""Recovery of hazard ratios, and of the curve behind an imperfect test or wide age groups.

Usage: python -m benchmarks.bayes_recovery [--samples 30]
"""

import argparse

import numpy as np
from scipy import stats

import pmcstatus as pcs
from benchmarks.bayes_refit import SHORT_RUN, refit
from benchmarks.designs import DESIGNS

SERO = DESIGNS["sero"]
LOG_RATIOS = np.array([0.4, -0.7])
STEEP = stats.gamma(2, scale=4)


def with_covariates(n: int, seed: int) -> pcs.CurrentStatusData:
    """Simulate proportional hazards in dose and sex; the dose rises with age, a confounder."""
    rng = np.random.default_rng(seed)
    time = SERO.inspection.rvs(n, random_state=rng)
    dose, male = np.round(rng.normal(time / 50, 1)), rng.random(n) < 0.5
    cdf = 1 - SERO.event.sf(time) ** np.exp(LOG_RATIOS @ [dose, male])
    covariates = {"dose": dose, "sex": np.where(male, "male", "female")}
    return pcs.CurrentStatusData(time, rng.random(n) < cdf, covariates=covariates)


def imperfectly_tested(n: int, seed: int) -> pcs.CurrentStatusData:
    """Simulate a test of sensitivity 0.85 and specificity 0.95."""
    rng = np.random.default_rng(seed)
    true = SERO.simulate(n, rng)
    return pcs.CurrentStatusData(true.time, rng.random(n) < np.where(true.status, 0.85, 0.05))


def in_age_groups(n: int, seed: int) -> pcs.CurrentStatusData:
    """Simulate a steep curve, reported in four groups of 15 years."""
    exact = pcs.simulate(STEEP, stats.uniform(0, 60), n, rng=seed)
    lower = exact.time // 15 * 15
    bounds = np.column_stack((lower, lower + 15))
    return pcs.CurrentStatusData(lower + 7.5, exact.status, bounds=bounds)


def report(title: str, draws: list[np.ndarray], truth: np.ndarray) -> None:
    """Judge each sample's draws, as (chain, draw, point). A repeated run has more of them."""
    error = np.array([each.mean(axis=(0, 1)) for each in draws]) - truth
    lower, upper = np.stack([np.quantile(x, [0.025, 0.975], axis=(0, 1)) for x in draws], axis=1)
    print(
        f"{title}: bias {error.mean(axis=0).round(3)}, RMSE {np.sqrt(np.mean(error**2)):.3f}, "
        f"coverage {np.mean((lower <= truth) & (truth <= upper)):.2f}",
        flush=True,
    )


def cdf_draws(samples: list[pcs.CurrentStatusData], points: np.ndarray, **model: object) -> list:
    # Whole runs, as short ones diverge in wide age groups.
    fits = (refit(pcs.spline_model(data, **model)) for data in samples)
    return [pcs.posterior_curves(fit, points).cdf.values for fit in fits]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30)
    seeds = range(parser.parse_args().samples)
    models = (pcs.spline_model(with_covariates(1000, s), covariates=["dose", "sex"]) for s in seeds)
    ratios = [refit(m, **SHORT_RUN)["posterior"]["log_hazard_ratio"].values for m in models]
    report(f"log hazard ratios {LOG_RATIOS}", ratios, LOG_RATIOS)

    points, samples = np.array(SERO.points), [imperfectly_tested(2000, seed) for seed in seeds]
    for title, model in (
        ("test accuracy known", {"sensitivity": 0.85, "specificity": 0.95}),
        ("from validation counts", {"sensitivity": (170, 200), "specificity": (190, 200)}),
        ("test accuracy ignored", {}),
    ):
        report(title, cdf_draws(samples, points, **model), SERO.event.cdf(points))

    points, samples = np.array([7.5, 15, 22.5]), [in_age_groups(4000, seed) for seed in seeds]
    midpoints = [pcs.CurrentStatusData(data.time, data.status) for data in samples]
    for title, copies in (("age groups averaged", samples), ("midpoints", midpoints)):
        report(title, cdf_draws(copies, points), STEEP.cdf(points))


if __name__ == "__main__":
    main()
