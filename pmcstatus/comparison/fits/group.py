"""One group's subjects within the whole data, and the sampling error of a sum over them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmcstatus.base.types import Floats, Integers
from pmcstatus.comparison.fits.numbers import Errors
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.groups import group_labels


class Group(NamedTuple):
    """A group's position among a fit's, its data, and where its rows lie in the whole."""

    position: int
    data: CurrentStatusData
    rows: Integers
    whole: CurrentStatusData

    def sampling_errors(self, values: Floats) -> Errors:
        """Return the errors of sums over subjects of their weight times a value.

        `values` is (number, row, outcome), negative first, and each weighted sum is about 0. In a
        survey each cluster is a mode, which all groups share (Binder 1983).
        """
        source = ("subjects", self.position) if self.data.survey is None else "clusters"
        return {source: np.column_stack([self._modes(each) for each in values])}

    def _modes(self, values: Floats) -> Floats:
        survey, design = self.data.survey, self.whole.design
        if survey is None or design is None:
            outcomes = np.column_stack((self.data.total - self.data.status, self.data.status))
            return np.sqrt([(outcomes * values**2).sum()])
        sizes, weighted = design.clusters_in_stratum, survey.weights[:, None] * values
        by_row = (survey.outcomes * weighted).sum(axis=1)
        mean, scale = np.bincount(survey.stratum, by_row, sizes.size) / sizes, sizes / (sizes - 1)
        if survey.cluster is not None:
            stratum = np.repeat(np.arange(sizes.size), sizes)
            totals = np.bincount(survey.cluster, by_row, stratum.size)
            return (totals - mean[stratum]) * np.sqrt(scale[stratum])
        # Each subject is a cluster. Those of one row and outcome make one mode, as do those of a
        # stratum who were dropped from the data.
        whole, by_outcome = self.whole, np.zeros((self.whole.time.size, 2))
        by_outcome[self.rows] = weighted
        dropped = sizes - np.bincount(design.stratum, whole.total, sizes.size)
        counts = np.append(np.column_stack((whole.total - whole.status, whole.status)), dropped)
        stratum = np.append(np.repeat(design.stratum, 2), np.arange(sizes.size))
        centred = np.append(by_outcome, np.zeros(sizes.size)) - mean[stratum]
        return centred * np.sqrt(counts * scale[stratum])


def match_groups(data: CurrentStatusData, by: str | None, labels: Any) -> list[Group]:
    """Return those of a fit's groups that have subjects; without `by`, all of them as one."""
    if by is None:
        return [Group(0, data, np.arange(data.time.size), data)]
    parts = data.split(by)
    column = group_labels(data.covariates, by)
    rows = column.groupby(column, observed=True).indices
    # Results keep as text the labels that netCDF could not store.
    keys = {str(key): key for key in parts} | {key: key for key in parts}
    found = {index: keys[label] for index, label in enumerate(pd.Index(labels)) if label in keys}
    return [Group(index, parts[key], rows[key], data) for index, key in found.items()]
