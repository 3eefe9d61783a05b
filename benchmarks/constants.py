"""What each tuned number of the smoothers' defaults is worth: the SMLE with one moved each way."""

import argparse
from typing import Any
from unittest.mock import patch

import numpy as np

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from benchmarks.scoring import as_table, print_header, print_row, score
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.frequentist.intervals import normal
from pmcstatus.numerics import rough_curve
from pmcstatus.numerics.additions import auto_bandwidth, pilot
from pmcstatus.numerics.spline import prior

ALTERNATIVES: dict[tuple[Any, str], tuple[float, float]] = {
    (normal, "BIAS_FACTOR"): (1.0, 1.6),
    (auto_bandwidth, "_DENSITY_WIDENING"): (1.0, 1.5),
    (auto_bandwidth, "_SHARE_BY_SUBJECTS"): (0.0, 0.6),
    (auto_bandwidth, "_HAZARD_SAY"): (0.0, 1.0),
    (auto_bandwidth, "_AXIS_TOLERANCE"): (0.001, 0.2),
    (rough_curve, "_KNOT_FACTOR"): (3.5, 7.0),
    (rough_curve, "_KNOTS_BY_RISE"): (0.0, 0.5),
    (rough_curve, "_KNOTS_BY_SUBJECTS"): (0.0, 0.4),
    (rough_curve, "_EARLY_POWER"): (1.0, 2.0),
    (pilot, "_CELLS"): (8, 45),
}
LOG_ROUGHNESSES = (0.9, 1.9)


def measure(samples: int) -> np.ndarray:
    """Return the interval score and the lowest coverage, as (design, quantity, those two)."""
    found = []
    for design in DESIGNS.values():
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
    for mean in LOG_ROUGHNESSES:

        def priors(shape: rough_curve.RoughCurve, mean: float = mean) -> prior.Priors:
            return prior.default_priors(shape) | {"roughness": (mean, 0.5)}

        with patch.object(pilot, "default_priors", priors):
            report("The log of the pilot's roughness", mean, measure(samples))
    for (module, name), values in ALTERNATIVES.items():
        for value in values:
            label = f"`{name}`, now {getattr(module, name)}"
            with patch.object(module, name, value):
                report(label, value, measure(samples))


if __name__ == "__main__":
    main()
