"""Prevalence by age band, crude or standardised, from any kind of fit."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from pmcstatus.base.checks import check_accuracy
from pmcstatus.base.types import Floats
from pmcstatus.comparison.bands import as_edges, band_labels
from pmcstatus.comparison.direct import direct_prevalence
from pmcstatus.comparison.fits.dispatch import as_fits
from pmcstatus.comparison.fits.protocol import Curve, Points
from pmcstatus.comparison.kinds import AnyFit
from pmcstatus.comparison.population import as_population
from pmcstatus.comparison.tables import Answer, Question, Report, Table, common_ci_prob
from pmcstatus.data.container import CurrentStatusData, check_data
from pmcstatus.model.namespace import NUMPY
from pmcstatus.model.observation import nodes_of
from pmcstatus.model.rounds import survey_rounds
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.binning import coarsen
from pmcstatus.numerics.cells import Cells, pool

_MOST_TIMES = 1024  # in one mean: four to each of the pilot's cells


def prevalence(
    fit: AnyFit | None,
    data: CurrentStatusData,
    bins: ArrayLike | None = None,
    *,
    population: Any = None,
    versus: Any = None,
    ci_prob: float | None = None,
    by: str | Sequence[str] | None = None,
    sensitivity: float = 1.0,
    specificity: float = 1.0,
) -> xr.Dataset:
    """Estimate the proportion who have had the event, overall or in bands of time.

    Parameters
    ----------
    fit : xarray.Dataset, ArviZ object, dict or None
        A frequentist result, a posterior, a result of `compare`, or a dict of fits. None gives the
        direct estimate, as R's ``svymean`` and ``svyciprop`` do.
    data : CurrentStatusData
        The data that it was fitted to.
    bins : array_like, optional
        Increasing edges of the bands [a, b). By default, one band holds everyone.
    population : pandas.Series, optional
        Head counts to standardise to, indexed by time or by age bands such as "15-19". By default
        the subjects' own times serve, with their weights.
    versus : label, optional
        A group of the fit's ``by``, against which the others are set.
    ci_prob : float, optional
        By default that of the result, or 0.95.
    by : str or list of str, optional
        The groups of the direct estimate. By default, the one column that has `versus`, if given.
    sensitivity, specificity : float
        The test's known accuracy, for which the direct estimate is corrected. A fit has its own.

    Returns
    -------
    xarray.Dataset
        ``prevalence``, ``prevalence_lower``, ``prevalence_upper`` and ``prevalence_se`` over
        ``bin``, and over the fit's methods and groups. An empty band is NaN. With `versus`, also
        ``difference`` and ``ratio`` with their limits, ``difference_se``, and for a frequentist
        fit ``pvalue``.

    Warns
    -----
    PmcstatusWarning
        If the fit has covariates, as its curve is then that of one kind of subject.

    Notes
    -----
    This is the mean of the fitted cdf, or with waning, of the chance of carrying antibodies. A
    smoother's bias is removed, and a test's errors are corrected as in the fit. The interval
    follows a survey's design. Without `population`, it includes the sampling of the times.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> data = pcs.datasets.load("menarche")
    >>> bands = pcs.prevalence(pcs.smle(data), data, [9, 12, 15, 18])
    >>> bands["prevalence"].to_series().round(1).to_dict()
    {'[9, 12)': 0.0, '[12, 15)': 0.6, '[15, 18)': 1.0}
    """
    check_data(data)
    edges, assay = as_edges(bins), Assay(*check_accuracy(sensitivity, specificity))
    labels = band_labels(None if bins is None else edges, data.time_name)
    standard = None if population is None else as_population(population, data, edges)

    def measure(question: Question) -> list[Answer]:
        return [_in_band(question, standard, *band) for band in pairwise(edges)]

    if fit is None:
        asked = Table("prevalence", labels, common_ci_prob({}, ci_prob), versus)
        table = direct_prevalence(asked, data, edges, standard, by, assay)
    elif by is not None or assay != Assay():
        raise ValueError(
            "by, sensitivity and specificity are for the direct estimate, with None as the fit; "
            "give them to the estimator when fitting"
        )
    else:
        report = Report(as_fits(fit), data, ci_prob)
        report.warn_of_covariates("the prevalence")
        table = report.tabulate("prevalence", measure, labels, versus)
    return table.assign_attrs(standardised=int(standard is not None))


def _in_band(question: Question, standard: Cells | None, first: float, last: float) -> Answer:
    curve, data = question.curve, question.curve.data
    members = _inside(data.rows, first, last)
    rows = data.rows._replace(bounds=data.bounds if curve.spreads_age_groups else None)
    rows = rows if standard is None else standard._replace(keys=None, bounds=None)
    if not (inside := _inside(rows, first, last)).any():
        return Answer()
    years = np.take(*survey_rounds(data)) if curve.fit.has_calendar else None
    points, weights = _spread(rows, inside, years, None if standard is None else data.rows.weight)
    if not question.covers(points.times, weights):
        return Answer()
    points = points._replace(times=np.clip(points.times, *curve.span))
    draws, smooth = curve.draws(points, lambda values: values @ weights), curve.smooth(points)
    expected, subjects = float(smooth @ weights), data.cells.n
    if standard is None:  # the subjects' times are a sample too
        subjects = data.rows.weight[members].sum()
        away = members * (_at_rows(data.time, years, points, smooth) - expected) / subjects
        draws = draws.with_errors(curve.group.sampling_errors(np.column_stack((away, away))))
    interval = draws.interval(question.ci_prob, partial(_wilson, curve, expected, subjects))
    estimate, lower, upper = np.clip(interval[:3], 0, 1)
    if members.any() and not curve.fit.is_parametric:
        # Smoothing carries a sharp rise into the bands beside it, whose subjects show none of it.
        lower = lower if data.status[members].any() else 0.0
        upper = upper if (data.total - data.status)[members].any() else 1.0
    return Answer(interval._replace(estimate=estimate, lower=lower, upper=upper), draws)


def _inside(rows: Cells, first: float, last: float) -> NDArray[np.bool_]:
    return (first <= rows.time) & (rows.time < last) & (rows.weight > 0)


def _spread(
    rows: Cells, inside: NDArray[np.bool_], years: Floats | None, sizes: Floats | None
) -> tuple[Points, Floats]:
    """Return the points of a mean, and weights that add up to 1.

    `years` are the subjects' survey years. With their weights as `sizes`, the rows are a standard
    population, which serves each round in proportion to its size.
    """
    parts = []
    for year in [np.nan] if years is None else np.unique(years):
        chosen, share = inside, 1.0
        if years is not None and sizes is not None:
            share = sizes[years == year].sum()
        elif years is not None and not (chosen := inside & (years == year)).any():
            continue
        cells = pool(rows.take(chosen), None if rows.bounds is None else rows.bounds[chosen])
        nodes, shares = nodes_of(NUMPY, cells.time, cells.bounds)
        weights = (cells.weight[:, None] * (1 if shares is None else shares)).ravel()
        spread = coarsen(pool(Cells.unweighted(nodes.ravel(), 0 * weights, weights)), _MOST_TIMES)
        parts.append([spread.time, np.full(spread.time.size, year), share * spread.weight])
    times, rounds, weights = np.hstack(parts)
    return Points("prevalence", times, None if years is None else rounds), weights / weights.sum()


def _at_rows(times: Floats, years: Floats | None, points: Points, values: Floats) -> Floats:
    """Read values off at the subjects' own times, each in their own round."""
    if points.survey_years is None:
        return np.interp(times, points.times, values)
    found = np.zeros(times.size)
    for year in np.unique(points.survey_years):
        own, rows = points.survey_years == year, years == year
        found[rows] = np.interp(times[rows], points.times[own], values[own])
    return found


def _wilson(
    curve: Curve, expected: float, subjects: float, mean: float, se: float, z: float
) -> tuple[float, float]:
    """Return Wilson's limits for the sample size that gives `expected` this standard error."""
    assay, n, mean = curve.assay, curve.data.cells.n, float(np.clip(mean, 0, 1))
    chance, at = assay.chance_positive(np.array([mean, expected]))
    # Where all subjects have one outcome, the terms in n leave the size at their number.
    size = (at * (1 - at) + 1 / n) / (assay.youden**2 * (se**2 + 1 / (n * subjects)))
    shrinkage = z**2 / size
    half_width = np.sqrt(shrinkage * chance * (1 - chance) + shrinkage**2 / 4)
    limits = (chance + shrinkage / 2 + np.array([-half_width, half_width])) / (1 + shrinkage)
    lower, upper = np.clip(assay.events(limits), [0, mean], [mean, 1])
    return lower, upper
