"""What each tuned number of the smoothers' defaults is worth: the SMLE with one moved each way."""

import argparse
from typing import Any
from unittest.mock import patch

import numpy as np

import pmcstatus as pcs
from benchmarks.designs import ALL_DESIGNS
from benchmarks.scoring import as_table, print_header, print_row, score
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.frequentist.intervals import normal
from pmcstatus.numerics import rough_curve
from pmcstatus.numerics.additions import auto_bandwidth, pilot_fit

ALTERNATIVES: dict[tuple[Any, str], tuple[Any, ...]] = {
    (normal, "_BIAS_FACTOR"): (1.5, 3.5),
    (pilot_fit, "_PROCESS_SD"): (1.7, 4.0),
    (pilot_fit, "_MEDIAN_LENGTH"): (1.8, 3.2),
    (pilot_fit, "_LOG_LENGTH_SD"): (0.1, 0.9),
    (auto_bandwidth, "_DENSITY_WIDENING"): (1.0, 1.6),
    (rough_curve, "_KNOT_FACTOR"): (3.5, 7.0),
    (rough_curve, "_KNOTS_BY_RISE"): (0.0, 0.5),
    (rough_curve, "_KNOTS_BY_SUBJECTS"): (0.0, 0.4),
    (rough_curve, "_EARLY_POWER"): (1.0, 2.0),
}


def measure(samples: int) -> np.ndarray:
    """Return the interval score and the lowest coverage, as (design, quantity, those two)."""
    found = []
    pilot_fit._candidates.cache_clear()
    pilot_fit._precision.cache_clear()
    for design in ALL_DESIGNS.values():
        with collect_warnings():
            fits = (pcs.smle(design.simulate(1000, [2, k]), design.points) for k in range(samples))
            scores = score(design, np.array([as_table(fit) for fit in fits])).values()
        found.append([(one.interval_score, one.lowest) for one in scores])
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=60)
    samples = parser.parse_args().samples
    default = measure(samples)

    def report(name: str, value: object, found: np.ndarray) -> None:
        ratios = np.exp(np.log(found[..., 0] / default[..., 0]).mean(axis=0))
        lowest = found[..., 1].min(axis=0)
        print_row(name, value, *(" / ".join(f"{x:.2f}" for x in row) for row in (ratios, lowest)))

    print_header("Constant", "Value", "Score, against the default's", "Lowest coverage")
    report("The defaults", "", default)
    for (module, name), values in ALTERNATIVES.items():
        for value in values:
            label = f"`{name}`, now {getattr(module, name)}"
            with patch.object(module, name, value):
                report(label, value, measure(samples))


if __name__ == "__main__":
    main()
