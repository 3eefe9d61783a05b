"""Hazard ratios or odds ratios, a row for each covariate."""

import json
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from numpy.typing import NDArray

from pmcstatus.base.types import Floats
from pmcstatus.comparison.fits.dispatch import as_fit
from pmcstatus.comparison.kinds import AnyFit, check_fit, check_fits, is_result
from pmcstatus.comparison.ratios import has_ratios, ratios, ratios_side_by_side
from pmcstatus.plots.panels import COLOURS, MARKERS, add_legend, given_axes
from pmcstatus.plots.wording import Wording

_ROW_SHARE = 0.75  # that the methods of one covariate take up
_NARROW_RANGE, _WIDE_RANGE = 2.5, 150  # largest limit over smallest, which decides the ticks
_MOST_TICKS = 6
_WIDEST = 1e3  # A limit beyond this ratio, or its inverse, runs off the axis.
_GREY = "0.4"


def plot_forest(
    fits: AnyFit, ratio: str, ax: Any, labels: Mapping[Any, str] | None
) -> NDArray[Any]:
    """Draw each method's ratios with their intervals and figures, on a logarithmic axis."""
    table = _as_table(fits, ratio)
    methods, estimated = (table[dim].values.tolist() for dim in ("method", "covariate"))
    covariates = _with_references(estimated, fits)
    drawn = table[[ratio, f"{ratio}_lower", f"{ratio}_upper"]].reindex(covariate=covariates)
    values = drawn.to_dataarray().transpose("method", "covariate", ...).values
    wording = Wording(labels, "time", [ratio, "reference", *covariates, *methods])
    panel = _panel(ax, ratio, height=1.1 + len(covariates) * (0.12 + 0.2 * len(methods)))
    ends = _scale(panel, values)

    entries: list[tuple[Artist, str]] = []
    for index, (method, own) in enumerate(zip(methods, values, strict=True)):
        known = np.flatnonzero(~np.isnan(own[:, 0]))
        rows = known + _ROW_SHARE * ((index + 0.5) / len(methods) - 0.5)
        colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
        estimate, lower, upper = own[known].clip(*ends).T
        panel.hlines(rows, lower, upper, colour, linewidth=1.6)
        panel.plot(estimate, rows, marker, color=colour, markersize=5.5)
        for row, figures in zip(rows, own[known], strict=True):
            _write_beside(panel, row, _in_figures(figures), colour if methods[1:] else "0.1")
        if method:
            entries.append((Line2D([], [], color=colour, marker=marker), wording.text(method)))
    for row in (k for k, name in enumerate(covariates) if name not in estimated):
        panel.plot(1, row, "o", color=_GREY, markerfacecolor="white", markersize=5.5)
        _write_beside(panel, row, wording.text("reference"), _GREY)

    panel.set_yticks(range(len(covariates)), map(wording.text, covariates))
    level = f", with {100 * table.attrs['ci_prob']:g}% interval" if "ci_prob" in table.attrs else ""
    name = wording.text(ratio, ratio.replace("_", " ") + level)
    panel.set(xlabel=name, ylim=(len(covariates) - 0.5, -0.5))
    add_legend(panel, entries, own_figure=ax is None)
    return np.array([panel])


def _as_table(fits: AnyFit, ratio: str) -> xr.Dataset:
    """Return the methods that have this ratio, over (method, covariate)."""
    table = xr.Dataset()
    if isinstance(fits, dict):
        check_fits(fits)
        levels = [fit.attrs["ci_prob"] for fit in fits.values() if is_result(fit)]
        if any(map(has_ratios, fits.values())):
            table = ratios_side_by_side(fits, [*levels, 0.95][0])
    else:
        check_fit("curves", fits)
        table = ratios(fits, 0.95) if has_ratios(fits) else table
    if ratio not in table:
        raise ValueError(
            f"curves must hold the {ratio} to plot it, got none; pass a result of regress with "
            "that model, a posterior with covariates, or a dict of such fits"
        )
    if "method" not in table.dims:
        table = table.drop_vars("method", errors="ignore").expand_dims(method=[""])
    if "covariate" not in table.dims:
        table = table.expand_dims("covariate", axis=-1)
    return table.dropna("method", how="all", subset=[ratio])


def _with_references(estimated: list[str], fits: AnyFit) -> list[str]:
    """Put each factor's reference level before its other levels."""
    each = [as_fit("fit", x).attrs for x in (fits.values() if isinstance(fits, dict) else [fits])]
    each += [own for attrs in each for own in json.loads(attrs.get("settings", "{}")).values()]
    rows = list(estimated)
    for attrs in each:
        for column, level in json.loads(attrs.get("covariates", "{}")).items():
            others = [k for k, name in enumerate(rows) if name.startswith(f"{column}[")]
            if others and f"{column}[{level}]" not in rows:
                rows.insert(others[0], f"{column}[{level}]")
    return rows


def _panel(ax: Any, ratio: str, height: float) -> Any:
    if ax is None:
        panel = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    elif given_axes(ax).size == 1:
        panel = given_axes(ax).item()
    else:
        raise ValueError(f"ax must be one Axes for {ratio}, got shape {np.shape(ax)}")
    panel.axvline(1, color=_GREY, linewidth=0.8, zorder=1)
    panel.spines[["top", "right", "left"]].set_visible(False)
    panel.tick_params(axis="y", length=0)
    panel.grid(axis="x", color="0.92", linewidth=0.6)
    panel.set_axisbelow(True)
    return panel


def _scale(panel: Any, values: Floats) -> Floats:
    """Lay out the axis with a tick at 1 and on each side of it. Return its ends."""
    shown = np.append(values[~np.isnan(values)], 1).clip(1 / _WIDEST, _WIDEST)
    low, high = shown.min(), shown.max()
    if high / low < _NARROW_RANGE:
        steps = np.outer(10.0 ** np.arange(-8, 0), (1, 2, 5)).ravel()
        ticks = 1 + steps[steps.searchsorted((high - low) / _MOST_TICKS)] * np.arange(-7, 8)
    else:
        multiples = (1, 2, 5) if high / low < _WIDE_RANGE else (1,)
        ticks = np.outer(10.0 ** np.arange(-3, 4), multiples).ravel()
    low, high = min(low, ticks[ticks < 1].max()), max(high, ticks[ticks > 1].min())
    ends = np.array([low, high]) * (high / low) ** np.array([-0.04, 0.04])
    ticks = ticks[(ends[0] <= ticks) & (ticks <= ends[1])]
    panel.set_xscale("log")
    panel.set_xticks(ticks, [f"{tick:.10g}" for tick in ticks])
    panel.xaxis.set_minor_locator(NullLocator())
    panel.set_xlim(ends)
    return ends


def _in_figures(values: Floats) -> str:
    """Write an estimate and its limits, with two decimals or as many as tell them apart."""
    width = np.nan_to_num(values[2] - values[1], nan=1).clip(1e-8, 1)
    decimals = max(2, int(np.ceil(-np.log10(width / 3))))
    texts = [f"{x:.{decimals}f}" if 0.1 <= x < 100 else f"{x:.3g}" for x in values]
    return "{} ({} to {})".format(*texts)


def _write_beside(panel: Any, row: float, text: str, colour: Any) -> None:
    place = panel.get_yaxis_transform()
    panel.text(1.02, row, text, transform=place, va="center", color=colour, fontsize="small")
