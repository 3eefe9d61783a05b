"""Timing a call, and the least work that any estimate needs."""

import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression

Clock = Callable[[], float]


def seconds(
    action: Callable[[], object], repeats: int = 5, clock: Clock = time.perf_counter
) -> float:
    """Return the median time of a call, after one that warms it up."""
    action()
    durations = []
    for _ in range(repeats):
        begin = clock()
        action()
        durations.append(clock() - begin)
    return float(np.median(durations))


def sort_and_isotonize(times: np.ndarray, status: np.ndarray) -> None:
    """Do the least that any estimate from unsorted data must do."""
    isotonic_regression(status[np.argsort(times)])
