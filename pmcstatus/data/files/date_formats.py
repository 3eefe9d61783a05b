"""Dates and durations, which Stata, SPSS and SAS keep as numbers with a display format."""

import re
from typing import Any

import numpy as np

from pmcstatus.base.types import Floats

_DAY = 86_400
_STATA = re.compile(r"%-?(?:t([cCdwmqhy])|d)")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
# A format's name, its origin (None for a duration), and the seconds in its unit.
_SPSS = (
    (r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS", "1582-10-14", 1),
    (r"[DM]?TIME", None, 1),
)
_SAS = (
    (r"DATETIME|DATEAMPM|MDYAMPM|NLDATM|DT(DATE|MONYY)|(B|E|IS)8601D[TNZ]", "1960-01-01", 1),
    (
        r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]"
        r"|JULIAN|NLDATE|EURDF(DD|DE|MY)|(B|E|IS)8601DA",
        "1960-01-01",
        _DAY,
    ),
    (r"TIME|HHMM|TOD|TIMEAMPM|(B|E|IS)8601TM", None, 1),
)


def as_displayed(kind: str, numbers: Floats, display: str) -> Any:
    """Return dates or durations if a file of this kind displays the numbers so, and else None."""
    if kind == "Stata":
        date = _STATA.match(display)
        return None if date is None else _stata_dates(numbers, date[1] or "d")
    for name, origin, unit in _SPSS if kind == "SPSS" else _SAS:
        if re.fullmatch(rf"({name})[\d.]*", display.upper()):
            elapsed = duration(numbers, unit)
            return elapsed if origin is None else np.datetime64(origin, "ms") + elapsed
    return None


def duration(numbers: Floats, seconds: float) -> Any:
    """Return counts of a unit of so many seconds as durations, NaT where they are not finite."""
    values = numbers * (1000.0 * seconds)
    return np.where(np.isfinite(values), values.round(), np.nan).astype("timedelta64[ms]")


def _stata_dates(numbers: Floats, unit: str) -> Any:
    """Convert milliseconds, days, weeks, months, quarters or half years since 1960, or years."""
    if unit in "cCd":
        months, rest = np.zeros(numbers.size), duration(numbers, _DAY if unit == "d" else 0.001)
    elif unit == "w":  # every year has 52
        months, rest = numbers // 52 * 12, duration(numbers % 52, 7 * _DAY)
    else:
        months = (numbers - 1960) * 12 if unit == "y" else numbers * _MONTHS_IN[unit]
        rest = duration(numbers, 0)
    month = np.datetime64("1960-01") + months.astype("timedelta64[M]")
    return month.astype("datetime64[ms]") + rest
