"""The limits of age groups: 5-9 beside 10-14 ends at 10, and so does 5-10 beside 10-15."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmcstatus.base.types import Floats
from pmcstatus.data.ages import exact_ages

_Flags = NDArray[np.bool_]


class WrittenGroups(NamedTuple):
    """Distinct groups as written. An open group ends at infinity; a single age has equal ends."""

    lower: Floats
    upper: Floats
    unit: Floats  # what one of the upper end's own units comes to: 1/12 for "6-11m" among years
    end_is_exact: _Flags  # "<5" and "[0,5)", unlike "0-5"
    start_is_strict: _Flags  # ">64", unlike "65+"


def group_limits(
    groups: WrittenGroups,
    cite: Callable[[int], str],
    max_time: float | None,
    completed: bool | None,
) -> Floats:
    """Return the lower and upper limit of each group; `cite` quotes a group in an error."""
    lower, upper = groups.lower, groups.upper
    empty = np.where(groups.end_is_exact, lower >= upper, lower > upper)
    backwards = empty | (lower < 0) | np.isinf(lower)
    if backwards.any():
        raise ValueError(
            "time must hold age groups that run upwards from 0 or more, got "
            f"{cite(int(np.argmax(backwards)))}"
        )
    is_open = np.isinf(upper)
    if is_open.any() and max_time is None:
        raise ValueError(
            f"time must hold age groups with two ends, but {cite(int(np.argmax(is_open)))} is "
            "open; give the age at which it ends with max_time="
        )
    step = _last_digit(np.where(is_open, 0, upper) / groups.unit) * groups.unit
    extended = _find_completed(groups, step, cite, completed)
    # After a completed "60-64", ">64" starts at 65; after "6-12m", ">1y" starts at 13 months.
    lower = lower.copy()
    for k in np.flatnonzero(groups.start_is_strict & _is_among(lower, upper[extended])):
        before = extended & _is_among(upper, lower[k : k + 1])
        lower[k] += min(step[before].max(), groups.unit[k])
    upper = np.where(extended, upper + step, upper)
    if max_time is not None:
        too_late = is_open & (lower >= max_time)
        if too_late.any():
            raise ValueError(
                f"max_time must exceed the start of {cite(int(np.argmax(too_late)))}, "
                f"got {max_time:g}"
            )
        upper[is_open] = max_time
    return np.column_stack((lower, upper))


def _last_digit(ends: Floats) -> Floats:
    """Return 1 for 4, 0.1 for 4.9, 0.01 for 4.99, and 0 for an end given more finely."""
    sizes = (1.0, 0.1, 0.01)
    fits = [np.abs(ends / size - np.round(ends / size)) < 1e-7 for size in sizes]
    return np.select(fits, sizes, 0.0)


def _is_among(values: Floats, others: Floats) -> _Flags:
    return np.isin(values.round(9), others.round(9))


def _find_completed(
    groups: WrittenGroups, step: Floats, cite: Callable[[int], str], completed: bool | None
) -> _Flags:
    """Mark the groups that take in the whole of their last year, month or other unit."""
    lower, upper = groups.lower, groups.upper
    single, whole = lower == upper, step == groups.unit
    in_question = np.isfinite(upper) & ~groups.end_is_exact
    infants = np.zeros(lower.size, dtype=bool)
    if completed and not whole[single].all():
        infants = single & exact_ages(np.where(single, lower, np.floor(lower)))
    in_question &= ~infants
    if not whole[single & ~infants].all() or (single.all() and not completed):  # exact ages
        in_question &= ~single
    # Each group's neighbour shows where it ends.
    shared = in_question & ~single & _is_among(upper, lower[~groups.start_is_strict])
    gap = in_question & ~shared & (step > 0) & _is_among(upper + step, lower)
    ranges = np.unique(lower[~single] + 1j * np.minimum(upper[~single], np.finfo(float).max))
    overlapping = bool((ranges.real[1:] < ranges.imag[:-1] - 1e-9).any())
    mixed = shared.any() and (gap & ~single).any()
    if completed is not None:
        keeps_own = (shared | gap) & (mixed and not overlapping)
        return in_question & np.where(keeps_own, gap, completed)
    if overlapping and not whole[in_question].all():  # each subject's own limits
        return np.zeros(lower.size, dtype=bool)
    undecided = in_question & ~shared & ~gap
    unsettled = in_question & (mixed and overlapping)
    # The others follow the groups in their own unit, or failing those, all groups.
    extended, decided = gap.copy(), shared | gap
    if (decided & (lower >= groups.unit)).any():
        decided &= lower >= groups.unit  # infants follow their own custom, as in 0-1, 1-4, 5-9
    for unit in np.unique(groups.unit[undecided]):
        peers = groups.unit == unit
        votes = np.unique(gap[decided & peers if decided[peers].any() else decided])
        if votes.size == 1:
            extended[undecided & peers] = votes[0]
        else:
            unsettled |= undecided & peers & whole & ~single
    if unsettled.any():
        raise ValueError(
            f"time must show where each age group ends, got {cite(int(np.argmax(unsettled)))}, "
            "which the other groups do not settle; give completed=True if 5-9 means up to the "
            "10th birthday, or completed=False if it ends at 9"
        )
    return extended
