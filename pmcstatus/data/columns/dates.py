"""Columns of dates, and the years between two of them."""

import datetime
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pmcstatus.base.types import Floats
from pmcstatus.data.ages import DAYS_A_YEAR
from pmcstatus.data.columns.numbers import PLAIN_CHARACTERS, is_number
from pmcstatus.data.columns.table import Column

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = r"(?:,?[ t](?P<clock>\d\d?:\d\d.*))?"
_FORMS = [
    re.compile(form + _CLOCK)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:18|19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?:\.0)?",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
    )
]
_CLOCK_PARTS = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|[+-][\d:]+)?")
# What spreadsheets of several languages make of 1-4 or 10-14.
_MONTH_ABROAD = (
    rf"(?:{'|'.join(_MONTHS)}|mär|mrz|mrt|mai|mei|okt|dez|f[eé]v|avr|jui|aoû|d[ié]c"
    r"|ene|abr|ago|gen|mag|giu|lug|set|ott|out)[a-z]*\.?"
)
_DAY_AND_MONTH = re.compile(
    rf"\d\d?[-/. ]+{_MONTH_ABROAD}|{_MONTH_ABROAD}[-/ ]+\d{{1,4}}|\d\d?月\d\d?日"
)

_Fields = dict[str, Any]


def is_date(cell: object) -> bool:
    """Tell whether a cell is a whole date, or a day and month without a year."""
    if isinstance(cell, str):
        return bool(_fields(cell) or _DAY_AND_MONTH.fullmatch(cell.strip().lower()))
    return isinstance(cell, datetime.date | np.datetime64)


def years_between(origin: Column, time: Column, dayfirst: bool | None) -> Floats:
    """Return the years from each row's origin to its time."""
    start, end = map(Column.spread, (origin, time), in_days([origin, time], dayfirst))
    if (end < start).any():
        row = int(np.argmax(end < start))
        raise ValueError(
            f"time must not come before origin, got {time.values[time.codes[row]]} before "
            f"{origin.values[origin.codes[row]]} on {time.table.locate(row)}"
        )
    return (end - start) / DAYS_A_YEAR


def in_days(columns: list[Column], dayfirst: bool | None) -> list[Floats]:
    """Return the distinct dates of each column in days since 1970. All share one order."""
    parsed = [(column, _split_dates(column)) for column in map(_convert_iso, columns)]
    if dayfirst is None:
        dayfirst = _settle_order(parsed)
    return [_days(column, fields, dayfirst) for column, fields in parsed]


def _convert_iso(column: Column) -> Column:
    """Convert a column at once if it keeps to one ISO form."""
    if column.values.dtype == object and all(type(value) is str for value in column.values):
        for form in ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S"):
            with suppress(ValueError):
                dates = pd.to_datetime(column.values, format=form, cache=False)
                if not dates.hasnans and not {"now", "today"}.intersection(column.words.values()):
                    return replace(column, values=dates.to_numpy())
    return column


def _fields(cell: object) -> _Fields:
    text = str(cell).strip().lower()
    text = text if text.isascii() else text.translate(PLAIN_CHARACTERS)
    return next((match.groupdict() for form in _FORMS if (match := form.fullmatch(text))), {})


def _split_dates(column: Column) -> dict[int, _Fields]:
    """Split the values that are not dates yet into their fields, by position."""
    if column.values.dtype.kind == "M":
        return {}
    written, days_of_month = {}, []
    for k, value in enumerate(column.values):
        if isinstance(value, datetime.date | np.datetime64):
            days_of_month.append(pd.Timestamp(value).day)
            continue
        written[k] = _fields(value)
        if not written[k]:
            advice = (
                "for calendar years, century-month codes or day numbers, give their unit with "
                "time_unit="
            )
            rule = "hold dates such as 2020-03-15, 15/03/2020 or 15 Mar 2020"
            column.refuse(k, rule, advice if is_number(value) else "")
        if len(written[k]["year"]) == 2:
            column.refuse(k, "hold years of four digits", "two digits leave the century open")
    if days_of_month and max(days_of_month) <= 12:
        for k, fields in written.items():
            if "first" in fields and max(int(fields["first"]), int(fields["second"])) > 12:
                column.refuse(
                    k,
                    "not mix text with dates",
                    "a spreadsheet seems to have swapped day and month wherever it could: "
                    "import the column into it again, as text",
                )
    return written


def _settle_order(parsed: list[tuple[Column, dict[int, _Fields]]]) -> bool:
    """Tell whether the day comes first, from a value that can be read in only one way."""
    proofs: dict[bool, tuple[Column, int]] = {}
    undecided = None
    for column, written in parsed:
        for k, fields in written.items():
            first, second = int(fields.get("first", 0)), int(fields.get("second", 0))
            if (first > 12) != (second > 12):
                proofs.setdefault(first > 12, (column, k))
            elif first != second:
                undecided = undecided or (column, k)
    if len(proofs) == 2:
        (column, k), (other, position) = proofs.values()
        column.refuse(k, "keep one order of day and month", f"compare {other.cite(position)}")
    if undecided and not proofs:
        undecided[0].refuse(
            undecided[1],
            "show whether the day or the month comes first",
            "no value settles it: give dayfirst=True or dayfirst=False",
        )
    return False not in proofs


def _days(column: Column, written: dict[int, _Fields], dayfirst: bool) -> Floats:
    """Return each distinct value in days since 1970, by the clock of the place."""
    epoch = datetime.datetime(1970, 1, 1)
    if column.values.dtype.kind == "M":
        return (column.values - np.datetime64(epoch, "s")) / np.timedelta64(1, "D")
    days = np.empty(column.values.size)
    for k, value in enumerate(column.values):
        try:
            if k in written:
                moment = _assemble(written[k], dayfirst)
            else:
                moment = pd.Timestamp(value).to_pydatetime(warn=False).replace(tzinfo=None)
        except ValueError:
            order = f" with dayfirst={dayfirst}" if "first" in written.get(k, ()) else ""
            column.refuse(k, f"hold dates that exist{order}")
        days[k] = (moment - epoch) / datetime.timedelta(days=1)
    return days


def _assemble(fields: _Fields, dayfirst: bool) -> datetime.datetime:
    if "first" in fields:
        day, month = (fields["first"], fields["second"])[:: 1 if dayfirst else -1]
    else:
        day, month = fields["day"], fields["month"]
    month = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
    date = datetime.datetime(int(fields["year"]), month, int(day))
    if fields["clock"] is None:
        return date
    clock = _CLOCK_PARTS.fullmatch(fields["clock"])
    if clock is None:
        raise ValueError(fields["clock"])
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    seconds = datetime.timedelta(seconds=float(clock[3] or 0))
    return date.replace(hour=hour, minute=int(clock[2])) + seconds
