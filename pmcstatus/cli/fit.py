"""``pmcstatus fit``: read, fit, save, and report."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import pmcstatus as pcs
from pmcstatus.base.alerts import warn
from pmcstatus.base.checks import as_times, check_accuracy, check_probability
from pmcstatus.base.compile_notice import compile_notice, when_compiling
from pmcstatus.base.types import Floats
from pmcstatus.cli.arguments import METHODS, as_flag
from pmcstatus.cli.folder import check_folder, write_files
from pmcstatus.cli.formats import write_csv, write_netcdf, write_picture
from pmcstatus.cli.precompile import Precompiler
from pmcstatus.cli.source import load_source, with_storable_name
from pmcstatus.cli.table import format_tables, round_times
from pmcstatus.comparison.kinds import AnyFit
from pmcstatus.data.container import CurrentStatusData, drop_unlabelled
from pmcstatus.plots.labels import printable
from pmcstatus.results import result_times


def run_fit(options: Namespace) -> str:
    """AnyFit as the options say, write any files, and return the report."""
    check_accuracy(options.sensitivity, options.specificity)
    check_probability("--ci-prob", options.ci_prob)
    options.methods = _choose_methods(options)
    at = None if options.at is None else np.unique(as_times("--at", options.at))
    folder, source = _folder(options.out), Path(options.source).expanduser()
    if folder is not None:
        check_folder(folder, force=options.force, source=source)
    data = load_source(options)
    by = column = None if options.by is None else data.covariate_name(options.by)
    if column is not None:
        data, by = with_storable_name(drop_unlabelled(data, column), column)

    grid = result_times(data.cells, None)
    shown = round_times(data.cells) if at is None else at
    fits, posterior = _fit_all(data, np.union1d(grid, shown), by, options)
    curves = pcs.compare(fits)
    if by is not None:
        curves[by].attrs["long_name"] = column

    whole_fits = fits if posterior is None else fits | {METHODS["spline"]: posterior}
    report = [
        printable(f"{options.source}: {int(data.status.sum()):,} positive of {data.n:,} subjects"),
        format_tables(curves, shown, by, whole_fits, data),
    ]
    if posterior is not None:
        report += filter(None, [_rates(posterior, options.ci_prob), _diagnostics(posterior)])
    if folder is not None:
        writers = _writers(curves, curves.sel(time=grid if at is None else at), data, by, posterior)
        removed = write_files(folder, writers, force=options.force, source=source)
        gone = f"; removed the earlier {', '.join(removed)}" if removed else ""
        report.append(printable(f"Wrote {', '.join(writers)} in {folder}{gone}"))
    return "\n\n".join(report)


def _model_options(options: Namespace) -> dict[str, Any]:
    """Return those options, if given, that only the spline has."""
    given = {name: getattr(options, name) for name in ("waning", "maternal", "shape")}
    return {name: value for name, value in given.items() if value not in (None, "spline")}


def _choose_methods(options: Namespace) -> list[str]:
    flags = " and ".join(map(as_flag, _model_options(options)))
    methods = ["spline"] if flags and "methods_chosen" not in options else options.methods
    if flags and "spline" not in methods:
        raise ValueError(f"--methods must include spline to use {flags}, got {','.join(methods)}")
    if flags and len(methods) > 1:
        warn(f"only the spline follows {flags}; the other methods take prevalence for the cdf")
    return methods


def _folder(out: str | None) -> Path | None:
    if out == "":
        raise ValueError("--out must name a folder, got ''")
    return None if out is None else Path(out).expanduser()


def _fit_all(
    data: CurrentStatusData, times: Floats, by: str | None, options: Namespace
) -> tuple[dict[str, AnyFit], AnyFit | None]:
    """Return each method's curves, and the posterior if there is one."""
    common = {"by": by, "sensitivity": options.sensitivity, "specificity": options.specificity}
    smoothing = {"bandwidth": options.bandwidth, "rng": options.seed}
    fits, posterior, model = {}, None, common | _model_options(options)
    with closing(Precompiler(data, model)) as precompiler:
        prepare = precompiler.start if "spline" in options.methods else lambda: None
        # The quick methods come first, so that a mistake shows before the sampler starts.
        for method in [name for name in METHODS if name in options.methods and name != "spline"]:
            settings = common if method == "npmle" else common | smoothing
            with compile_notice(f"the {METHODS[method]}"), when_compiling(prepare):
                fit = getattr(pcs, method)(data, times, ci_prob=options.ci_prob, **settings)
            fits[method] = fit
        if "spline" in options.methods:
            posterior = _sample(data, model, options, precompiler)
            fits["spline"] = pcs.summarize(posterior, times, ci_prob=options.ci_prob)
    return {METHODS[method]: fits[method] for method in options.methods}, posterior


def _sample(
    data: CurrentStatusData, settings: dict[str, Any], options: Namespace, precompiler: Precompiler
) -> AnyFit:
    watched = sys.stdout.isatty() and sys.stderr.isatty()
    if sys.stderr.isatty():
        print("Loading PyMC, then sampling the spline...", file=sys.stderr)
    given = {name: getattr(options, name) for name in ("draws", "tune", "target_accept")}
    given = {name: value for name, value in given.items() if value is not None}
    model = pcs.spline_model(data, **settings)
    precompiler.wait()
    with compile_notice("the model", shown=not watched):  # With its bar, sample says so itself.
        return pcs.sample(model, random_seed=options.seed, progressbar=watched, **given)


def _rates(posterior: AnyFit, ci_prob: float) -> str:
    """List the medians and limits of any rates of fading; the hazard has its own table."""
    draws, lines = posterior["posterior"], []
    for name in filter(draws.__contains__, ("waning_rate", "maternal_rate", "maternal_share")):
        limits = np.quantile(draws[name], [0.5, (1 - ci_prob) / 2, (1 + ci_prob) / 2])
        lines.append("{}: {:.3g} ({:.3g}, {:.3g})".format(name, *limits))
    return "\n".join(lines)


def _diagnostics(posterior: AnyFit) -> str:
    found = posterior["posterior"].attrs
    return (
        f"spline: {found['divergences']} divergences, largest R-hat {found['max_rhat']:.3f}, "
        f"smallest effective sample size {found['min_ess']:.0f}"
    )


def _writers(
    curves: xr.Dataset,
    saved: xr.Dataset,
    data: CurrentStatusData,
    by: str | None,
    posterior: AnyFit | None,
) -> dict[str, Callable[[Path], object]]:
    from pmcstatus.plots.panels import MOST_GROUPS

    writers: dict[str, Callable[[Path], object]] = {
        "curves.csv": partial(write_csv, saved),
        "curves.nc": partial(write_netcdf, saved),
    }
    if curves.sizes.get(by, 1) > MOST_GROUPS:
        warn(f"the picture shows only the first {MOST_GROUPS} of {curves.sizes[by]} groups")
        curves = curves.isel({by: slice(MOST_GROUPS)})
    writers["curves.png"] = partial(write_picture, curves, data)
    if posterior is not None:
        from pmcstatus.bayesian.compat import save

        writers["posterior.nc"] = partial(save, posterior)
    return writers
