"""The smoothers' defaults beside those of another checkout: interval scores and processor time.

Usage: python -m benchmarks.against_release FOLDER {scores,speed} [--samples 500]
"""

import argparse
import os
import pickle
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.designs import ALL_DESIGNS, CONTROL, HELD_OUT_DESIGNS, Design
from benchmarks.scoring import as_table, print_header, print_row, score
from pmcstatus.results import QUANTITIES

# Fits the arrays that it is sent, with the package of the folder that it starts in.
_WORKER = """
import pickle, sys, time, warnings, pmcstatus as pcs
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek():
    name, columns, times = pickle.load(sys.stdin.buffer)
    begin = time.process_time()
    fit = getattr(pcs, name)(pcs.CurrentStatusData(*columns), times)
    pickle.dump((fit, time.process_time() - begin), sys.stdout.buffer)
    sys.stdout.flush()
"""
Worker = subprocess.Popen[bytes]


def start(folder: Path) -> Worker:
    command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=folder, env=environment)


def fit(worker: Any, estimator: str, data: Any, times: Any = None) -> tuple[Any, float]:
    pickle.dump((estimator, (data.time, data.status), times), worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def figures(worker: Worker, estimator: str, design: Design, n: int, samples: int) -> np.ndarray:
    """Return (quantity, field of `Score`), on the samples of `benchmarks.coverage`."""
    surveys = (design.simulate(n, [0, n, number]) for number in range(samples))
    tables = [as_table(fit(worker, estimator, data, design.points)[0]) for data in surveys]
    return np.array([*score(design, np.array(tables)).values()])


def scores(workers: list[Worker], samples: int) -> None:
    print_header(
        "Fit", "Designs", "Scores: cdf / density / hazard", "The worst point that fell most"
    )
    for estimator, n, designs in product(
        ("smle", "msle"), (1000, 10_000), (ALL_DESIGNS, HELD_OUT_DESIGNS, {"control": CONTROL})
    ):
        ours, theirs = (
            np.array([figures(worker, estimator, each, n, samples) for each in designs.values()])
            for worker in workers
        )
        ratios = np.exp(np.log(ours[..., 2] / theirs[..., 2]).mean(axis=0))
        falls = np.minimum(theirs[..., 0], 0.9) - ours[..., 0]
        at = np.unravel_index(falls.argmax(), falls.shape)
        worst = f"{ours[*at, 0]:.3f} for {theirs[*at, 0]:.3f}"
        worst += f", {QUANTITIES[at[1]]} of `{[*designs][at[0]]}`"
        shown = " / ".join(f"{ratio:.3f}" for ratio in ratios)
        print_row(f"`{estimator}`, {n:,}", len(designs), shown, worst)


def speed(workers: list[Worker]) -> None:
    print_header("Fit", "Design", "ms", "Against the other's")
    cases = [("gamma", 1000), ("sero", 1000), ("years", 1000), ("sero", 10_000), ("gamma", 10**6)]
    for estimator, (name, n) in product(("smle", "msle"), cases):
        surveys = (ALL_DESIGNS[name].simulate(n, seed) for seed in range(15 if n > 1e5 else 100))
        # In turns, so that a drift in the machine's speed falls on both alike.
        taken = np.array([[fit(each, estimator, data)[1] for each in workers] for data in surveys])
        ours, ratio = np.median(taken[:, 0]), np.median(taken[:, 0] / taken[:, 1])
        print_row(f"`{estimator}`, {n:,}", f"`{name}`", f"{1000 * ours:.1f}", f"{ratio:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("part", choices=("scores", "speed"))
    parser.add_argument("--samples", type=int, default=500)
    options = parser.parse_args()
    with start(Path(__file__).parents[1]) as ours, start(options.folder) as theirs:
        if options.part == "speed":
            speed([ours, theirs])
        else:
            scores([ours, theirs], options.samples)


if __name__ == "__main__":
    main()
