"""Coverage, interval score, error and convergence of the default posterior, on every design.

Usage: python -m benchmarks.bayes_accuracy [DESIGN ...] [--samples 100] [--scale cdf] [--smle]
With --smle, the default SMLE is judged instead, on the same samples.
"""

import argparse
from collections import Counter

import numpy as np

import pmcstatus as pcs
from benchmarks.bayes_refit import refit
from benchmarks.designs import ALL_DESIGNS, DESIGNS, HELD_OUT_DESIGNS, TWO_WAVES
from benchmarks.scoring import as_table, print_header, print_row, score
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.bayesian.diagnostics import Diagnostics
from pmcstatus.bayesian.options import DEFAULTS
from pmcstatus.results import QUANTITIES

_DESIGNS = ALL_DESIGNS | HELD_OUT_DESIGNS | {"two_waves": TWO_WAVES}


def judge(name: str, options: argparse.Namespace) -> None:
    design, tables, runs = _DESIGNS[name], [], Counter()
    for seed in range(options.first, options.first + options.samples):
        data = design.simulate(options.size, seed)
        with collect_warnings():
            if options.smle:
                tables.append(as_table(pcs.smle(data, design.points)))
                continue
            idata = refit(pcs.spline_model(data, knots=options.knots, scale=options.scale))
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
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first sample's seed")
    parser.add_argument("--size", type=int, default=1000)
    parser.add_argument("--scale", default="hazard")
    parser.add_argument("--knots", type=int)
    parser.add_argument("--smle", action="store_true")
    options = parser.parse_args()
    print_header("Design", *QUANTITIES, "Score", "RMSE", "Repeated", "Doubtful")
    for name in options.designs:
        judge(name, options)


if __name__ == "__main__":
    main()
