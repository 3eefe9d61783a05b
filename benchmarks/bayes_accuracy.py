"""Coverage, interval score, error and convergence of the default posterior, on every design.

Usage: python -m benchmarks.bayes_accuracy [DESIGN ...] [--samples 100] [--scale cdf]
The last three columns are those of its band rates, as in benchmarks.reporting.
"""

import argparse
from collections import Counter

import numpy as np

import pmcstatus as pcs
from benchmarks.bayes_refit import refit
from benchmarks.designs import ALL_DESIGNS, DESIGNS, OTHER_DESIGNS, TWO_WAVES
from benchmarks.reporting import judge_rates, rate_cells, rate_limits
from benchmarks.scoring import as_table, print_header, print_row, score
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.bayesian.diagnostics import Diagnostics
from pmcstatus.bayesian.options import DEFAULTS
from pmcstatus.results import QUANTITIES

_DESIGNS = ALL_DESIGNS | OTHER_DESIGNS | {"two_waves": TWO_WAVES}


def judge(name: str, options: argparse.Namespace) -> None:
    design, tables, rates, runs = _DESIGNS[name], [], [], Counter()
    for seed in range(options.first, options.first + options.samples):
        data = design.simulate(options.size, seed)
        with collect_warnings():
            idata = refit(pcs.spline_model(data, knots=options.knots, scale=options.scale))
            rates.append(rate_limits(idata, data, design))
        tables.append(as_table(pcs.summarize(idata, design.points)))
        posterior = idata["posterior"]
        figures = (posterior.attrs[key] for key in ("divergences", "max_rhat", "min_ess"))
        runs["doubtful"] += not Diagnostics(*figures).clean
        runs["repeated"] += posterior.sizes["draw"] > DEFAULTS["draws"]
    scores = score(design, np.array(tables)).values()
    print_row(
        f"`{name}`",
        *(f"{one.mean:.3f} ({one.lowest:.2f})" for one in scores),
        " / ".join(f"{one.interval_score:.3g}" for one in scores),
        " / ".join(f"{one.rmse:.3g}" for one in scores),
        runs["repeated"],
        runs["doubtful"],
        *rate_cells(*judge_rates(design, np.array(rates))),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first sample's seed")
    parser.add_argument("--size", type=int, default=1000)
    parser.add_argument("--scale", default="hazard")
    parser.add_argument("--knots", type=int)
    options = parser.parse_args()
    print_header(
        "Design", *QUANTITIES, "Score", "RMSE", "Repeated", "Doubtful", "Rates", "Open", "Score"
    )
    for name in options.designs:
        judge(name, options)


if __name__ == "__main__":
    main()
