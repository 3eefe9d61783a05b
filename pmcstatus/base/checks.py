"""Checks of arguments. Each error names the argument, the rule and the value."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmcstatus.base.limits import MAX_TIMES, check_size
from pmcstatus.base.types import Floats, Seed


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Require one of a few named options."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")


def check_flag(name: str, value: Any) -> bool:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def check_probability(name: str, value: Any) -> float:
    """Require a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1, got {value!r}")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    """Require a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}")
    return float(value)


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Require a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(value)


def check_accuracy(sensitivity: Any, specificity: Any) -> tuple[float, float]:
    """Require a known test accuracy that is better than a coin."""
    for name, value in (("sensitivity", sensitivity), ("specificity", specificity)):
        if not isinstance(value, Real) or not 0 < float(value) <= 1:
            raise ValueError(f"{name} must be a number above 0 and at most 1, got {value!r}")
    if sensitivity + specificity <= 1:
        raise ValueError(
            "sensitivity + specificity must exceed 1, or the test says nothing about the event, "
            f"got {sensitivity!r} + {specificity!r}"
        )
    return float(sensitivity), float(specificity)


def check_validation_counts(name: str, given: Any) -> Any:
    """Return counts (correct, tested) as a list, and anything but a pair as it is."""
    if not isinstance(given, tuple | list):
        return given
    whole = len(given) == 2 and all(isinstance(count, Integral) for count in given)
    if not whole or not 0 <= given[0] <= given[1] or given[1] == 0:
        raise ValueError(
            f"{name} must be a number, or whole numbers (correct, tested) with "
            f"0 <= correct <= tested and tested > 0, got {given!r}"
        )
    return [int(count) for count in given]


def check_validation(sensitivity: Any, specificity: Any) -> list[float | list[int]]:
    """Require of each a known number or validation counts, for a test better than a coin."""
    given = [
        check_validation_counts("sensitivity", sensitivity),
        check_validation_counts("specificity", specificity),
    ]
    check_accuracy(*(x[0] / x[1] if isinstance(x, list) else x for x in given))
    return [x if isinstance(x, list) else float(x) for x in given]


def as_seed(rng: Seed) -> int:
    """Return a whole-number seed, which a result can store: 0 for None, or a generator's draw."""
    if rng is None:
        return 0
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**63))
    if isinstance(rng, bool) or not isinstance(rng, Integral) or not 0 <= rng < 2**63:
        raise ValueError(
            f"rng must be a whole number in [0, 2**63), a NumPy Generator or None, got {rng!r}"
        )
    return int(rng)


def check_each(name: str, values: NDArray[Any], valid: NDArray[np.bool_], rule: str) -> None:
    """Require `valid` everywhere, and quote the first value that breaks the rule."""
    if not valid.all():
        position = int(np.argmin(valid))
        raise ValueError(f"{name} must be {rule}, got {values[position]:g} at position {position}")


def as_vector(name: str, values: ArrayLike) -> Floats:
    """Copy numbers into a one-dimensional float array."""
    kind = getattr(getattr(values, "dtype", None), "kind", "f")
    if kind in "mMc":  # NumPy would cast these without a word
        raise ValueError(f"{name} must hold real numbers, got dtype {np.asarray(values).dtype}")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} must have no missing values, got a masked array that has some")
    try:
        vector = np.array(values, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {vector.shape}")
    if vector.size == 0:
        raise ValueError(f"{name} must hold at least one value, got an empty array")
    return vector


def as_times(name: str, values: ArrayLike) -> Floats:
    """Copy finite times of 0 or more into a one-dimensional float array."""
    times = as_vector(name, values)
    check_each(name, times, np.isfinite(times) & (times >= 0), "finite and at least 0")
    return times


def as_positives(name: str, values: ArrayLike) -> Floats:
    """Copy finite numbers above 0 into a one-dimensional float array."""
    vector = as_vector(name, values)
    check_each(name, vector, np.isfinite(vector) & (vector > 0), "finite and above 0")
    return vector


def as_grid(times: ArrayLike) -> Floats:
    """Check the times at which a result is wanted; their order is kept."""
    if hasattr(times, "__len__") and getattr(times, "ndim", 1) > 0:
        length = len(times)  # type: ignore[arg-type]
        check_size("the length of times", length, MAX_TIMES, "use a coarser grid")
    return as_times("times", times)
