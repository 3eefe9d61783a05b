"""Noticing whole ages where it matters whether they are completed or exact."""

import numpy as np

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats
from pmcstatus.data.columns.age_groups import exact_ages
from pmcstatus.data.columns.names import quote

_MOST_AGES = 1500  # 120 years in months


def warn_if_completed_matters(name: str, time: Floats, positive: Floats, total: Floats) -> None:
    """Warn if times are consecutive whole numbers, and half a unit exceeds the margin of error."""
    if time.max() > _MOST_AGES or time.max() % 1:
        return
    older = ~exact_ages(time)
    time, positive, total = time[older], positive[older], total[older]
    whole = time.astype(np.intp)
    if (whole != time).any():
        return
    subjects = np.bincount(whole, total)
    seen = np.flatnonzero(subjects)
    if seen.size < 4 or np.median(np.diff(seen)) > 1:
        return
    age, subjects = seen.astype(float), subjects[seen]
    positives = np.bincount(whole, positive)[seen]
    for level in (0.5, positives.sum() / subjects.sum()):
        if 0 < (first := _first_above(level, positives, subjects)) < age.size:
            break
    else:
        return
    if _margin(level, first, age, positives, subjects) < 0.5:
        around = slice(first - 1, first + 1)
        quantile = np.interp(level, positives[around] / subjects[around], age[around])
        what = (
            "the median" if level == 0.5 else f"the time by which {100 * level:.2g}% are positive"
        )
        warn(
            f"column {quote(name)} holds whole numbers, which were read as exact; if they are "
            f"completed years (or months), {what}, about {quantile:.1f}, is too low by half a year "
            "(or month), which is more than its margin of error. Give completed=True if so, or "
            "completed=False"
        )


def _first_above(level: float, positives: Floats, subjects: Floats) -> int:
    """Return where the isotonic proportion passes a level: the minimum of a cumulative sum."""
    return int(np.argmin(np.append(0, np.cumsum(positives - level * subjects))))


def _margin(level: float, first: int, age: Floats, positives: Floats, subjects: Floats) -> float:
    """Return a rough 95% margin for the quantile, from a straight line through the ages near it."""
    half_width = min(level, 1 - level) / 2
    start = min(_first_above(level - half_width, positives, subjects), first - 1)
    stop = max(_first_above(level + half_width, positives, subjects), first + 1)
    age, positives, subjects = age[start:stop], positives[start:stop], subjects[start:stop]
    centred = age - np.average(age, weights=subjects)
    slope = (centred @ positives) / (centred**2 @ subjects)
    return 1.96 * np.sqrt(level * (1 - level) / subjects.sum()) / slope if slope > 0 else np.inf
