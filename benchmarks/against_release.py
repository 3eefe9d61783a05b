"""The defaults beside those of another checkout: interval scores and processor time.

Usage: python -m benchmarks.against_release FOLDER {scores,speed,likelihood} [--samples 500]
"""

import argparse
import os
import pickle
import subprocess
import sys
import time
import timeit
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import pmcstatus as pcs
from benchmarks.designs import ALL_DESIGNS, CONTROL, HELD_OUT_DESIGNS, Design
from benchmarks.scoring import as_table, print_header, print_row, score
from pmcstatus.base.alerts import collect_warnings
from pmcstatus.results import QUANTITIES

# Fits the arrays that it is sent, with the package of the folder that it starts in.
_WORKER = """
import pickle, sys, time, warnings, pmcstatus as pcs
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek():
    name, columns, keywords = pickle.load(sys.stdin.buffer)
    begin = time.process_time()
    fit = getattr(pcs, name)(pcs.CurrentStatusData(**columns), **keywords)
    pickle.dump((fit, time.process_time() - begin), sys.stdout.buffer)
    sys.stdout.flush()
"""
Worker = subprocess.Popen[bytes]


def start(folder: Path) -> Worker:
    command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=folder, env=environment)


def fit(worker: Any, estimator: str, columns: dict[str, Any], **keywords: Any) -> tuple[Any, float]:
    pickle.dump((estimator, columns, keywords), worker.stdin)
    worker.stdin.flush()
    return pickle.load(worker.stdout)


def arrays(data: pcs.CurrentStatusData) -> dict[str, Any]:
    return {"time": data.time, "status": data.status, "total": data.total}


def figures(worker: Worker, estimator: str, design: Design, n: int, samples: int) -> np.ndarray:
    """Return (quantity, field of `Score`), on the samples of `benchmarks.coverage`."""
    surveys = (design.simulate(n, [0, n, number]) for number in range(samples))
    tables = [as_table(fit(worker, estimator, arrays(x), times=design.points)[0]) for x in surveys]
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
        taken = np.array(
            [[fit(each, estimator, arrays(x))[1] for each in workers] for x in surveys]
        )
        ours, ratio = np.median(taken[:, 0]), np.median(taken[:, 0] / taken[:, 1])
        print_row(f"`{estimator}`, {n:,}", f"`{name}`", f"{1000 * ours:.1f}", f"{ratio:.2f}")


def serosurvey(n: int, has_design: bool = False) -> dict[str, Any]:
    """Return the columns of subjects with a Weibull event."""
    rng = np.random.default_rng(n)
    age, dose, site = rng.uniform(0, 40, n), rng.normal(size=n), rng.choice([*"abcdefghij"], n)
    status = rng.random(n) < -np.expm1(-((age / 15) ** 1.3) * np.exp(0.1 * dose))
    design = {"weights": rng.uniform(1, 3, n), "clusters": rng.integers(40, size=n)}
    columns = {"time": age, "status": status, "covariates": {"dose": dose, "site": site}}
    return columns | (design if has_design else {})


def likelihood(workers: list[Worker]) -> None:
    menarche, rubella, chagas = map(pcs.datasets.load, ("menarche", "rubella_uk", "chagas"))
    dated = arrays(chagas) | {"survey_year": chagas.survey_year}
    cases: list[tuple[str, dict[str, Any], str, dict[str, Any]]] = [
        ("Menarche", arrays(menarche), "logistic", {}),
        ("Rubella", arrays(rubella), "farrington", {}),
        ("Chagas disease", dated, "constant", {"calendar": "trend"}),
        ("Chagas disease", dated, "constant", {"calendar": "step"}),
        ("1,000", serosurvey(1000), "constant", {}),
        ("1,000", serosurvey(1000), "constant", {"waning": (0.001, 1)}),
        ("1,000", serosurvey(1000), "piecewise", {"breaks": [5, 15]}),
        ("1,000", serosurvey(1000), "spline", {}),
        ("100", serosurvey(100), "weibull", {}),
        ("100,000", serosurvey(100_000), "weibull", {}),
        ("5,000 in a survey", serosurvey(5000, has_design=True), "weibull", {}),
        ("5,000", serosurvey(5000), "weibull", {"by": "site"}),
        ("1,000", serosurvey(1000), "logistic", {"covariates": "dose"}),
        ("30,000", serosurvey(30_000), "lognormal", {"covariates": ["dose", "site"]}),
        ("10,000", serosurvey(10_000), "spline", {"covariates": "dose"}),
    ]
    print_header(
        "Subjects", "`mle`", "ms", "Against the other's", "Slowest number, against the fit"
    )
    for name, columns, family, more in cases:
        runs = [[fit(x, "mle", columns, family=family, **more) for x in workers] for _ in range(7)]
        ours, theirs = np.min([[seconds for _, seconds in run] for run in runs], axis=0)
        slowest = slowest_number(runs[0][0][0], pcs.CurrentStatusData(**columns))
        label = ", ".join([family, *(f"{key}={value}" for key, value in more.items())])
        print_row(
            name, label, f"{1000 * ours:.0f}", f"{ours / theirs:.2f}", f"{slowest / ours:.2f}"
        )


def slowest_number(result: Any, data: pcs.CurrentStatusData) -> float:
    bins = np.linspace(*data.time_range, 4)
    calls = [
        partial(pcs.quantiles, result),
        partial(pcs.mean_time, result, data),
        *(partial(number, result, data, bins) for number in (pcs.prevalence, pcs.mean_hazard)),
    ]
    with collect_warnings():
        return max(
            min(timeit.repeat(x, timer=time.process_time, repeat=3, number=1)) for x in calls
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("part", choices=("scores", "speed", "likelihood"))
    parser.add_argument("--samples", type=int, default=500)
    options = parser.parse_args()
    with start(Path(__file__).parents[1]) as ours, start(options.folder) as theirs:
        if options.part == "speed":
            speed([ours, theirs])
        elif options.part == "likelihood":
            likelihood([ours, theirs])
        else:
            scores([ours, theirs], options.samples)


if __name__ == "__main__":
    main()
