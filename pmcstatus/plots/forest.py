"""Hazard ratios or odds ratios, a row for each covariate."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from pmcstatus.comparison.kinds import AnyFit, check_fit, check_fits, is_result
from pmcstatus.comparison.ratios import has_ratios, ratios, ratios_side_by_side
from pmcstatus.plots.panels import COLOURS, MARKERS, add_legend, given_axes
from pmcstatus.plots.wording import Wording

_ROW_SHARE = 0.55  # that the methods of one covariate take up
_NARROW_RANGE, _WIDE_RANGE = 6.5, 300  # largest limit over smallest, which decides the ticks


def plot_forest(
    fits: AnyFit, ratio: str, ax: Any, labels: Mapping[Any, str] | None
) -> NDArray[Any]:
    """Draw each method's ratios with their intervals, on a logarithmic axis."""
    table = _as_table(fits, ratio)
    covariates, methods = (table[dim].values.tolist() for dim in ("covariate", "method"))
    wording = Wording(labels, "time", [ratio, *covariates, *methods])
    if ax is None:
        height = 1.3 + len(covariates) * (0.25 + 0.15 * len(methods))
        panel = plt.subplots(figsize=(5.6, height), layout="constrained")[1]
    elif given_axes(ax).size == 1:
        panel = given_axes(ax).item()
    else:
        raise ValueError(f"ax must be one Axes for {ratio}, got shape {np.shape(ax)}")

    entries: list[tuple[Artist, str]] = []
    for index, method in enumerate(methods):
        own = table.isel(method=index)
        rows = np.arange(len(covariates)) + _ROW_SHARE * ((index + 0.5) / len(methods) - 0.5)
        colour, marker = COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)]
        panel.hlines(rows, own[f"{ratio}_lower"], own[f"{ratio}_upper"], colour, linewidth=1.6)
        panel.plot(own[ratio], rows, marker, color=colour, markersize=5.5)
        if method:
            entries.append((Line2D([], [], color=colour, marker=marker), wording.text(method)))
    panel.axvline(1, color="0.4", linewidth=0.8, zorder=1)
    panel.set_yticks(range(len(covariates)), map(wording.text, covariates))
    level = f", with {100 * table.attrs['ci_prob']:g}% interval" if "ci_prob" in table.attrs else ""
    name = wording.text(ratio, ratio.replace("_", " ") + level)
    panel.set(xscale="log", xlabel=name, ylim=(len(covariates) - 0.5, -0.5))
    _style(panel)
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


def _style(panel: Any) -> None:
    low, high = panel.get_xlim()
    ticks = LogLocator(subs=(1, 2, 5) if high / low < _WIDE_RANGE else (1,), numticks=9)
    even = MaxNLocator(6, steps=(1, 2, 5, 10))  # so that one falls on 1
    panel.xaxis.set_major_locator(even if high / low < _NARROW_RANGE else ticks)
    panel.xaxis.set_minor_locator(NullLocator())
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.spines[["top", "right", "left"]].set_visible(False)
    panel.tick_params(axis="y", length=0)
    panel.grid(axis="x", color="0.92", linewidth=0.6)
    panel.set_axisbelow(True)
