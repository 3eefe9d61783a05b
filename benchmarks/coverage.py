"""Coverage, interval score and error of the smoothers' defaults, on every design."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import pmcstatus as pcs
from benchmarks.designs import ALL_DESIGNS, OTHER_DESIGNS
from benchmarks.scoring import Score, as_table, print_header, print_row, score, true_curves
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.results import QUANTITIES, result_times

_DESIGNS = OTHER_DESIGNS | ALL_DESIGNS
_PARTS = ("", "_lower", "_upper", "_band_lower", "_band_upper", "_se")


class Measured(NamedTuple):
    """The figures of one smoother on one design."""

    scores: dict[str, Score]
    bands: np.ndarray  # for each quantity: how often the band holds at all the design's points
    whole_band: float  # how often the cdf's band holds at all the default times too
    median: float  # coverage of the median's interval
    se_ratio: float  # the cdf's mean standard error over its sd between samples


def measure(
    estimator: str, name: str, n: int, samples: int, seed: int = 0, **options: object
) -> Measured:
    """Fit each sample on the default times and the design's points."""
    design, tables, whole, medians = _DESIGNS[name], [], [], []
    cdf, points = design.event.cdf, np.array(design.points, dtype=float)
    median = brentq(lambda t: cdf(t) - 0.5, 0, 2 * points[-1])
    for number in range(samples):
        data = design.simulate(n, [seed, n, number])
        grid = np.append(points, result_times(data.cells, None))
        with collect_warnings():
            fit = getattr(pcs, estimator)(data, grid, band=True, **options)
            limits = pcs.quantiles(fit, [0.5])
        table = as_table(fit, _PARTS)
        tables.append(table[..., : points.size])
        whole.append(not np.any((cdf(grid) < table[3, 0]) | (table[4, 0] < cdf(grid))))
        medians.append(limits.quantile_lower.item() <= median <= limits.quantile_upper.item())
    table, truth = np.array(tables), true_curves(design)
    missed = (truth < table[:, 3]) | (table[:, 4] < truth)
    se_ratio = np.mean(np.nanmean(table[:, 5, 0], axis=0) / np.nanstd(table[:, 0, 0], axis=0))
    bands = 1 - missed.any(axis=-1).mean(axis=0)
    return Measured(score(design, table), bands, np.mean(whole), np.mean(medians), se_ratio)


def _cells(found: Measured) -> list[str]:
    scores = found.scores.values()
    return [
        *(f"{one.mean:.3f} ({one.lowest:.2f})" for one in scores),
        " / ".join(f"{one.interval_score:.3g}" for one in scores),
        " / ".join(f"{one.rmse:.3g}" for one in scores),
        " / ".join(f"{share:.2f}" for share in (found.whole_band, *found.bands[1:])),
        f"{found.median:.2f}",
        f"{found.se_ratio:.2f}",
        f"{found.scores['hazard'].missing:.1%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--designs", nargs="+", default=list(_DESIGNS))
    parser.add_argument("--sizes", nargs="+", type=int, default=(1000, 200, 10_000))
    parser.add_argument("--estimators", nargs="+", default=("smle", "msle"))
    parser.add_argument("--interval", default="normal")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    run = partial(measure, samples=options.samples, seed=options.seed, interval=options.interval)
    with ProcessPoolExecutor(options.workers) as pool:
        for n, estimator in product(options.sizes, options.estimators):
            heading = f"{estimator.upper()}, n = {n:,}"
            print_header(heading, *QUANTITIES, "Score", "RMSE", "Band", "Median", "se", "No hazard")
            jobs = {name: pool.submit(run, estimator, name, n) for name in options.designs}
            for name, job in jobs.items():
                print_row(f"`{name}`", *_cells(job.result()))


if __name__ == "__main__":
    main()
