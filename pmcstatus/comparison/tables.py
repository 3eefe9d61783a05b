"""A reported number for every fit and group, with its differences between groups."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from pmcstatus.base.alerts import warn
from pmcstatus.base.checks import check_probability
from pmcstatus.base.types import Floats
from pmcstatus.comparison.fits.numbers import Contrast, Numbers
from pmcstatus.comparison.fits.protocol import Curve, Fit
from pmcstatus.comparison.kinds import on_common_labels
from pmcstatus.comparison.side_by_side import merged_attrs
from pmcstatus.data.columns.names import as_text, fold, quote_all
from pmcstatus.data.container import CurrentStatusData, check_data
from pmcstatus.results import KEPT, SUFFIXES

# A curve counts as constant past its ends for this share of a mean's weight, and no more.
MOST_OUTSIDE = 0.02


class Question(NamedTuple):
    """A curve, what a warning calls it, and the probability of its intervals."""

    curve: Curve
    label: str
    ci_prob: float

    def covers(self, times: Floats, weights: Floats) -> bool:
        """Say whether the curve reaches over nearly all of a mean's times, and warn if not."""
        curve = self.curve
        first, last = curve.span if curve.spreads_age_groups else curve.data.time_range
        first, last = min(first, curve.span[0]), max(last, curve.span[1])
        if weights @ ((times < first) | (times > last)) <= MOST_OUTSIDE * weights.sum():
            return True
        warn(
            f"{self.label} is known only from time {first:.4g} to {last:.4g}, so its mean from "
            f"{times.min():.4g} to {times.max():.4g} is NaN; keep to times it covers"
        )
        return False


Measure: TypeAlias = Callable[[Question], Numbers]


class Report:
    """One fit, under the key None, or several side by side, with their curves."""

    def __init__(
        self, fits: dict[str | None, Fit], data: CurrentStatusData, ci_prob: float | None
    ) -> None:
        check_data(data)
        self.fits, self.ci_prob = fits, common_ci_prob(fits, ci_prob)
        self._curves = {method: fit.curves(data) for method, fit in fits.items()}

    @property
    def curves(self) -> list[Curve]:
        """Those of all methods and groups."""
        return [curve for curves in self._curves.values() for curve in curves]

    def warn_of_covariates(self, what: str) -> None:
        """Say that a fit with covariates speaks for one kind of subject, not for everyone."""
        for values in filter(None, (fit.attrs.get("covariates") for fit in self.fits.values())):
            warn(
                f"this is {what} among subjects with the covariates {values}; for that among all "
                "subjects, or in each group, use a fit without covariates, or with by="
            )

    def tabulate(
        self, name: str, measure: Measure, along: xr.DataArray, versus: Any = None
    ) -> xr.Dataset:
        """Return `name` with its limits, over methods, groups and the labels `along` a measure."""
        table, tables = Table(name, along, self.ci_prob, versus), {}
        for method, fit in self.fits.items():
            labels = None if fit.by is None else fit.layout[fit.by]
            table.reference(labels)
            answers = {}
            for curve in self._curves[method]:
                at, names = curve.group.position, ["the curve", *[str(method)] * bool(method)]
                names += [] if labels is None else [f"{fit.by}={np.ravel(labels)[at]}"]
                answers[at] = measure(Question(curve, " of ".join(names), self.ci_prob))
            tables[method] = table.filled(answers, labels, fit.attrs, not fit.is_bayesian)
        return stack_methods(tables)


class Table(NamedTuple):
    """What is asked for: a number's name, its labels, and the group that others are set against."""

    name: str
    along: xr.DataArray
    ci_prob: float
    versus: Any = None

    def reference(self, groups: xr.DataArray | None) -> int | None:
        """Return the position of `versus`."""
        if self.versus is None:
            return None
        if groups is None or not groups.dims:
            raise ValueError(
                f"versus needs a fit with groups, got {self.versus!r} for one without; fit with by="
            )
        if (found := find_label(groups.to_index(), self.versus)) is None:
            raise ValueError(
                f"versus must be one of the groups of {groups.name!r}, "
                f"{quote_all(groups.to_index(), 12)}, got {self.versus!r}"
            )
        return found

    def filled(
        self,
        answers: Mapping[int, Numbers],
        groups: xr.DataArray | None,
        attrs: dict[str, Any],
        has_pvalue: bool,
    ) -> xr.Dataset:
        """Label the answers, which are under their groups' positions. Other groups are NaN."""
        names, attrs = [self.name + x for x in SUFFIXES], attrs | {"ci_prob": self.ci_prob}
        size, reference = 1 if groups is None else groups.size, self.reference(groups)
        values = np.full((len(names) + len(Contrast._fields), size, self.along.size), np.nan)
        for at, own in answers.items():
            values[: len(names), at] = own.rows
            if reference is not None and reference in answers and at != reference:
                other = answers[reference]
                is_blank = np.isnan([own.rows, other.rows]).all(axis=1).any(axis=0)
                if not is_blank.all():
                    values[len(names) :, at] = np.where(is_blank, np.nan, own.versus(other))
        if groups is not None and reference is not None:
            names += Contrast._fields if has_pvalue else Contrast._fields[:-1]
            attrs["versus"] = as_text(groups.to_index()[reference])
        coords = {x.name: x.variable for x in (groups, self.along) if x is not None}
        dims = [dim for labels in coords.values() for dim in labels.dims]
        columns = values if len(dims) == 2 else values[:, 0]
        variables = {x: (dims, y) for x, y in zip(names, columns, strict=False)}
        return without_kept(xr.Dataset(variables, coords, attrs))


def without_kept(table: xr.Dataset) -> xr.Dataset:
    """Leave out the long attributes from which a fit's quantiles are read."""
    table.attrs = {key: x for key, x in table.attrs.items() if key not in (*KEPT, "group_times")}
    return table


def common_ci_prob(fits: dict[Any, Fit], ci_prob: float | None) -> float:
    """Check the probability asked for; by default it is that of the first result, or 0.95."""
    if ci_prob is None:
        own = (fit.attrs.get("ci_prob", 0.95) for fit in fits.values() if fit.fixed is not None)
        ci_prob = next(own, 0.95)
    return check_probability("ci_prob", ci_prob)


def stack_methods(tables: dict[str | None, xr.Dataset]) -> xr.Dataset:
    """Return the one table, or all of them along ``method``."""
    if None in tables:
        return tables[None]
    if len({frozenset(table.dims) for table in tables.values()}) > 1:
        raise ValueError("fits must all have the same by=, or none; pass each one apart")
    parts = on_common_labels([*tables.values()])
    table = xr.concat(parts, "method", data_vars="all", join="exact", combine_attrs="override")
    estimators = [str(part.attrs.get("method", "")) for part in parts]
    table = table.assign_coords(method=list(tables), estimator=("method", estimators))
    table.attrs = merged_attrs(tables)
    return table


def as_single(table: xr.Dataset, dim: str) -> xr.Dataset:
    """Drop a dimension of one label. Scalars keep it beside them, so that they make a table."""
    scalars = table.isel({dim: 0}, drop=True)
    return scalars if scalars.dims else scalars.assign_coords({dim: table[dim].variable})


def find_label(labels: Iterable[Any], label: Any) -> int | None:
    """Return the position of a label, which may be in any case, or a number as text."""
    parts = label if isinstance(label, tuple | list) else [label]
    wanted, texts = ", ".join(map(as_text, parts)), [*map(as_text, labels)]
    for form in (str, fold):
        found = [at for at, text in enumerate(texts) if form(text) == form(wanted)]
        if len(found) == 1:
            return found[0]
    return None
