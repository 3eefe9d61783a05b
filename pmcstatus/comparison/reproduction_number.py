"""The basic reproduction number and the immunity threshold, from any kind of fit."""

from functools import partial
from typing import TypeAlias

import numpy as np
import xarray as xr

from pmcstatus.base.alerts import warn
from pmcstatus.base.checks import check_option, check_positive
from pmcstatus.base.types import Floats
from pmcstatus.comparison.bands import nodes_between, panel_edges
from pmcstatus.comparison.fits.dispatch import as_fits
from pmcstatus.comparison.fits.draws import Interval, between
from pmcstatus.comparison.fits.protocol import Points
from pmcstatus.comparison.kinds import AnyFit
from pmcstatus.comparison.tables import Answer, Question, Report, as_single
from pmcstatus.data.container import CurrentStatusData

_LIFETIMES = 20  # to which exponential mortality is followed: two in a billion live longer
_MATTERS = 1.1  # the largest R0 that the ages beyond the data allow, over the smallest
_PAST_THE_DATA = (
    "past the oldest subject, a parametric fit follows its formula, and any other has no more "
    "infection"
)

# Under the youngest and oldest ages seen, each curve's range of R0 where that is wide.
_Doubts: TypeAlias = dict[tuple[float, float], list[str]]


def reproduction_number(
    fit: AnyFit,
    data: CurrentStatusData,
    life_expectancy: float,
    *,
    mortality: str = "fixed",
    ci_prob: float | None = None,
) -> xr.Dataset:
    """Estimate R0, and the share that must be immune for transmission to stop.

    Parameters
    ----------
    fit : xarray.Dataset, ArviZ object or dict
        A frequentist result, a posterior, a result of `compare`, or a dict of fits.
    data : CurrentStatusData
        The data that it was fitted to. Their time is age.
    life_expectancy : float
        In the unit of the data's time.
    mortality : {"fixed", "exponential"}
        All live to that age, or die at a constant rate.
    ci_prob : float, optional
        By default that of the result, or 0.95.

    Returns
    -------
    xarray.Dataset
        ``r0`` and ``immunity_threshold``, each with ``_lower`` and ``_upper``, over the fit's
        methods and groups. The attribute ``assumes`` lists the assumptions.

    Raises
    ------
    ValueError
        If the fit has waning or calendar time, under which the formula is wrong.

    Warns
    -----
    PmcstatusWarning
        If what is assumed beyond the data's ages can move R0 by over a tenth. The interval does
        not include this.

    Notes
    -----
    With homogeneous mixing, lifelong immunity and a steady state, R0 is 1 over the share of the
    population that is susceptible, and the threshold is 1 - 1 / R0. Beyond the data, a parametric
    fit follows its formula. Any other has a constant hazard before the youngest subject, and no
    infection after the oldest, which gives the lowest R0.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> from scipy import stats
    >>> data = pcs.simulate(stats.expon(scale=10), stats.uniform(0, 75), 20_000, rng=0)
    >>> round(pcs.reproduction_number(pcs.smle(data), data, 75)["r0"].item() * 2) / 2
    7.5
    """
    life = check_positive("life_expectancy", life_expectancy)
    check_option("mortality", mortality, ("fixed", "exponential"))
    fits = as_fits(fit)
    for each in fits.values():
        if each.has_waning or each.has_calendar:
            cause = "waning: those" if each.has_waning else "calendar time: those"
            raise ValueError(
                f"R0 needs lifelong immunity and a steady state, but {each.name} has {cause} who "
                "test negative are then not the susceptible of a steady state; report the force of "
                "infection with mean_hazard"
            )
    report = Report(fits, data, ci_prob)
    report.warn_of_covariates("R0")
    if life < (median := float(data.cells.quantile(0.5))):
        warn(
            f"life_expectancy, {life:g}, is under the subjects' median time, {median:g}; give it "
            "in the unit of the data's time"
        )
    along = xr.DataArray([life], dims="life_expectancy", name="life_expectancy")
    doubts: _Doubts = {}
    table = report.tabulate("immunity_threshold", partial(_immune, life, mortality, doubts), along)
    table = table.drop_vars("immunity_threshold_se")
    for (first, last), ranges in doubts.items():
        warn(
            f"R0 rests on ages outside the data's, {first:.4g} to {last:.4g}, which the interval "
            f"does not show: it could be anything {'; '.join(ranges)}. Report the assumption with "
            f"it: {_PAST_THE_DATA}"
        )
    with np.errstate(divide="ignore"):
        r0 = {str(x).replace("immunity_threshold", "r0"): 1 / (1 - table[x]) for x in table}
    assumes = f"homogeneous mixing, lifelong immunity and a steady state; {_PAST_THE_DATA}"
    table = as_single(table.assign(r0)[[*r0, *table]], "life_expectancy")
    return table.assign_attrs(life_expectancy=life, mortality=mortality, assumes=assumes)


def _immune(life: float, mortality: str, doubts: _Doubts, question: Question) -> list[Answer]:
    """Return the mean prevalence over the ages of the living."""
    curve, is_fixed = question.curve, mortality == "fixed"
    edges = panel_edges(curve.data, 0, life if is_fixed else _LIFETIMES * life)
    ages, weights = nodes_between(np.union1d(edges, np.clip(curve.span, 0, edges[-1])))
    weights *= 1 if is_fixed else np.exp(-ages / life)
    weights /= weights.sum()
    points, young = Points("prevalence", np.clip(ages, *curve.span)), ages < curve.span[0]

    def mean(prevalence: Floats) -> Floats:
        early = 1 - np.maximum(1 - prevalence[..., young], 0) ** (ages[young] / curve.span[0])
        return early @ weights[young] + prevalence[..., ~young] @ weights[~young]

    draws = curve.draws(points, mean)
    interval = Interval(*np.clip(draws.interval(question.ci_prob, between(0, 1)), 0, 1))
    _note_unseen_ages(question, ages, weights, doubts)
    return [Answer(interval)]


def _note_unseen_ages(question: Question, ages: Floats, weights: Floats, doubts: _Doubts) -> None:
    """Work out R0 with the earliest and the latest infections that the data's ages allow."""
    curve, data = question.curve, question.curve.data
    seen = (data.time if data.bounds is None else data.bounds)[data.rows.weight > 0]
    first, last = float(seen.min()), float(seen.max())
    points = Points("prevalence", np.clip(np.clip(ages, first, last), *curve.span))
    susceptible = 1 - curve.smooth(points)
    lowest = 1 / (np.where(ages < first, 1, susceptible) @ weights)
    highest = 1 / (np.where(ages > last, 0, susceptible) @ weights)
    if highest > _MATTERS * lowest:
        doubt = f"from {lowest:.3g} to {highest:.3g} for {question.label}"
        doubts.setdefault((first, last), []).append(doubt)
