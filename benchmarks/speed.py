"""Speed and memory of the frequentist estimators, as ratios within one run."""

import compileall
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import pmcstatus as pcs
from benchmarks.designs import DESIGNS
from benchmarks.timing import seconds, sort_and_isotonize
from pmcstatus.base.alerts import collect_warnings

GAMMA = DESIGNS["gamma"]
_BASELINE_SCRIPT = "import xarray, scipy.optimize, numba"
_FIT_SCRIPT = """
import numpy as np, pmcstatus as pcs
rng = np.random.default_rng(0)
time = rng.exponential(3, 1000)
pcs.smle(pcs.CurrentStatusData(time, 2 + rng.gamma(4, size=1000) < time))
"""
_MEMORY_SCRIPT = (
    _FIT_SCRIPT.replace("1000", "10**7").replace("smle", "{name}")
    + "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
)


def report(what: str, value: float, unit: str) -> None:
    print(f"| {what} | {value:.3g}{unit} |", flush=True)


def fit_seconds(fit: Callable, *columns: np.ndarray, repeats: int = 5) -> float:
    """Time a default fit from raw arrays, so that checking and sorting count too."""
    return seconds(lambda: fit(pcs.CurrentStatusData(*columns)), repeats)


def run_python(script: str) -> str:
    return subprocess.check_output([sys.executable, "-c", script], text=True)


def resampling() -> None:
    data, times = GAMMA.simulate(10_000, 0), np.linspace(0.1, 12, 100)

    def choose_then_bootstrap() -> None:
        choice = pcs.select_bandwidth(data, times, m=500, n_resamples=1000, boundary="auto")
        pcs.smle(data, times, bandwidth=choice.bandwidth, interval="bootstrap")

    what = "Local bandwidths, then bootstrap intervals, n = 10,000"
    report(what, seconds(choose_then_bootstrap), " s")


def default_fits() -> None:
    small, large, huge = (GAMMA.simulate(10**power, 0) for power in (3, 6, 7))
    floor = seconds(partial(sort_and_isotonize, large.time, large.status.astype(float)))
    ages = np.linspace(0.1, 12, 100)
    for fit in (pcs.smle, pcs.msle):
        name = f"`{fit.__name__}`"
        report(f"{name}, n = 1,000", fit_seconds(fit, small.time, small.status, repeats=21), " s")
        million = fit_seconds(fit, large.time, large.status)
        report(f"{name}, n = 1e6, against a sort and isotonic regression", million / floor, "x")
        growth = fit_seconds(fit, huge.time, huge.status, repeats=3) / million
        report(f"{name}, n = 1e7, against n = 1e6", growth, "x")
        if sys.platform == "linux":
            kilobytes = int(run_python(_MEMORY_SCRIPT.format(name=fit.__name__)))
            report(f"{name}, n = 1e7, the process's peak memory", kilobytes * 1024 / 1e9, " GB")
        few, many = (
            fit_seconds(
                fit,
                ages,
                np.random.default_rng(0).binomial(total, GAMMA.event.cdf(ages)),
                np.full(100, total),
                repeats=21,
            )
            for total in (100, 10**7)
        )
        report(f"{name}, 1e9 subjects at 100 ages, against 1e4", many / few, "x")


def start_up() -> None:
    compileall.compile_dir(Path(pcs.__file__).parent, quiet=1)  # as installing does
    # In pairs, so that a drift in the machine's speed falls on both alike.
    extra = [
        seconds(partial(run_python, _FIT_SCRIPT), 1)
        - seconds(partial(run_python, _BASELINE_SCRIPT), 1)
        for _ in range(7)
    ]
    what = "A new process's first `smle`, beyond importing xarray, scipy.optimize and numba"
    report(what, float(np.median(extra)), " s")


def peers() -> None:
    data = GAMMA.simulate(1000, 0)
    left, right = np.where(data.status, [0 * data.time, data.time], [data.time, data.time + np.inf])
    ours = partial(pcs.npmle, interval=None)
    report("NPMLE, n = 1,000: `npmle`", fit_seconds(ours, data.time, data.status), " s")
    if not (find_spec("surpyval") and find_spec("lifelines")):
        print('For the peers\' rows: pip install ".[peers]"')
        return
    import lifelines
    import surpyval

    codes = np.where(data.status, -1, 1)
    fit = partial(surpyval.Turnbull.fit, data.time, codes, turnbull_estimator="Kaplan-Meier")
    report(f"NPMLE, n = 1,000: SurPyval {surpyval.__version__}", seconds(fit), " s")
    fit = partial(lifelines.KaplanMeierFitter().fit_interval_censoring, left, right)
    report(f"NPMLE, n = 1,000: lifelines {lifelines.__version__}", seconds(fit, 1), " s")


def main() -> None:
    print("| Task | Measured |\n|---|---|")
    with collect_warnings():
        for part in (resampling, default_fits, start_up, peers):
            part()


if __name__ == "__main__":
    main()
