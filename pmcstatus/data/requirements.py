"""What a method requires of its data."""

from collections.abc import Sequence

import numpy as np

from pmcstatus.base.alerts import UninformativeDataError
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.groups import group_labels, labelled_rows


def check_informative(data: CurrentStatusData) -> None:
    """Require both outcomes and two distinct times, without which there is no curve."""
    cells = data.cells
    positives, subjects = cells.positive.sum(), int(cells.subjects.sum())
    if positives == 0 or np.all(cells.positive == cells.weight):
        outcome = "negative" if positives == 0 else "positive"
        raise UninformativeDataError(
            f"all {subjects} subjects are {outcome}, so the data do not show when the event "
            "happens; a curve needs both outcomes"
        )
    if cells.time.size < 2:
        raise UninformativeDataError(
            f"all subjects were inspected at time {cells.time[0]:g}; a curve needs at "
            f"least two distinct times (the proportion positive is {positives / cells.n:.3g})"
        )
    if data.degrees_of_freedom < 1:
        raise UninformativeDataError(
            "all subjects lie in one cluster, or in one of each stratum, which cannot show the "
            "sampling error; for clusters of several strata leave out strata=, and to describe one "
            "cluster alone leave out clusters="
        )


def refuse_design(data: CurrentStatusData, what: str, instead: str) -> None:
    """Stop a method that would ignore a survey's design."""
    if data.design is not None:
        raise ValueError(f"{what} cannot follow a survey's design ({data.design}); {instead}")


def drop_unlabelled(data: CurrentStatusData, by: str | Sequence[str] | None) -> CurrentStatusData:
    """Leave out, with a warning, the subjects who belong to no group of `by`."""
    if by is None:
        return data
    labelled = labelled_rows(group_labels(data._covariates, by), data.total)
    return data._take(labelled) if data.total[~labelled].any() else data
