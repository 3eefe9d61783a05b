"""The force of infection in bands of age or of years, from any kind of fit."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pmcstatus.base.alerts import warn
from pmcstatus.base.checks import check_option
from pmcstatus.comparison.bands import as_edges, band_labels, typical_gap
from pmcstatus.comparison.fits.dispatch import as_fits
from pmcstatus.comparison.fits.draws import Draws, wald
from pmcstatus.comparison.fits.protocol import Curve, Points, Quantity
from pmcstatus.comparison.kinds import AnyFit
from pmcstatus.comparison.tables import Answer, Question, Report
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.model.rounds import has_several_rounds

_MOST_OVERHANG = 0.101  # of a band, beyond the data
_MATTERS = 0.1  # of a band's rate
_NO_AGE_EFFECT = "age has no effect on the force of infection"


def mean_hazard(
    fit: AnyFit,
    data: CurrentStatusData,
    bins: ArrayLike,
    *,
    over: str = "time",
    versus: Any = None,
    ci_prob: float | None = None,
) -> xr.Dataset:
    """Estimate the mean hazard, or force of infection, in bands of age or of calendar years.

    Parameters
    ----------
    fit : xarray.Dataset, ArviZ object or dict
        A frequentist result, a posterior, a result of `compare`, or a dict of fits.
    data : CurrentStatusData
        The data that it was fitted to.
    bins : array_like
        Increasing edges of the bands [a, b). An infinite last edge stands for the end of the data.
    over : {"time", "year"}
        Whether the bands are of the data's time, or of calendar years. Years need data with
        ``survey_year``, and times in years.
    versus : label, optional
        A group of the fit's ``by``, against which the others are set, as in `prevalence`.
    ci_prob : float, optional
        By default that of the result, or 0.95.

    Returns
    -------
    xarray.Dataset
        ``mean_hazard``, ``mean_hazard_lower``, ``mean_hazard_upper`` and ``mean_hazard_se`` over
        ``bin``, and over the fit's methods and groups.

    Warns
    -----
    PmcstatusWarning
        If a band lies beyond the curve, where it is NaN. If a band starts at 0, where the curve is
        already clearly above 0. With ``over="year"``, if the fit has no ``calendar``: its hazard at
        age a is then read as that of a years before the survey, which assumes no effect of age.

    Notes
    -----
    This is the rise of the cumulative hazard over [a, b), divided by b - a. It is far better known
    than a point of the hazard. A smoother's bias is removed, and the interval follows a survey's
    design. A band from 0 holds every event before its end, so also those that the curve puts at 0.
    A band that overhangs the data by a tenth, or by one gap between times, is cut to them.
    Without a parametric family, a band that may end with nobody at risk has no upper limit.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> data = pcs.datasets.load("menarche")
    >>> rates = pcs.mean_hazard(pcs.smle(data), data, [11, 13, 15])
    >>> rates["mean_hazard"].to_series().round(1).to_dict()
    {'[11, 13)': 0.3, '[13, 15)': 1.2}
    """
    check_option("over", over, ("time", "year"))
    edges = as_edges([] if bins is None else bins)
    report = Report(as_fits(fit), data, ci_prob)
    attrs = {"over": over} | (_check_history(report, data) if over == "year" else {})
    rate = _in_years if over == "year" else _in_times

    def measure(question: Question) -> list[Answer]:
        return [rate(question, *band) for band in pairwise(edges)]

    labels = band_labels(edges, "year" if over == "year" else data.time_name)
    return report.tabulate("mean_hazard", measure, labels, versus).assign_attrs(attrs)


def _check_history(report: Report, data: CurrentStatusData) -> dict[str, str]:
    """Require fits that tell the years apart, and return what they must assume to do so."""
    if data.survey_year is None:
        raise ValueError(
            'over="year" needs the year of the survey; read the data with survey_year='
        )
    by_age = [fit for fit in report.fits.values() if not fit.has_calendar]
    if not by_age:
        return {}
    if has_several_rounds(data):
        raise ValueError(
            f'over="year" needs one round or a fit with calendar=, got rounds from '
            f"{data.survey_year.min():g} to {data.survey_year.max():g} and {by_age[0].name} without"
        )
    if any(fit.has_waning for fit in by_age):
        raise ValueError(
            'over="year" needs a fit with calendar= where antibodies wane, since the order of the '
            "years then matters"
        )
    warn(
        f"these rates by year assume that {_NO_AGE_EFFECT}: one round cannot tell age from year, "
        "so the hazard at age a is read as that of a years before the survey"
    )
    return {"assumes": _NO_AGE_EFFECT}


def _in_years(question: Question, first: float, last: float) -> Answer:
    curve, data = question.curve, question.curve.data
    assert data.survey_year is not None
    if curve.fit.has_calendar:
        oldest = data.time if data.bounds is None else data.bounds[:, 1]
        span = float((data.survey_year - oldest).min()), float(data.survey_year.max())
        band = _within(question, first, last, span, "year")
        return Answer() if band is None else _rate(question, "cumulative_yearly_hazard", *band)
    year = float(np.average(data.survey_year, weights=data.rows.weight))
    start, end = _known_times(curve)
    band = _within(question, first, last, (year - end, year - start), "year")
    return Answer() if band is None else _of_ages(question, year - band[1], year - band[0])


def _in_times(question: Question, first: float, last: float) -> Answer:
    curve = question.curve
    span = curve.span if last < np.inf else _known_times(curve)
    band = _within(question, first, last, span, "time")
    return Answer() if band is None else _of_ages(question, *band)


def _known_times(curve: Curve) -> tuple[float, float]:
    return curve.span[0], min(curve.span[1], curve.data.time_range[1])


def _within(
    question: Question, first: float, last: float, span: tuple[float, float], unit: str
) -> tuple[float, float] | None:
    """Cut a band to the span, or warn and return None if it reaches far beyond."""
    start, end = np.clip([first, last], *span)
    overhangs = np.nan_to_num([start - first, last - end], posinf=0)
    slack = max(_MOST_OVERHANG * (end - start + overhangs.sum()), typical_gap(question.curve.data))
    if start < end and overhangs.max() <= slack:
        return start, end
    warn(
        f"{question.label} is known only from {unit} {span[0]:.6g} to {span[1]:.6g}, so its rate "
        f"from {first:.6g} to {last:.6g} is NaN; keep to {unit}s it covers"
    )
    return None


def _of_ages(question: Question, first: float, last: float) -> Answer:
    curve, cells = question.curve, question.curve.data.cells
    answer = _rate(question, "cumulative_hazard", *np.clip([first, last], *curve.span))
    negative = cells.time[cells.positive < cells.weight].max(initial=-np.inf)
    slack = max(_MOST_OVERHANG * (last - first), typical_gap(curve.data))
    if curve.fit.is_parametric or last <= negative + slack:
        return answer
    # The last few may be positive by chance. By the delta method, some then survive the band.
    if first < negative and (answer.interval.upper - answer.interval.estimate) * (last - first) < 1:
        return answer
    if first < negative:
        return Answer(answer.interval._replace(upper=np.inf))
    warn(
        f"{question.label} has no negative subject after time {negative:.4g}, so its rate from "
        f"{first:.4g} to {last:.4g} is NaN: nobody is seen to be at risk"
    )
    return Answer()


def _rate(question: Question, quantity: Quantity, first: float, last: float) -> Answer:
    curve, points = question.curve, Points(quantity, np.array([first, last]))
    # Nobody has had the event before time 0, though a curve may start above 0.
    holds_0 = quantity == "cumulative_hazard" and first == 0
    slopes = np.array([0 if holds_0 else -1, 1]) / (last - first)
    rule = _on_root_scale if curve.has_formula else wald

    def rate_of(curve: Curve) -> Draws:
        draws = curve.draws(points, lambda ends: ends @ slopes)
        return replace(draws, estimate=max(draws.estimate, 0.0))  # a corrected curve may dip

    draws = rate_of(curve)
    if holds_0:
        _warn_of_events_at_0(question, points, draws.estimate)
    interval = draws.interval(question.ci_prob, rule)
    dated = curve.at_likely_dates(question.ci_prob)
    limits = [rate_of(each).interval(ci_prob, rule) for each, ci_prob in dated] or [interval]
    lower, upper = min(x.lower for x in limits), max(x.upper for x in limits)
    return Answer(interval._replace(lower=max(lower, 0.0), upper=upper), draws)


def _warn_of_events_at_0(question: Question, band: Points, rate: float) -> None:
    start, last = question.curve.draws(band, lambda ends: ends[..., 0]), band.times[1]
    if start.estimate > max(_MATTERS * rate * last, 2 * start.se):
        warn(
            f"{question.label} starts at {-np.expm1(-start.estimate):.2g}, and its rate from 0 to "
            f"{last:.4g} counts those events at time 0; to leave them out, start the band after 0"
        )


def _on_root_scale(rate: float, se: float, z: float) -> tuple[float, float]:
    """Return limits like those of a family's own hazard. Near 0, they stop leaning further."""
    margin = z * se
    if rate <= margin / 2:
        return 0.0, rate + 1.5 * margin
    return rate - margin + margin**2 / (4 * rate), rate + margin + margin**2 / (4 * rate)
