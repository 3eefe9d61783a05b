"""An estimate's parameters and coefficients, as labelled variables."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.special import fdtrc, stdtr

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats
from pmcstatus.data.columns.names import quote_all
from pmcstatus.data.design_matrix import term_labels
from pmcstatus.frequentist.likelihood.estimate import Estimate
from pmcstatus.model.unknowns import Unknown
from pmcstatus.numerics.critical_values import critical_value
from pmcstatus.results import RATIOS

_SUFFIXES = ("", "_se", "_lower", "_upper")
_UNCONVERGED = 0.01  # of the log likelihood


def parameter_table(estimate: Estimate, ci_prob: float, by: list[str]) -> xr.Dataset:
    """Return each parameter with its profile limits. One that groups share is repeated for each."""
    coordinates, groups = estimate.coordinates, range(estimate.model.n_groups)
    rows = {
        name: [[sd, *[np.nan] * 3]] * len(groups)
        for name, sd in zip(coordinates.sd_names, estimate.best.block_sd[1:], strict=True)
    }
    for each in coordinates.unknowns:
        if each.terms is None and each.name != "coefficient":
            rows[each.name] = [_row(estimate, each, group, ci_prob) for group in groups]
    values = np.array(list(rows.values())).T
    if unfixed := [name for name, own in rows.items() if np.isnan(np.array(own)[:, 0]).any()]:
        warn(
            f"the likelihood has no finite maximum in {quote_all(unfixed, 6)}: it stays as high "
            "however far they go, as where the results are separated in time or a simpler curve "
            "fits as well. Their estimates are NaN, and the curves are those of the limit; try "
            "another family, or pymc_model, whose priors keep them finite"
        )
    elif estimate.best.gain > _UNCONVERGED:
        warn("the search for the maximum did not converge, so the fit may be wrong; simplify it")
    variables = {
        f"estimate{x}": ((*by, "parameter"), own if by else own[0])
        for x, own in zip(_SUFFIXES, values, strict=True)
    }
    return xr.Dataset(variables, {"parameter": list(rows)})


def coefficient_modes(estimate: Estimate) -> tuple[Floats, Floats]:
    """Return the coefficients for a unit of each column, and their errors' modes as rows."""
    assert estimate.model.covariates is not None
    terms, unit = estimate.coordinates.term["coefficient"], estimate.model.covariates.unit
    return estimate.errors.terms[terms] / unit, estimate.errors.coefficients[:, terms] / unit


def ratio_table(estimate: Estimate, ci_prob: float) -> xr.Dataset:
    """Return the coefficients and their ratios, and Wald's joint test of each term."""
    if (covariates := estimate.model.covariates) is None:
        return xr.Dataset()
    coefficient, modes = coefficient_modes(estimate)
    se, ratio = np.linalg.norm(modes, axis=0), RATIOS[covariates.model]
    df = np.clip(
        estimate.errors.degrees_of_freedom + np.zeros(se.size), 1, estimate.degrees_of_freedom()
    )
    margin = se * [critical_value(ci_prob, each) for each in df]
    with np.errstate(over="ignore"):  # a column in tiny units
        ratios = {
            "coefficient": coefficient,
            "coefficient_se": se,
            "coefficient_df": df,
            "pvalue": 2 * stdtr(df, -np.abs(coefficient) / se),
            ratio: np.exp(coefficient),
            f"{ratio}_lower": np.exp(coefficient - margin),
            f"{ratio}_upper": np.exp(coefficient + margin),
        }
    terms = term_labels(covariates.codings)
    parts = np.split(np.arange(se.size), np.cumsum([len(x) for x in terms.values()])[:-1])
    tests = np.array(
        [_joint_test(coefficient[x] / se[x], modes[:, x] / se[x], df[x].min()) for x in parts]
    )
    joint = np.repeat(tests, [part.size for part in parts], axis=0).T
    ratios |= dict(zip(("joint_statistic", "joint_df", "joint_pvalue"), joint, strict=True))
    variables = {name: ("covariate", values) for name, values in ratios.items()}
    return xr.Dataset(variables, {"covariate": covariates.labels})


def _joint_test(values: Floats, modes: Floats, df: float) -> tuple[float, int, float]:
    """Return Wald's statistic, its rank, and Hotelling's p value (Korn and Graubard 1990)."""
    statistic = float(values @ np.linalg.pinv(modes.T @ modes, hermitian=True) @ values)
    rank, df = values.size, min(df, 1e12)
    left = max(df - rank + 1, 1)
    return statistic, rank, fdtrc(rank, left, statistic / rank * left / (left + rank - 1))


def _row(estimate: Estimate, unknown: Unknown, group: int, ci_prob: float) -> list[float]:
    coordinates = estimate.coordinates
    term = coordinates.term[unknown.name][group if unknown.grouped else 0]
    limits, place = estimate.limits(term, ci_prob), coordinates.place[unknown.name][group]
    value, modes = estimate.with_modes(partial(coordinates.value, unknown, group))
    points = np.tile(estimate.point, (2, 1))
    points[:, place] = coordinates.offset[place] + [[each.position] for each in limits]
    lower, upper = coordinates.value(unknown, group, points)
    if any(each.is_flat for each in limits):
        return [np.nan, np.nan, lower, upper]
    return [float(value), float(np.linalg.norm(modes)), lower, upper]
