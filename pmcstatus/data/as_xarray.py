"""The rows of the data as a Dataset that netCDF can store."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr


def as_dataset(
    rows: Mapping[str, xr.Variable], design: Mapping[str, xr.Variable], covariates: pd.DataFrame
) -> xr.Dataset:
    """Return a copy of the variables, with each covariate under a name that is free."""
    variables = {name: variable.copy() for name, variable in rows.items()}
    # Without clusters too, so that no covariate is read back as a part of the design.
    taken = {"row", *design, "clusters"} if design else {"row"}
    for name, cells in covariates.items():
        key = re.sub(r"^\W|[/\x00-\x1f]", "_", name.strip()) or "_"
        while key in variables or key in taken:
            key = f"covariate_{key}"
        variables[key] = xr.Variable("row", np.array(cells))
    return xr.Dataset({**variables, **design})
