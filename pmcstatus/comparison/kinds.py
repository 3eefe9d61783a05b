"""Checking what a user passes as a fit, without loading ArviZ, and reading a result's layout."""

import json
from typing import Any, TypeAlias

import xarray as xr

# A Dataset in the result layout, or an ArviZ object, whose class depends on ArviZ's version.
AnyFit: TypeAlias = Any


def is_result(fit: AnyFit) -> bool:
    """Say whether a fit is a Dataset in the result layout, and not an ArviZ object."""
    return isinstance(fit, xr.Dataset)


def check_fit(name: str, fit: Any) -> None:
    """Require a Dataset in the result layout or an ArviZ object."""
    if is_result(fit):
        if "cdf" not in fit or "time" not in fit.coords or "draw" in fit.dims:
            raise ValueError(
                f"{name} must be a result with one cdf over time, such as smle or summarize "
                f"returns, got a Dataset of {list(fit.data_vars)} over {list(fit.dims)}"
            )
    elif not isinstance(fit, xr.DataTree) and type(fit).__name__ != "InferenceData":
        raise ValueError(
            f"{name} must be a result of npmle, smle or msle, or the ArviZ object that sample "
            f"returns, got {type(fit).__name__}"
        )
    elif "posterior" in fit and fit["posterior"].attrs.get("draws") == "bootstrap":
        raise ValueError(
            f"{name} must be the frequentist result itself, got its bootstrap draws from to_arviz, "
            "which are for ArviZ's plots"
        )


def check_fits(fits: Any) -> None:
    """Require a dictionary of fits under names."""
    if not isinstance(fits, dict) or not fits:
        found = "an empty one" if isinstance(fits, dict) else type(fits).__name__
        raise ValueError(f"fits must be a dict such as {{'SMLE': fit}}, got {found}")
    for name, fit in fits.items():
        if not isinstance(name, str):
            raise ValueError(f"the keys of fits must be text, got {name!r}")
        check_fit(f"fits[{name!r}]", fit)
        if is_result(fit) and "method" in fit.dims:
            raise ValueError(
                f"fits[{name!r}] must be one fit, got a Dataset with the dimension 'method'; "
                "pass each method apart, or rename a group column of that name"
            )


def with_time_dim(result: xr.Dataset) -> xr.Dataset:
    """Give a result selected at one time its dimension back."""
    return result if "time" in result.dims else result.expand_dims("time", axis=-1)


def curve_dims(result: xr.Dataset) -> list[str]:
    """Name the dimensions that tell one curve from another: the method and the group."""
    return [str(dim) for dim in result["cdf"].dims if dim not in ("chain", "draw", "time")]


def group_attrs(result: xr.Dataset) -> dict[str, Any]:
    """Return the attributes of a result selected to one curve, with those that are its own."""
    attrs = result.attrs
    if "settings" in attrs and "method" in result.coords and not result["method"].dims:
        attrs = json.loads(attrs["settings"]).get(result["method"].item(), attrs)
    if (by := attrs.get("by")) not in result.coords:
        return attrs
    return attrs | json.loads(attrs.get("group_times", "{}")).get(str(result[by].values), {})


def on_common_labels(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Give each part every label, in order of first appearance, where an outer join would sort."""
    for dim in dict.fromkeys(dim for part in parts for dim in part.dims if dim != "time"):
        found = (part[dim].values for part in parts if dim in part.dims)
        labels = list(dict.fromkeys(label for values in found for label in values))
        parts = [
            part.reindex({dim: labels}) if dim in part.dims else part.assign_coords({dim: labels})
            for part in parts
        ]
    return parts
