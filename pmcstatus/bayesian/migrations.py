"""The records of formats 1 and 2, which were dictionaries, as today's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmcstatus.model.covariates import Covariates
from pmcstatus.model.families import Spline
from pmcstatus.model.record import Record
from pmcstatus.model.stages import Model

_PROVENANCE = ("n", "fingerprint", "design", "degrees_of_freedom", "design_effect")


def migrate(parts: list[dict[str, Any]], constants: Mapping[Any, Any]) -> list[Record]:
    """Convert a fit's parts. A whole model had two: its likelihood, and the spline named so."""
    is_whole = any(part["kind"] == "model" for part in parts)
    spline = next((part for part in parts if is_whole and part["name"] == "spline"), None)
    return [_record(part, spline, constants) for part in parts if part is not spline]


def _record(part: dict[str, Any], spline: Any, constants: Mapping[Any, Any]) -> Record:
    kind, own = part["kind"], spline if part["kind"] == "model" else part
    model = None
    if kind in ("model", "spline"):
        # A constant hazard was stored as the weights of a spline with two knots.
        family = Spline(tuple(own["knots"]), own["scale"], own["name"])
        covariates, options = _covariates(part, constants), part.get("rates", {})
        for name in ("sensitivity", "specificity") if kind == "model" else ():
            options[name] = part[name] or []  # The validation counts were not kept.
        model = Model(family, own["by"], covariates, None, options, tuple(part.get("steps") or [0]))
    return Record(
        kind,
        part["name"],
        model,
        {key: part[key] for key in _PROVENANCE if key in part},
        part["age_groups"],
        part["time_name"],
        tuple(part["range"]),
        part["hazard_end"],
        by=part.get("by") if kind == "cells" else None,
        priors=own.get("priors", {}),
        cells=part.get("cells", ""),
        rows=part.get("rows", ""),
        inner_layers=own.get("inner_layers", {}),
        attrs={"shape": "constant"} if part.get("shape") == "constant" else {},
        version=part["version"],
    )


def _covariates(part: dict[str, Any], constants: Mapping[Any, Any]) -> Covariates | None:
    if not part.get("covariates"):
        return None
    unit = np.asarray(constants.get("covariate_unit", np.ones(len(part["center"]))))
    return Covariates(tuple(part["covariates"]), tuple(part["center"]), tuple(unit.tolist()))
