"""The command's data: a file or a data set."""

import csv
import re
from argparse import Namespace
from pathlib import Path

import pandas as pd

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


def load_population(file: str) -> pd.Series:
    """Read head counts from the second column of a text file, under the ages in its first."""
    try:
        table = pd.read_csv(
            Path(file).expanduser(), sep=None, engine="python", header=None, dtype=str,
            encoding="utf-8-sig", encoding_errors="replace",
        ).dropna(how="all")  # fmt: skip
    except (OSError, ValueError, csv.Error) as error:
        raise ValueError(f"--population must be a CSV file that can be read: {error}") from None
    counts = pd.to_numeric(table.iloc[:, -1], errors="coerce")
    body = slice(int(counts.isna().iloc[0]), None)  # after any heading
    ages, counts = table.iloc[body, 0].str.strip(), counts.iloc[body]
    if table.shape[1] != 2 or counts.empty or counts.isna().any() or ages.isna().any():
        raise ValueError(
            "--population must have two columns, ages or age bands and then head counts as plain "
            f"numbers, got {file!r}, which starts with {table.iloc[:2].to_numpy().tolist()}"
        )
    times = pd.to_numeric(ages, errors="coerce")
    return pd.Series(counts.to_numpy(), (ages if times.isna().any() else times).to_numpy())


def with_storable_name(data: CurrentStatusData, column: str) -> tuple[CurrentStatusData, str]:
    """Give a column of groups a name that netCDF, a spreadsheet and the results all accept."""
    name = re.sub(r"\W+", "_", str(column)).strip("_")[:_LONGEST_NAME] or "group"
    if name in RESERVED_NAMES:
        name = f"by_{name}"
    if name == column:
        return data, name
    covariates = data.covariates.assign(**{name: group_labels(data.covariates, column)})
    return data._replace(_covariates=covariates), name
