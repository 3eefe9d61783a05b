"""The calendar year in which each row was surveyed."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pmcstatus.base.checks import as_vector, check_each
from pmcstatus.base.types import Floats
from pmcstatus.data.arrays import check_length

# Narrow enough to catch two-digit years, century-month codes, day numbers and codes such as 9999.
_EARLIEST, _LATEST = 1800, 2200
YEAR_RULE = f"a date, or a year from {_EARLIEST} to {_LATEST}"


def is_year(numbers: Floats) -> NDArray[np.bool_]:
    """Mark the numbers that can be the year of a survey."""
    return (numbers >= _EARLIEST) & (numbers <= _LATEST)


def decimal_years(dates: Any) -> Floats:
    """Return each date's year and the share of it that has passed; NaN where there is no date."""
    moments = np.asarray(dates, "datetime64[s]")
    year = moments.astype("datetime64[Y]")
    start, end = (each.astype("datetime64[s]") for each in (year, year + np.timedelta64(1, "Y")))
    return 1970 + year.astype(np.float64) + (moments - start) / (end - start)


def as_survey_years(years: Any, rows: int) -> Floats:
    """Return a year for each row, from one year or date for all, or from one for each."""
    if np.ma.is_masked(years):
        raise ValueError("survey_year must have no missing values, got a masked array with gaps")
    values = np.array(years, ndmin=1)
    if (gaps := pd.isna(values)).any():
        raise ValueError(
            f"survey_year must have a value in every row, got none at position {np.argmax(gaps)}"
        )
    if values.dtype == object and all(isinstance(x, datetime.date) for x in values):
        values = np.array([pd.Timestamp(x).tz_localize(None).to_datetime64() for x in values])
    try:
        numbers = as_vector(
            "survey_year", decimal_years(values) if values.dtype.kind == "M" else values
        )
    except ValueError as error:
        raise ValueError(f"{error}; for a column's name or dates as text, use from_frame") from None
    check_each("survey_year", numbers, is_year(numbers), YEAR_RULE)
    if np.ndim(years) == 0:
        return np.full(rows, numbers[0])
    check_length("survey_year", numbers.size, rows)
    return numbers


def years_digest(years: Floats, time: Floats, *counts: NDArray[np.int64]) -> bytes:
    """Return bytes that the order and the grouping of the rows do not change."""
    mix = pd.util.hash_array
    row = mix(mix(mix(years)) + mix(time))  # sums of hashes wrap around at 2**64
    return np.array([count.astype(np.uint64) @ row for count in counts]).tobytes()
