"""Proportional hazards: the covariates' coefficients as variables of the current model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pmcstatus.base.alerts import warn
from pmcstatus.base.types import Floats
from pmcstatus.data.design_matrix import Coding, term_labels
from pmcstatus.numerics.cells import Cells


class HazardRatios:
    """Coefficients for one sd of a number, or for a category, against a subject at the means.

    Attributes
    ----------
    columns : TensorVariable
        Each cell's covariates, which ``pm.set_data`` may change.
    """

    def __init__(
        self, cells: Cells, codings: list[Coding], prior: tuple[float, float], prefix: str
    ) -> None:
        labels = [label for own in term_labels(codings).values() for label in own]
        group, columns = np.split(np.asarray(cells.keys), [1], axis=1)
        self.center = np.average(columns, axis=0, weights=cells.weight)
        spread = np.sqrt(np.average((columns - self.center) ** 2, axis=0, weights=cells.weight))
        spread[spread == 0] = 1  # A column may vary only among a survey's weightless rows.
        _warn_if_collinear((columns - self.center) / spread, group[:, 0], labels)
        numeric = {coding["column"] for coding in codings if "mean" in coding}
        self._unit = np.where([label in numeric for label in labels], spread, 1.0)
        pm.modelcontext(None).add_coord("covariate", labels)
        self.coefficient = pm.Normal(f"{prefix}coefficient", *prior, dims="covariate")
        self.columns = pm.Data("status_covariates", columns, dims=("status_cell", "covariate"))

    def standardized(self, columns: Any) -> Any:
        """Return covariates in the coefficients' units."""
        return (columns - self.center) / self._unit

    def of(self, columns: Any) -> Any:
        """Return the hazard ratio of each row of covariates, as a column."""
        return pt.exp(pt.dot(self.standardized(columns), self.coefficient))[:, None]

    def report(self, coefficient: Any) -> None:
        """Add the ratios in the columns' own units."""
        log_ratio = coefficient / pm.Data("covariate_unit", self._unit, dims="covariate")
        pm.Deterministic("log_hazard_ratio", log_ratio, dims="covariate")
        pm.Deterministic("hazard_ratio", pt.exp(log_ratio), dims="covariate")


def _warn_if_collinear(standardized: Floats, group: Floats, labels: list[str]) -> None:
    within = standardized.copy()
    for level in np.unique(group):
        within[group == level] -= within[group == level].mean(axis=0)
    if np.linalg.matrix_rank(within, tol=1e-8 * np.sqrt(len(within))) < len(labels):
        warn(
            f"the covariates {labels} determine one another, or follow from the groups, so only "
            "the prior tells their hazard ratios apart; leave one out"
        )
