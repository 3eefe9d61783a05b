"""Rows pooled into cells whose subjects share one probability, which bounds a model's cost.

A cell's keys are its group, its survey year, and then its row of the design matrix.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.design_matrix import design_matrix, level_index
from pmcstatus.model.families import Spline
from pmcstatus.model.namespace import NUMPY
from pmcstatus.model.stages import Cohorts, Model
from pmcstatus.model.unknowns import typical_rate
from pmcstatus.numerics.binning import coarsen, nearest_cell
from pmcstatus.numerics.cells import Cells, pool
from pmcstatus.numerics.rough_curve import RoughCurve, rough_curve
from pmcstatus.numerics.spline.basis import subdivide

# Up to this many times cost little more than bins would.
_MAX_EXACT_TIMES = 200
# Shared evenly among the stretches between the default knots. So many move the cdf by under 0.002.
_MOST_BINS = 288
_MOST_TIMES = 512  # that a rough curve or a regression on a spline needs: a dozen to a knot
_MATERNAL_LIFETIMES = np.array([1.0, 3.0])  # after which 37% and 5% of those antibodies are left
_MAX_EXACT_YEARS = 36  # more are the dates of a long survey, and stand at the middle of their month
_PART_VALUES = 200_000  # in an array, which then stays in the processor's cache


def rough_curve_of(data: CurrentStatusData, from_birth: bool = False) -> RoughCurve:
    """Return that of all the data's subjects together."""
    start, end = data.time_range
    return rough_curve(coarsen(data.cells, _MOST_TIMES), 0.0 if from_birth else start, end)


def keyed_rows(model: Model, data: CurrentStatusData) -> Cells:
    """Return each row of the data as a cell."""
    years = np.asarray(data.survey_year) if model.calendar else np.zeros(data.time.size)
    columns = design_matrix(data, model.covariates.codings if model.covariates else ())
    keys = np.column_stack((level_index(data, "by", model.by), years, columns)).astype(
        float, copy=False
    )
    return data.rows._replace(keys=keys, bounds=data.bounds)


def pool_cells(
    data: CurrentStatusData, model: Model | None = None, *, exact: bool = False
) -> tuple[Cells, Integers]:
    """Add up the rows that share their keys and a time, or a narrow bin of times.

    A bin stands at its subjects' mean time. `exact` pools equal times only. Also return each
    row's cell, which is 0 for a row without weight.
    """
    rows = data.rows._replace(bounds=data.bounds) if model is None else keyed_rows(model, data)
    if model is not None and model.calendar is not None and not exact:
        years = np.asarray(rows.keys)[:, 1]
        if np.unique(years).size > _MAX_EXACT_YEARS:
            years[:] = np.minimum((np.floor(years * 12) + 0.5) / 12, years.max())
    if model is not None and model.is_spline_regression and data.bounds is None and not exact:
        # Each subject may be a cell, so they share their times instead.
        times = coarsen(data.cells, _MOST_TIMES).time
        rows = rows._replace(time=times[nearest_cell(times, rows.time)])
    return pool_with_index(rows, _slots(data, rows, _own_edges(model), exact))


def pool_with_index(rows: Cells, slots: NDArray[np.number]) -> tuple[Cells, Integers]:
    """Return the cells of `pool`, and each row's position among them."""
    labels = np.column_stack([slots] if rows.keys is None else [rows.keys, slots])
    index = _ranks(labels, rows.weight > 0)
    cells = pool(rows._replace(keys=None), index)
    if rows.keys is None:
        return cells, index
    member = np.zeros(cells.time.size, np.int64)
    member[index[rows.weight > 0]] = np.flatnonzero(rows.weight > 0)
    return cells._replace(keys=rows.keys[member]), index


def time_index(data: CurrentStatusData, cells: Cells) -> Integers:
    """Number the times, or bins, that all models of these data share, and give each cell's."""
    return _ranks(_slots(data, cells, np.empty(0), False), cells.subjects > 0)


def parts_of(model: Model, cells: Cells, draws: int) -> Iterator[tuple[int, slice]]:
    """Cut cells that are in the order of their groups into parts that are quick to evaluate."""
    keys = np.asarray(cells.keys)
    each = draws * (1 if cells.bounds is None else model.nodes * (1 + len(model.splits)))
    if model.calendar or (model.loses_antibodies and model.covariates):
        each *= 3 * len(model.steps)
    size, borders = max(_PART_VALUES // each, 1), np.flatnonzero(np.diff(keys[:, 0])) + 1
    for first, last in pairwise([0, *borders, len(keys)]):
        for start in range(first, last, size):
            yield int(keys[start, 0]), slice(start, min(start + size, last))


def cohorts_of(model: Model, cells: Cells) -> Cohorts:
    """Return the cells of one group as the stages take them in NumPy, with the known values."""
    keys, covariates = np.asarray(cells.keys), model.covariates
    columns = None if covariates is None else covariates.standardized(NUMPY, keys[:, 2:])
    known = {name: np.array(value) for name, value in model.known.items()}
    return Cohorts(NUMPY, model, known, None, columns, keys[:, 1] if model.calendar else None)


def _own_edges(model: Model | None) -> Floats:
    """Return the times near which a model's curve may change quickly."""
    if model is None:
        return np.empty(0)
    family, rate = model.family, typical_rate(model, "maternal")
    edges = family.knots if isinstance(family, Spline) else family.pieces or ()
    return np.append(edges, _MATERNAL_LIFETIMES / rate if rate else [])


def _ranks(labels: NDArray[np.number], occupied: NDArray[np.bool_]) -> Integers:
    rows = np.flatnonzero(occupied)
    varying = [column for column in labels[rows].T if np.ptp(column) > 0] or [labels[rows, 0]]
    order = np.lexsort(varying[::-1])
    index = np.zeros(len(labels), np.int64)
    index[rows[order[1:]]] = np.cumsum(np.any([np.diff(x[order]) != 0 for x in varying], axis=0))
    return index


def _slots(data: CurrentStatusData, rows: Cells, edges: Floats, exact: bool) -> NDArray[np.number]:
    """Return for each time or age group a row, which is equal for those that are pooled."""
    when = rows.time[:, None] if rows.bounds is None else rows.bounds
    if exact or data.cells.time.size <= _MAX_EXACT_TIMES:
        return when
    # The default knots' bins are only ever divided, so any model's cells add up to them.
    rough = rough_curve_of(data)
    default = rough.knots(rough.default_knot_count())
    parts, own = _MOST_BINS // (default.size - 1), np.minimum(edges, rough.end)
    borders = [subdivide(each, parts) for each in (default, np.union1d(own, default))]
    return np.searchsorted(np.union1d(*borders), when)
