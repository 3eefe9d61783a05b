"""The age groups that ``to_xarray`` wrote, also after a detour through a frame or a file."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmcstatus.data.columns.request import Request
from pmcstatus.data.columns.table import Table

_ENDS = ("time_lower", "time_upper")


def with_stored_bounds(table: Table, request: Request) -> tuple[Table, Request]:
    """Take the stored ends as they are, whether the user names them or their midpoint.

    Read as a user's groups, [1, 2) and [3, 4) would be completed again, to [1, 3) and [3, 5).
    """
    frame, names = table.frame, ("time", *_ENDS)
    if request.has_two_times:
        is_named = tuple(request.time) == _ENDS
    else:
        is_named = request.time == "time" and request.completed is not False
    if not is_named or any(list(frame).count(name) != 1 for name in names):
        return table, request
    time, lower, upper = (
        pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
        for name in names
    )
    if np.isnan(lower).all() or not np.allclose(time, (lower + upper) / 2, equal_nan=True):
        return table, request
    without_midpoints = replace(table, frame=frame.drop(columns="time"), has_stored_bounds=True)
    return without_midpoints, replace(request, time=_ENDS, completed=False)
