"""A survey's rounds, and whether they differ."""

import numpy as np
from scipy.special import fdtrc

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats, Integers
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.numerics.design_variance import membership, residuals

_MOST_ROUNDS = 30
_LEAST_YEARS = 1.0  # Fieldwork that takes less is one round.
_TIME_BINS = 40  # at most, within which the rounds are compared
_SUBJECTS_A_BIN = 10
_LEVEL = 0.01


def survey_rounds(data: CurrentStatusData) -> tuple[Floats, Integers]:
    """Return each round's year, and each row's round. Dates are pooled by calendar year."""
    assert data.survey_year is not None
    years, weight = data.survey_year, data.rows.weight
    labels = years if np.unique(years).size <= _MOST_ROUNDS else np.floor(years)
    labels = labels if has_several_rounds(data) else np.zeros(years.size)
    present = np.unique(labels[weight > 0])
    index = np.searchsorted(present, labels).clip(0, present.size - 1)
    # Measured from a round's own year, the mean leaves a plain one as it was written.
    own = np.zeros(present.size)
    own[index[weight > 0]] = years[weight > 0]
    return own + np.bincount(index, weight * (years - own[index])) / np.bincount(
        index, weight
    ), index


def has_several_rounds(data: CurrentStatusData) -> bool:
    """Tell whether subjects were seen far enough apart to tell age from year."""
    years = data.survey_year
    return years is not None and float(np.ptp(years[data.rows.weight > 0])) >= _LEAST_YEARS


def warn_if_rounds_differ(data: CurrentStatusData, strata: Integers | None = None) -> None:
    """Compare the rounds at like ages, and within any `strata` (Cochran, Mantel and Haenszel)."""
    if not has_several_rounds(data):
        return
    (years, index), rows = survey_rounds(data), data.rows
    bins = int(np.clip(rows.n / _SUBJECTS_A_BIN, 1, _TIME_BINS))
    cell = np.searchsorted(data.cells.quantile((np.arange(1, bins) + 1e-5) / bins), rows.time)
    cell = cell if strata is None else np.unique(cell + bins * strata, return_inverse=True)[1]
    table = membership(cell, rows.weight).T @ membership(index, columns=years.size)
    weight = np.maximum(table.sum(axis=1), 1e-300)
    chance, shares = np.bincount(cell, rows.positive) / weight, table.toarray() / weight[:, None]
    contrast = np.eye(years.size)[index] - shares[cell]
    excess = (rows.positive - rows.weight * chance[cell]) @ contrast
    if data.survey is None:
        variance = rows.weight * (chance * (1 - chance) * weight / np.maximum(weight - 1, 1))[cell]
        covariance = (contrast.T * variance) @ contrast
    else:
        covariance = data.survey.covariance(residuals(chance[cell]), contrast)
    solution, _, rank, _ = np.linalg.lstsq(covariance, excess, rcond=1e-9)
    df = min(data.degrees_of_freedom, 1e9) - rank + 1
    if (
        rank
        and df > 0
        and (pvalue := fdtrc(rank, df, excess @ solution / rank * df / (df + rank - 1))) < _LEVEL
    ):
        warn(
            f"the {years.size} rounds from {years[0]:.5g} to {years[-1]:.5g} differ at like ages "
            f"(p = {pvalue:.2g}), so one curve for all of them describes none; give mle or "
            "pymc_model a calendar=, or fit each round with by="
        )
