"""Prevalence by age band, crude or standardised, from any kind of fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from pmcstatus.base.checks import check_validation
from pmcstatus.base.types import Floats
from pmcstatus.comparison.bands import as_edges, band_labels
from pmcstatus.comparison.direct import direct_prevalence
from pmcstatus.comparison.fits.dispatch import as_fits
from pmcstatus.comparison.fits.numbers import Numbers
from pmcstatus.comparison.fits.protocol import Points, Statistic
from pmcstatus.comparison.kinds import AnyFit
from pmcstatus.comparison.population import as_population
from pmcstatus.comparison.tables import Question, Report, Table, common_ci_prob
from pmcstatus.data.container import CurrentStatusData, check_data
from pmcstatus.model.namespace import NUMPY
from pmcstatus.model.observation import nodes_of
from pmcstatus.model.rounds import survey_rounds
from pmcstatus.numerics.binning import coarsen
from pmcstatus.numerics.cells import Cells, pool
from pmcstatus.numerics.validation import Validation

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
    sensitivity: float | tuple[int, int] = 1.0,
    specificity: float | tuple[int, int] = 1.0,
    dispersion: str | float = "auto",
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
    sensitivity, specificity : float or (int, int)
        The test's accuracy, known or as validation counts (correct, tested), for which the direct
        estimate is corrected. A fit has its own.
    dispersion : "auto" or float
        The direct estimate's factor on binomial variances, as for `smle`. A fit has its own.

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
    edges, assay = as_edges(bins), Validation(*check_validation(sensitivity, specificity))
    labels = band_labels(None if bins is None else edges, data.time_name)
    standard = None if population is None else as_population(population, data, edges)

    if fit is None:
        asked = Table("prevalence", labels, common_ci_prob({}, ci_prob), versus)
        table = direct_prevalence(asked, data, edges, standard, by, assay, dispersion)
    elif by is not None or assay != Validation() or dispersion != "auto":
        raise ValueError(
            "by, dispersion, sensitivity and specificity are for the direct estimate, with None as "
            "the fit; give them to the estimator when fitting"
        )
    else:
        report = Report(as_fits(fit), data, ci_prob)
        report.warn_of_covariates("the prevalence")
        table = report.tabulate("prevalence", partial(_in_bands, standard, edges), labels, versus)
    return table.assign_attrs(standardised=int(standard is not None))


def _in_bands(standard: Cells | None, edges: Floats, question: Question) -> Numbers:
    curve, data = question.curve, question.curve.data
    members = np.array([_inside(data.rows, *band) for band in pairwise(edges)])
    rows = data.rows._replace(bounds=data.bounds if curve.spreads_age_groups else None)
    rows = rows if standard is None else standard._replace(keys=None, bounds=None)
    years = np.take(*survey_rounds(data)) if curve.fit.has_calendar else None
    sizes = None if standard is None else data.rows.weight
    # A first point of no weight keeps the shapes whole where no band can be given.
    spreads = [np.array([[curve.span[0]], [np.nan if years is None else years.max()], [0], [0]])]
    for index, band in enumerate(pairwise(edges)):
        if (inside := _inside(rows, *band)).any():
            spread = _spread(rows, inside, years, sizes)
            if question.covers(spread[0], spread[2]):
                spreads.append(np.vstack((spread, np.full(spread.shape[1], index))))
    times, rounds, shares, band_of = np.hstack(spreads)
    weights = shares[:, None] * (band_of[:, None] == np.arange(len(members)))
    points = Points("prevalence", np.clip(times, *curve.span), None if years is None else rounds)
    statistic = Statistic(points, lambda values: values @ weights, most=1.0)
    if standard is None:  # the subjects' times are a sample too
        smooth = curve.smooth(points)
        away = _at_rows(data.time, years, points, smooth) - (smooth @ weights)[:, None]
        away *= members / np.maximum(members @ data.rows.weight, 1e-300)[:, None]
        sampling = curve.group.sampling_errors(np.stack((away, away), axis=-1))
        statistic = statistic._replace(sampling=sampling)
    found = curve.numbers(statistic, question.ci_prob)
    if not (curve.fit.is_parametric or curve.fit.has_calendar):
        # Smoothing carries a sharp rise into the bands beside it, whose subjects show none of it.
        is_seen = members.any(axis=1)
        lower = np.where(is_seen & (members @ data.status == 0), 0.0, found.lower)
        upper = np.where(is_seen & (members @ (data.total - data.status) == 0), 1.0, found.upper)
        found = replace(found, lower=lower, upper=upper)
    return found.where(weights.any(axis=0))


def _inside(rows: Cells, first: float, last: float) -> NDArray[np.bool_]:
    return (first <= rows.time) & (rows.time < last) & (rows.weight > 0)


def _spread(
    rows: Cells, inside: NDArray[np.bool_], years: Floats | None, sizes: Floats | None
) -> Floats:
    """Return the times of a mean, their survey years, and weights that add up to 1, as rows.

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
    return np.array([times, rounds, weights / weights.sum()])


def _at_rows(times: Floats, years: Floats | None, points: Points, values: Floats) -> Floats:
    """Read values off at the subjects' own times, each in their own round."""
    found, order = np.zeros(times.size), np.argsort(points.times)
    if points.survey_years is None:
        return np.interp(times, points.times[order], values[order])
    for year in np.unique(points.survey_years):
        own, rows = order[points.survey_years[order] == year], years == year
        found[rows] = np.interp(times[rows], points.times[own], values[own])
    return found
