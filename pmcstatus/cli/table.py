"""The tables that the command prints."""

import textwrap
import unicodedata
import warnings

import numpy as np
import xarray as xr

from pmcstatus.base.alerts import collect_warnings
from pmcstatus.base.types import Floats
from pmcstatus.comparison.kinds import AnyFit
from pmcstatus.comparison.mean_time import mean_time
from pmcstatus.comparison.prevalence import prevalence
from pmcstatus.comparison.quantiles import quantiles
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.numerics.cells import Cells
from pmcstatus.plots.labels import printable
from pmcstatus.results import PREVALENCE, QUANTITIES

_MOST_NOTES = 4


def round_times(cells: Cells) -> Floats:
    """Choose some round times over the bulk of the data."""
    first, last = cells.time[0], cells.time[-1]
    bulk_end = float(cells.quantile(0.95))
    if first < bulk_end < first + (last - first) / 2:
        last = bulk_end
    if first == last:
        return cells.time
    steps = 10 ** np.floor(np.log10((last - first) / 9)) * np.array([1, 2, 5, 10])
    step = steps[steps >= (last - first) / 9.001][0]
    multiples = np.arange(np.ceil(first / step), np.floor(last / step) + 1)
    return np.array([float(f"{time:.12g}") for time in multiples * step])


def format_tables(
    curves: xr.Dataset,
    times: Floats,
    by: str | None,
    fits: dict[str, AnyFit],
    data: CurrentStatusData,
) -> str:
    """Lay out each quantity at `times`, then the quartiles and means; a column for each method."""
    with warnings.catch_warnings():
        # Nobody asked for these quartiles, and the table shows a dash.
        warnings.filterwarnings("ignore", ".*so the quantile is NaN")
        quartiles = quantiles(curves)
    with collect_warnings() as notes:  # of means that nobody asked for
        means = mean_time(fits, data, ci_prob=curves.attrs["ci_prob"])
    means = means.expand_dims(up_to=[float(f"{means.attrs['up_to']:.4g}")], axis=-1)
    overall = prevalence(fits, data, ci_prob=curves.attrs["ci_prob"])
    time_name = printable(curves["time"].attrs.get("long_name", "time"))
    level = f"({100 * curves.attrs['ci_prob']:g}% interval)"
    blocks = []
    for group in range(curves.sizes.get(by, 1)):
        if by is not None:
            by_name = curves[by].attrs.get("long_name", by)
            blocks.append(printable(f"== {by_name}: {curves[by].values[group]} =="))
        chosen = curves.isel({by: group}, missing_dims="ignore").sel(time=times)
        for name in filter(curves.__contains__, (PREVALENCE, *QUANTITIES)):
            blocks.append(_block(f"{name} {level}", chosen, name, "time", time_name))
        chosen = quartiles.isel({by: group}, missing_dims="ignore")
        blocks.append(
            _block(f"quartiles of {time_name} {level}", chosen, "quantile", "prob", "cdf")
        )
        chosen = means.isel({by: group}, missing_dims="ignore")
        blocks.append(_block(f"mean of {time_name} {level}", chosen, "mean_time", "up_to", "up to"))
        chosen = overall.isel({by: group}, missing_dims="ignore")
        blocks.append(_block(f"prevalence {level}", chosen, "prevalence", "bin", "subjects"))
    # The methods mostly agree, so the first one speaks for all.
    notes = [note for note in notes if note.startswith(f"the curve of {next(iter(fits))} ")]
    blocks += [textwrap.fill(printable(f"Mean: {note}."), 100) for note in notes[:_MOST_NOTES]]
    return "\n\n".join(blocks)


def _block(title: str, result: xr.Dataset, name: str, dim: str, heading: str) -> str:
    estimates, lowers, uppers = (result[name + end].values for end in ("", "_lower", "_upper"))
    decimals = _decimals(estimates, digits=4 if name in ("quantile", "mean_time") else 3)
    columns = [[heading, *(x if isinstance(x, str) else f"{x:.10g}" for x in result[dim].values)]]
    for method, estimator, *triple in zip(
        result["method"].values, result["estimator"].values, estimates, lowers, uppers, strict=True
    ):
        if estimator != "npmle" or name not in ("density", "hazard"):
            columns.append([method, *(_cell(row, decimals) for row in np.transpose(triple))])
    widths = [max(map(_width, column)) for column in columns]
    rows = [
        "  ".join(
            " " * (width - _width(cell)) + cell for cell, width in zip(row, widths, strict=True)
        )
        for row in zip(*columns, strict=True)
    ]
    return "\n".join([title, *rows])


def _decimals(values: Floats, digits: int) -> int:
    """Return the decimals that give the larger values about `digits` significant digits."""
    positive = values[np.isfinite(values) & (values > 0)]
    if positive.size == 0:
        return digits
    return max(digits - int(np.ceil(np.log10(np.quantile(positive, 0.75)))), 0)


def _cell(triple: Floats, decimals: int) -> str:
    estimate, lower, upper = ("-" if np.isnan(x) else f"{x:.{decimals}f}" for x in triple)
    return estimate if lower == upper == "-" else f"{estimate} ({lower}, {upper})"


def _width(text: str) -> int:
    """Count a terminal's columns, of which an East Asian character takes two."""
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)
