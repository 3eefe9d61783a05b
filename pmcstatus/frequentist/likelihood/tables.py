"""An estimate's parameters and coefficients, as a result's variables."""

from functools import partial

import numpy as np
from scipy.special import fdtrc, stdtr

from pmcstatus.base.types import Floats
from pmcstatus.frequentist.likelihood.curves import Table
from pmcstatus.frequentist.likelihood.estimate import LOOSE_SD, Estimate
from pmcstatus.model.unknowns import Unknown
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.results import RATIOS

_SUFFIXES = ("", "_se", "_lower", "_upper")


def parameter_table(estimate: Estimate) -> Table:
    """Return each parameter with its profile limits. One that groups share is repeated for each."""
    coordinates, groups = estimate.coordinates, range(estimate.model.n_groups)
    rows = {
        name: [[sd, np.nan, np.nan, np.nan]] * len(groups)
        for name, sd in zip(coordinates.sd_names, estimate.best.block_sd[1:], strict=True)
    }
    for each in estimate.parameters:
        rows[each.name] = [_row(estimate, each, group) for group in groups]
    by, values = tuple(estimate.record.levels), np.array(list(rows.values())).T
    return {"parameter": (("parameter",), np.array(list(rows)))} | {
        f"estimate{suffix}": ((*by, "parameter"), own if by else own[0])
        for suffix, own in zip(_SUFFIXES, values, strict=True)
    }


def coefficient_modes(estimate: Estimate) -> tuple[Floats, Floats]:
    """Return the coefficients for a unit of each column, and their errors' modes as rows."""
    assert estimate.model.covariates is not None
    own, unit = estimate.coordinates.term["coefficient"], estimate.model.covariates.unit
    terms, modes = estimate.errors.of_coefficients
    # A sandwich sees no error where the fit leaves no residuals.
    unseen = estimate.is_loose[own] & (np.linalg.norm(modes[:, own], axis=0) < LOOSE_SD)
    return terms[own] / unit, np.vstack((modes[:, own], LOOSE_SD * np.eye(own.size)[unseen])) / unit


def ratio_table(estimate: Estimate) -> Table:
    """Return the coefficients and their ratios, and Wald's joint test of each term."""
    if (covariates := estimate.model.covariates) is None:
        return {}
    coefficient, modes = coefficient_modes(estimate)
    se, ratio = np.linalg.norm(modes, axis=0), RATIOS[covariates.model]
    terms, most = covariates.columns_of_terms, estimate.degrees_of_freedom()
    df, joint_df = np.full(se.size, most), np.full(len(terms), most)
    if adjusted := estimate.errors.by_cluster:
        df, joint_df = (
            np.clip(x, 1, most) for x in (adjusted.degrees_of_freedom, adjusted.joint_df)
        )
    margin = se * [critical_value(estimate.ci_prob, each) for each in df]
    tests = [
        _joint_test(coefficient[own] / se[own], modes[:, own] / se[own], own_df)
        for own, own_df in zip(terms, joint_df, strict=True)
    ]
    statistic, rank, pvalue = np.repeat(tests, [own.size for own in terms], axis=0).T
    with np.errstate(over="ignore"):  # a column in tiny units
        columns = {
            "covariate": np.array(covariates.labels),
            "coefficient": coefficient,
            "coefficient_se": se,
            "coefficient_df": df,
            "pvalue": 2 * stdtr(df, -np.abs(coefficient) / se),
            ratio: np.exp(coefficient),
            f"{ratio}_lower": np.exp(coefficient - margin),
            f"{ratio}_upper": np.exp(coefficient + margin),
            "joint_statistic": statistic,
            "joint_df": rank,
            "joint_pvalue": pvalue,
        }
    return {name: (("covariate",), values) for name, values in columns.items()}


def _joint_test(values: Floats, modes: Floats, df: float) -> tuple[float, int, float]:
    """Return Wald's statistic, its rank, and Hotelling's p value (Korn and Graubard 1990)."""
    statistic = float(values @ np.linalg.pinv(modes.T @ modes, hermitian=True) @ values)
    rank, df = values.size, min(df, 1e9)  # Beyond it, SciPy 1.16 loses digits.
    left = max(df - rank + 1, 1)
    return statistic, rank, fdtrc(rank, left, statistic / rank * left / (left + rank - 1))


def _row(estimate: Estimate, unknown: Unknown, group: int) -> list[float]:
    """Return a parameter's estimate, standard error and limits."""
    coordinates = estimate.coordinates
    term, place = coordinates.term_of(unknown, group), coordinates.place[unknown.name][group]
    positions = np.array([[each.position] for each in estimate.limits(term)])
    points = np.tile(estimate.point, (2, 1))
    points[:, place] = coordinates.offset[place] + positions
    with np.errstate(over="ignore"):
        lower, upper = coordinates.value(unknown, group, points)
    if estimate.has_no_maximum(term):
        return [np.nan, np.nan, lower, upper]
    found = estimate.variation(partial(coordinates.value, unknown, group), coordinates.group[term])
    is_unbounded = estimate.is_profiled[term] and np.isinf(positions).any()
    return [float(found.value), np.nan if is_unbounded else float(found.se), lower, upper]
