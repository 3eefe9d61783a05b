"""The wait for a posterior, in the working tree and in an earlier commit, each in turn.

Usage: python -m benchmarks.bayes_speed [menarche] [parvovirus] [herpes] [command] [waning]
           [families] [interrupt] [--against COMMIT] [--seeds N]
Times are by the clock, so the machine must be quiet. Each fit runs in a new process, through the
public interface, with caches of its own. PMCSTATUS_DATA may name a folder with the surveys.
"""

import argparse
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

TREE = Path(__file__).parents[1]
COMMAND = ["-m", "pmcstatus", "fit", "menarche", "--out", "results", "--force"]
# Prints a line for each seed. A seed of -1 is a short run that only warms the process up.
FITS = """
import json, sys, time, warnings
warnings.simplefilter("ignore")
import pmcstatus as pcs
from numba.core import event

for call, seed in json.loads(sys.argv[1]):
    begin, short = time.perf_counter(), {"draws": 10, "tune": 10} if seed < 0 else {}
    with event.install_recorder("numba:compile") as compiled:
        model = eval(call, {"pcs": pcs, "load": pcs.datasets.load})
        idata = pcs.sample(model, random_seed=abs(seed), progressbar=False, **short)
    seconds, found = time.perf_counter() - begin, idata["posterior"].attrs
    figures = [float(found[name]) for name in ("min_ess", "max_rhat", "divergences")]
    if seed >= 0:
        draws = idata["posterior"].sizes["draw"]
        print(json.dumps([seconds, *figures, draws, len(compiled.buffer) // 2]))
"""
MENARCHE = "pcs.spline_model(load('menarche'))"
WARM = {
    "menarche": (MENARCHE, 0.6),
    "parvovirus": ("pcs.spline_model(load('parvovirus_b19'), by='country')", 0.25),
    "herpes": ("pcs.spline_model(load('herpes'), by='sex')", 0.25),
}
WANING = "pcs.spline_model(load('parvovirus_b19'), waning=(0.002, 0.05), maternal=(1, 6))"


class Fit(NamedTuple):
    seconds: float
    ess: float
    rhat: float
    divergences: float
    draws: int = 0
    compiled: int = 0

    @property
    def clean(self) -> bool:
        return self.divergences == 0 and self.rhat <= 1.01 and self.ess >= 400


class Run(NamedTuple):
    """A whole process: its time, its fits, and the peak memory of it and its children."""

    seconds: float
    fits: list[Fit]
    megabytes: float


def start(checkout: Path, cache: str, arguments: list[str]) -> psutil.Popen:
    caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    settings = os.environ | caches | {"PYTHONPATH": str(checkout)}
    with Path(cache, "output").open("w") as output:
        command = [sys.executable, *arguments]
        return psutil.Popen(command, cwd=cache, env=settings, stdout=output, stderr=output)


def run(checkout: Path, cache: str, arguments: list[str]) -> Run:
    begin, peak = time.perf_counter(), 0
    process = start(checkout, cache, arguments)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    seconds, output = time.perf_counter() - begin, Path(cache, "output").read_text()
    if process.returncode:
        raise RuntimeError(output)
    fits = [Fit(*json.loads(line)) for line in output.splitlines() if line.startswith("[")]
    if said := re.search(r"(\d+) divergences, largest R-hat (\S+), .* size (\d+)", output):
        fits = [Fit(seconds, *map(float, said.groups()[::-1]))]
    return Run(seconds, fits, peak / 2**20)


def fitting(*calls: tuple[str, int]) -> list[str]:
    return ["-c", FITS, json.dumps(calls)]


def from_empty_caches(checkout: Path, arguments: list[str]) -> Run:
    with tempfile.TemporaryDirectory() as cache:
        return run(checkout, cache, arguments)


def report(name: str, old: Run, new: Run, target: float, *, whole: bool = True) -> None:
    """Print the ratios of the times: of the whole processes, or else of their fits alone."""
    times = [x.seconds if whole else sum(fit.seconds for fit in x.fits) for x in (old, new)]
    least = [min(fit.ess for fit in x.fits) for x in (old, new)]
    clean = [f"{sum(fit.clean for fit in x.fits)}/{len(x.fits)}" for x in (old, new)]
    print(
        f"{name}\n"
        f"  time      {times[1]:8.1f} s  of {times[0]:8.1f} = {times[1] / times[0]:.2f} "
        f"(at most {target})\n"
        f"  least ESS {least[1]:8.0f}    of {least[0]:8.0f} = {least[1] / least[0]:.2f} "
        "(at least 0.8)\n"
        f"  memory    {new.megabytes:8.0f} MB of {old.megabytes:8.0f} = "
        f"{new.megabytes / old.megabytes:.2f} (at most 2)\n"
        f"  clean     {clean[1]}, and before {clean[0]}",
        flush=True,
    )
    if not whole:
        draws = [[fit.draws for fit in x.fits] for x in (old, new)]
        print(f"  draws     {draws[1]}, and before {draws[0]}", flush=True)


def warm(released: Path, name: str, seeds: int) -> None:
    call, target = WARM[name]
    arguments = fitting(*((call, seed) for seed in range(-1, seeds)))
    old, new = (from_empty_caches(checkout, arguments) for checkout in (released, TREE))
    report(f"{name}, warm, summed over {seeds} seeds", old, new, target, whole=False)


def cold(released: Path, name: str, arguments: list[str], target: float) -> None:
    old, new = (from_empty_caches(checkout, arguments) for checkout in (released, TREE))
    report(f"{name}, from empty caches", old, new, target)


def families(released: Path) -> None:
    def family(name: str, data: str) -> tuple[str, int]:
        return f"pcs.pymc_model(load({data!r}), {name!r})", 0

    old = from_empty_caches(released, fitting((MENARCHE, 0)))
    with tempfile.TemporaryDirectory() as cache:
        first = run(TREE, cache, fitting(family("weibull", "turbine"), family("weibull", "mice")))
        later = run(TREE, cache, fitting(family("weibull", "menarche")))
        other = run(TREE, cache, fitting(family("loglogistic", "menarche")))
    for where, fit in (("the same", first.fits[1]), ("a new", later.fits[0])):
        print(f"a Weibull of other data in {where} process compiles {fit.compiled} functions")
    report("then a first log-logistic, against a first spline, in new processes", old, other, 0.5)


def interrupt() -> None:
    """Press Ctrl-C while a first run compiles, and again while it samples."""
    for after in (4, 20):
        with tempfile.TemporaryDirectory() as cache:
            process = start(TREE, cache, [*COMMAND, "--draws", "1000000"])
            time.sleep(after)
            children, begin = process.children(recursive=True), time.perf_counter()
            process.send_signal(signal.SIGINT)
            status, seconds = process.wait(), time.perf_counter() - begin
            left = sum(child.is_running() for child in children)
        print(
            f"Ctrl-C after {after} s: status {status} in {seconds:.1f} s, with {left} of "
            f"{len(children)} other processes left",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--against", default="be840f3")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job's would ignore it.
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", given.against, "pmcstatus"], cwd=TREE)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        earlier = Path(folder)
        for checkout in (earlier, TREE):  # As pip does, so that neither run pays for it.
            subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "pmcstatus"])
        parts = {name: (warm, earlier, name, given.seeds) for name in WARM} | {
            "command": (cold, earlier, "the README's command", COMMAND, 0.6),
            "waning": (cold, earlier, "waning and maternal antibodies", fitting((WANING, 0)), 0.5),
            "families": (families, earlier),
            "interrupt": (interrupt,),
        }
        for part in given.parts or parts:
            measure, *arguments = parts[part]
            measure(*arguments)
