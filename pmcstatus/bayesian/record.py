"""What a fit must remember, kept where every sampler and netCDF pass it on.

Only numbers in ``pm.Data``, and their coordinates, reach an ArviZ object. So a part's settings
are JSON text that labels a one-element constant, whose value is the format's version.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pmcstatus.base.types import Floats
from pmcstatus.bayesian import compat
from pmcstatus.bayesian.migrations import migrate
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.model.record import VERSION, Kind, Record
from pmcstatus.model.stages import Model
from pmcstatus.results import RATIOS, result_times

# The draws that only our own functions read. Format 1 kept them in PyMC's group "predictions".
CURVE_GROUP = "curve_draws"
# Starts the names of the variables that a survey's likelihood sees, before the design's shift.
UNSHIFTED = "unshifted_"
_CELL_DATA = ("time", "total", "span", "group", "covariates", "year")
_SUFFIX = "_pmcstatus"


def write_record(
    kind: Kind, name: str, model: Model | None, data: CurrentStatusData, **more: Any
) -> None:
    """Note a part of the current model: its settings, and facts of the data it was built on."""
    record = Record.of(kind, pm.modelcontext(None).name_for(name), model, data, **more)
    pm.Data(name + _SUFFIX, np.array([VERSION]), dims=own_dim(name, "settings", [record.to_json()]))
    grid = result_times(data.cells, None)
    pm.Data(f"{name}_grid", grid, dims=own_dim(name, "grid_point", range(grid.size)))


def own_dim(name: str, suffix: str, labels: Any) -> str:
    """Add a dimension that belongs to one part of the current model, and return its name."""
    model = pm.modelcontext(None)
    dim = f"{model.name_for(name)}_{suffix}"
    model.add_coord(dim, labels)
    return dim


def has_records(idata: Any) -> bool:
    """Tell whether a fit's model was built with any of our parts."""
    return "constant_data" in compat.group_names(idata) and any(
        str(name).endswith(_SUFFIX) for name in compat.get_group(idata, "constant_data")
    )


def read_records(idata: Any) -> list[Record]:
    """Return the records of a fit's parts."""
    if not compat.is_arviz(idata):
        raise ValueError(
            f"idata must be what sample or pm.sample returns, got {type(idata).__name__}"
        )
    if not has_records(idata):
        raise ValueError(
            "idata must come from a model built with pymc_model, spline_model, MonotoneSpline "
            "or CurrentStatus and keep its group constant_data, got one with no trace of them"
        )
    constants = compat.get_group(idata, "constant_data")
    records, earlier = [], []
    for name, version in constants.items():
        if not str(name).endswith(_SUFFIX):
            continue
        if version.item() > VERSION:
            raise ValueError(
                f"idata must be of format {VERSION} or earlier, got {version.item()}; "
                "upgrade pmcstatus"
            )
        text = version[version.dims[0]].item()
        if version.item() == VERSION:
            records.append(Record.from_json(text))
        else:
            earlier.append(json.loads(text) | {"version": version.item()})
    return records + migrate(earlier, constants)


def records_in(groups: Mapping[str, xr.Dataset]) -> list[Record]:
    """Return the records among a fit's groups; none if its model has no part of ours."""
    idata = compat.from_groups({name: groups[name] for name in {"constant_data"} & {*groups}})
    return read_records(idata) if has_records(idata) else []


def cells_digest(name: str, constants: Mapping[Any, Any], positive: Any) -> str:
    """Return a digest of what a likelihood observes, and of all that describes its cells."""
    names = [f"{name}_{suffix}" for suffix in _CELL_DATA]
    arrays = [positive, *(constants[each] for each in names if each in constants)]
    return hashlib.sha256(b"".join(np.asarray(x, float).tobytes() for x in arrays)).hexdigest()[:16]


def has_same_cells(idata: Any, record: Record) -> bool:
    """Tell whether ``pm.observe`` and ``pm.set_data`` left a likelihood as it was built."""
    groups, name = compat.to_groups(idata), record.name
    if name not in groups.get("observed_data", ()):
        return False
    positive = groups["observed_data"][name]
    return cells_digest(name, groups["constant_data"], positive) == record.cells


def read_draws(idata: Any, group: str, name: str) -> xr.DataArray:
    """Return a variable's draws, with chain and draw as the first dimensions."""
    present = compat.group_names(idata)
    if group not in present:
        raise ValueError(f"idata must have the group {group!r}, got {present}")
    aside = "predictions" if read_records(idata)[0].version == 1 else CURVE_GROUP
    for place in [group, aside] if group == "posterior" else [group]:
        if place in present and name in (draws := compat.get_group(idata, place)):
            if not {"chain", "draw"} <= set(draws[name].dims):
                raise ValueError(
                    f"idata must keep the dimensions chain and draw, got {draws[name].dims}; "
                    "select with a list, as in sel(chain=[0])"
                )
            return draws[name].transpose("chain", "draw", ...)
    raise ValueError(f"idata's {group} must hold {name!r}; do not leave it out of var_names")


def read_values(
    idata: Any, group: str, model: Model, *, of_likelihood: bool = False
) -> list[dict[str, Floats]]:
    """Return each group's draws of a model's unknowns, with the chains joined on the first axis.

    The likelihood also needs the test's accuracy, and in a survey saw the unshifted ones.
    """
    stored = {
        x
        for name in {group, CURVE_GROUP} & {*compat.group_names(idata)}
        for x in compat.get_group(idata, name)
    }

    def read(name: str) -> Floats:
        prefix = UNSHIFTED if of_likelihood and UNSHIFTED + name in stored else ""
        return np.concatenate(read_draws(idata, group, prefix + name).values)

    accuracy = () if of_likelihood else ("sensitivity", "specificity")
    shared = {name: read(name) for name in model.shared if name not in accuracy}
    if (covariates := model.covariates) is not None:
        is_shifted = of_likelihood and f"{UNSHIFTED}coefficient" in stored
        ratio = f"log_{RATIOS[covariates.model]}"
        shared["coefficient"] = read("coefficient") if is_shifted else read(ratio) * covariates.unit
    own = {each.name: read(each.name) for each in model.grouped}
    if model.by is None:
        return [shared | own]
    if any(
        x.shape[1:2] != (model.n_groups,) or x.ndim != 2 + name.endswith("_weights")
        for name, x in own.items()
    ):
        raise ValueError(
            f"idata must keep all of the groups {model.by['levels']}; select one from the result"
        )
    return [shared | {name: x[:, k] for name, x in own.items()} for k in range(model.n_groups)]
