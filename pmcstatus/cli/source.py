"""The command's data: a file or a data set."""

import re
from argparse import Namespace
from pathlib import Path

from pmcstatus.cli.arguments import READ_OPTIONS, as_flag
from pmcstatus.data import datasets
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.groups import group_labels
from pmcstatus.data.reader import read
from pmcstatus.results import RESERVED_NAMES

_LONGEST_NAME = 60


def load_source(options: Namespace) -> CurrentStatusData:
    """Read the file or load the data set. A file that bears a data set's name needs ``--time``."""
    given = {name: getattr(options, name) for name in READ_OPTIONS}
    given = {name: value for name, value in given.items() if value is not None}
    path = Path(options.source).expanduser()
    if options.source in datasets.names() and not (given and path.is_file()):
        if given:
            raise ValueError(
                f"{options.source} is a data set, whose columns are known; leave out "
                f"{', '.join(map(as_flag, given))}"
            )
        return datasets.load(options.source)
    if not path.exists():
        raise ValueError(
            f"SOURCE must be a file or one of the data sets {', '.join(datasets.names())}, got "
            f"{options.source!r}, which does not exist"
        )
    columns = given.pop("time", [])
    if len(columns) > 2:
        raise ValueError(f"--time must name one column, or a group's two ends, got {columns}")
    if not columns:
        raise ValueError(
            "a file needs --time and --status, to name its columns of times and results"
        )
    return read(path, time=columns[0] if len(columns) == 1 else tuple(columns), **given)


def with_storable_name(data: CurrentStatusData, column: str) -> tuple[CurrentStatusData, str]:
    """Give a column of groups a name that netCDF, a spreadsheet and the results all accept."""
    name = re.sub(r"\W+", "_", str(column)).strip("_")[:_LONGEST_NAME] or "group"
    if name in RESERVED_NAMES:
        name = f"by_{name}"
    if name == column:
        return data, name
    return data._replace(_covariates=group_labels(data.covariates, column).to_frame(name)), name
