"""The ends of age groups written as text: "5-9", "6m-2y", "<1", "65+", "5-" and "(35,40]"."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmcstatus.base.types import Floats
from pmcstatus.data.ages import YEARS_IN
from pmcstatus.data.columns.age_groups import WrittenGroups
from pmcstatus.data.columns.numbers import (
    PLAIN_CHARACTERS,
    is_number,
    mending_advice,
    parse_numbers,
    proven_mark,
)
from pmcstatus.data.columns.table import Column

_SPELLINGS = {
    "years": r"y|yo|yrs?|years?(?: old)?|ans?|años?|anos?|anni|jahre?|jaar",
    "months": r"m|mos?|mths?|months?(?: old)?|mois|mes(?:es|i)?|monate?",
    "weeks": r"w|wks?|weeks?(?: old)?",
    "days": r"d|days?(?: old)?",
}
_UNIT = "|".join(_SPELLINGS.values())
_NUMBER = r"(?:\d+(?:[.,]\d+)*|\.\d+)(?:e[+-]?\d+)?"
_LOWER = rf"(?P<lower>{_NUMBER}) ?(?:(?P<lower_unit>{_UNIT})\.?)?"
_UPPER = rf"(?P<upper>{_NUMBER}) ?(?:(?P<upper_unit>{_UNIT})\.?)?"
_LAST_UNIT = rf" ?(?P<last_unit>{_UNIT})?"
_TO = r" ?(?:--?|to|~|_|à|a|bis) ?"
_BELOW = r"(?:<|under|below|less than|younger than) ?"
_PART = re.compile(rf"(\d+) ?({_UNIT})(?![a-z])\.?")
_COMPOUND = re.compile(rf"(?<![\d.,])(?:{_PART.pattern}(?:,| and)? ?){{1,3}}{_PART.pattern}")
_FORMS = [
    re.compile(r"(?:age[ds]?:? ?)?" + form)
    for form in (
        rf"(?P<single>){_LOWER}",
        rf"(?:>= ?|≥ ?|(?P<strict>>) ?)?{_LOWER}{_TO}(?:(?P<exact>{_BELOW})|<= ?|≤ ?)?{_UPPER}",
        rf"(?:>=|≥|(?P<strict>>)) ?{_LOWER} ?(?:,|&|and)? ?(?:<=|≤|(?P<exact><)) ?{_UPPER}",
        rf"(?P<exact>{_BELOW}){_UPPER}",
        rf"(?:<=|≤|up to) ?{_UPPER}",
        rf"{_UPPER} ?(?:and|or|&) (?:under|younger|less|below)",
        rf"{_LOWER} ?(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up)){_LAST_UNIT}",
        rf"{_LOWER} ?(?P<runs_on>--?|~){_LAST_UNIT}",
        rf"(?:>=|≥|(?P<strict>>|over|above|older than|more than)) ?{_LOWER}",
        # In brackets a lone comma parts the ends, so it cannot be a decimal mark as well.
        *(
            rf"(?:\[|(?P<exact>[(\]])) ?(?:-inf|(?P<lower>-?{number})) ?{between} ?"
            rf"(?:\+?inf|∞|(?P<upper>{number})) ?(?:\]|(?P<open_end>[)\[])){_LAST_UNIT}"
            for number, between in ((r"\d+(?:\.\d+)?(?:e[+-]?\d+)?", ","), (_NUMBER, "(?:[;-]|, )"))
        ),
    )
]


class _Label(NamedTuple):
    lower: object
    upper: object
    lower_unit: str
    upper_unit: str
    is_open: bool
    end_is_exact: bool
    start_is_strict: bool
    runs_on: bool = False  # "5-" ends where the next group begins


def parse_labels(column: Column, decimal: str | None) -> tuple[WrittenGroups, str]:
    """Return the ends of each distinct label, and their unit if the labels name one."""
    texts = [" ".join(str(x).translate(PLAIN_CHARACTERS).lower().split()) for x in column.values]
    joined = [_COMPOUND.sub(_in_last_unit, text) for text in texts]
    labels = [_parse_label(column, k, text) for k, text in enumerate(joined)]
    lowers, uppers, lower_units, upper_units, *flags = zip(*labels, strict=True)
    is_open, end_is_exact, start_is_strict, runs_on = (np.array(x, dtype=bool) for x in flags)
    bracketed = np.array([str(value).strip()[0] in "([]" for value in column.values])
    if (bracketed & end_is_exact).any():  # R's cut closes the last of [0,5) and [5,10]
        end_is_exact |= bracketed
    decimal = decimal or proven_mark(lowers + uppers)
    lower, upper = (
        parse_numbers(replace(column, values=np.array(ends, dtype=object)), decimal)
        for ends in (lowers, uppers)
    )
    lower = np.where(end_is_exact, np.maximum(lower, 0), lower)  # pandas.cut starts below 0
    lower_scale, upper_scale, unit = _scales(
        column, np.array(lower_units, object), np.array(upper_units, object), lower, upper
    )
    if joined != texts:
        to_years = YEARS_IN[unit]
        lower_scale, upper_scale, unit = lower_scale * to_years, upper_scale * to_years, "years"
    # Beside "12y 3m", a plain "12y" is exact to the month as well.
    fine = (joined != texts) & (lower == upper) & ~is_open
    lower, upper = lower * lower_scale, np.where(is_open, np.inf, upper * upper_scale)
    starts = np.append(np.unique(lower), np.inf)
    upper[runs_on] = starts[np.searchsorted(starts, lower[runs_on] + 1e-9)]
    groups = WrittenGroups(
        lower=lower,
        upper=upper,
        unit=np.where(fine, upper_scale.min(), upper_scale),
        end_is_exact=end_is_exact | runs_on,
        start_is_strict=start_is_strict,
    )
    return groups, unit


def _in_last_unit(age: re.Match[str]) -> str:
    """Write "12y 3m" as "147months", and an age with weeks or days to the nearest day."""
    numbers, units = zip(*((int(n), _unit_name(u)) for n, u in _PART.findall(age[0])), strict=True)
    sizes = [YEARS_IN[unit] for unit in units]
    if (np.diff(sizes) >= 0).any():
        return age[0]
    unit = "months" if units[-1] == "months" else "days"
    return f"{np.dot(numbers, sizes) / YEARS_IN[unit]:.0f}{unit}"


def _parse_label(column: Column, position: int, text: str) -> _Label:
    value = column.values[position]
    if is_number(value):
        return _Label(value, value, "", "", False, False, False)
    match = next((match for form in _FORMS if (match := form.fullmatch(text))), None)
    if match is None:
        column.refuse(
            position,
            'hold numbers, or age groups such as "5-9", "<1" and "65+"',
            mending_advice(value),
        )
    parts = {name: part for name, part in match.groupdict().items() if part is not None}
    lower = parts.get("lower", "0")
    upper_unit = parts.get("upper_unit") or parts.get("last_unit") or parts.get("lower_unit", "")
    return _Label(
        lower=lower,
        upper=parts.get("upper", lower),
        lower_unit=_unit_name(parts.get("lower_unit", upper_unit)),
        upper_unit=_unit_name(upper_unit),
        is_open="upper" not in parts and "single" not in parts,
        end_is_exact="exact" in parts or "open_end" in parts,
        start_is_strict="strict" in parts,
        runs_on="runs_on" in parts,
    )


def _unit_name(spelling: str) -> str:
    return next((name for name, forms in _SPELLINGS.items() if re.fullmatch(forms, spelling)), "")


def _scales(
    column: Column,
    lower_units: NDArray[np.object_],
    upper_units: NDArray[np.object_],
    lower: Floats,
    upper: Floats,
) -> tuple[Floats, Floats, str]:
    """Return the factors that bring both ends to one unit: the only one named, or else years."""
    units = {*lower_units, *upper_units} - {""}
    bare = upper_units == ""
    short = ~bare & (upper_units != "years")
    if bare.any() and short.any():
        # After "6-11m", a bare "1-4" is in years and a bare "12-23" in months.
        first = int(np.flatnonzero(bare)[np.argmin(lower[bare])])
        sizes = np.array([YEARS_IN[unit] for unit in upper_units[short]])
        last = int(np.argmax(upper[short] * sizes))
        end, size = upper[short][last], sizes[last]
        gap_if_years = lower[first] / size - end
        if -1e-9 <= gap_if_years <= (np.inf if "years" in units else 1.3):
            units.add("years")
        elif len(units) > 1 or not 0 <= lower[first] - end <= 1:
            column.refuse(first, "give a unit, as other labels do", 'write it as in "1-4y"')
    if len(units) <= 1:
        return np.ones(lower.size), np.ones(lower.size), "".join(units)
    lower_scale, upper_scale = (
        np.array([YEARS_IN[unit or "years"] for unit in end_units])
        for end_units in (lower_units, upper_units)
    )
    return lower_scale, upper_scale, "years"
