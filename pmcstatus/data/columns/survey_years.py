"""Survey years from a column of years or of dates."""

import numpy as np

from pmcstatus.base.types import Floats
from pmcstatus.data.columns.dates import in_days, is_date
from pmcstatus.data.columns.numbers import parse_numbers
from pmcstatus.data.columns.request import Request
from pmcstatus.data.columns.table import Column
from pmcstatus.data.years import YEAR_RULE, decimal_years, is_year

_CENTURY_MONTHS = (800, 1800)  # the years 1966 to 2049
_DAY_NUMBERS = (20_000, 60_000)  # the years 1954 to 2064


def parse_years(column: Column, other_dates: list[Column], request: Request) -> Floats:
    """Return each row's year, NaN where missing. `other_dates` help to tell day from month."""
    advice = ""
    if is_date(str(column.values[0])):
        dated = [other for other in other_dates if is_date(str(other.values[0]))]
        days = in_days([column, *dated], request.dayfirst)[0]
        years = decimal_years(np.round(days * 86_400).astype("datetime64[s]"))
    else:
        years = parse_numbers(column, request.decimal)
        if _CENTURY_MONTHS[0] < years.min() and years.max() < _CENTURY_MONTHS[1]:
            advice = "for century-month codes, give a column of 1900 + (code - 0.5) / 12"
        elif _DAY_NUMBERS[0] < years.min() and years.max() < _DAY_NUMBERS[1]:
            advice = "if these are a spreadsheet's day numbers, format the column as dates"
    column.require(is_year(years), f"hold {YEAR_RULE}", advice)
    return column.spread(years)
