"""What a method requires of its data."""

from collections.abc import Sequence

from pmcstatus.base.alerts import UninformativeDataError
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.groups import group_labels, labelled_rows


def check_informative(data: CurrentStatusData) -> None:
    """Require two distinct times, for a curve, and two clusters, for its error."""
    cells = data.cells
    if cells.time.size < 2:
        raise UninformativeDataError(
            f"all subjects were inspected at time {cells.time[0]:g}; a curve needs at least two "
            f"distinct times (the proportion positive is {cells.positive.sum() / cells.n:.3g})"
        )
    if data.degrees_of_freedom < 1:
        raise UninformativeDataError(
            "all subjects lie in one cluster, which cannot show the sampling error; to describe "
            "that cluster alone, leave out clusters="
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
