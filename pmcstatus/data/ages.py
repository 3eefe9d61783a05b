"""Ages in completed units: a child of 4 is between the 4th and the 5th birthday."""

import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from pmcstatus.base.types import Floats

DAYS_A_YEAR = 365.25
YEARS_IN = {"years": 1.0, "months": 1 / 12, "weeks": 7 / DAYS_A_YEAR, "days": 1 / DAYS_A_YEAR}
_INFANCY = 2  # below this age, surveys in completed years often count months

# Headings are matched word by word, in lower case and without accents.
_UNITS = {
    "years": "y|yrs?|years?|ans?|annees?|anos?|anios|anni|jahren?|jahr|jaar",
    "months": "m|mn|mos?|mons?|mn?ths?|months?|mois|mes|meses|mesi|monaten?|maanden",
    "weeks": "w|wks?|weeks?|semaines?|semanas?|wochen",
    "days": "d|dys?|days?|jours?|dias?|tagen?",
}
_UNIT = "|".join(_UNITS.values())
_OTHER_UNITS = {"h", "hr", "hrs", "hour", "hours", "mins", "minutes", "decades"}
_AGE = (
    "ages?|edad|edades|idade|eta|alter|leeftijd|alder|ika|wiek|vek|yas|umur|usia|umri|tuoi|varsta|"
    "eletkor|возраст|вік|ηλικια|عمر|العمر"
)
# Names such as RIDAGEYR run words together. Only known ones count, or "dosage" would be an age.
_BEFORE = "rid|child|kid|infant|mother|mom|woman|pat|patient|pt|resp|cur|curr|current|fish|lebens"
_AFTER = rf"(?:in|en)?(?P<unit>{_UNIT})|at[a-z]+|last[a-z]*|now|child|group|grp|class|min|max"
_AGE_WORD = re.compile(rf"(?:{_BEFORE})?(?:{_AGE})(?:{_AFTER})?")
# Scripts without spaces, "years old", and the standard variables of DHS and NHANES.
_AGE_NAME = re.compile(r"年齢|年龄|年齡|月齢|月龄|\bold$|^(?:m?v 012|hv 105|h[cw] 1|ridexag[my])$")
_EXACT_WORD = re.compile(
    r"exa[ck]t\w*|precise|dec|decimal|mid|midpoint|middle|cent(?:re|er|ral)|mean|median|avg|"
    r"average|round|rounded|nearest"
)


def is_age_heading(name: str) -> bool:
    """Tell whether a column's name says that it holds ages, and not that they are exact."""
    words = _words(name)
    is_age = any(map(_AGE_WORD.fullmatch, words)) or _AGE_NAME.search(" ".join(words))
    return bool(is_age) and not is_exact_heading(name)


def is_exact_heading(name: str) -> bool:
    """Tell whether a column's name says that it holds exact times, midpoints or means."""
    return any(map(_EXACT_WORD.fullmatch, _words(name)))


def unit_in_heading(name: str) -> str | None:
    """Return the last unit of time that a column's name mentions."""
    for word in reversed(_words(name)):
        spelling = (match["unit"] or "") if (match := _AGE_WORD.fullmatch(word)) else word
        for unit, spellings in _UNITS.items():
            if re.fullmatch(spellings, spelling):
                return unit
    return None


def exact_ages(ages: Floats) -> NDArray[np.bool_]:
    """Mark the ages up to the last with a fraction, if only infants' ages have one."""
    last = ages[ages % 1 > 0].max(initial=-1)
    return ages <= (last if last < min(_INFANCY, ages.max(initial=0)) else -1)


def completed_unit(bounds: Floats | None, time_name: str) -> str | None:
    """Return the unit, such as "years", if each age group is a single completed one."""
    if bounds is None:
        return None
    lower, upper = bounds[bounds[:, 0] < bounds[:, 1]].T
    for unit, size in YEARS_IN.items():
        start = lower / size
        if lower.size and np.allclose(upper - lower, size) and np.allclose(start, start.round()):
            if size < 1:
                return unit
            is_years = is_age_heading(time_name) and _OTHER_UNITS.isdisjoint(_words(time_name))
            return unit_in_heading(time_name) or (unit if is_years else "units")
    return None


def _words(name: str) -> list[str]:
    """Split a name at punctuation, digits and the capitals of "ChildAge"."""
    plain = "".join(x for x in unicodedata.normalize("NFKD", name) if not unicodedata.combining(x))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())
