"""The warning that the data rule out the sensitivity or specificity that a fit was given."""

from pmcstatus.base.alerts import warn
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.trend import find_contradiction


def warn_if_accuracy_contradicted(cells: Cells, assay: Assay) -> None:
    """Warn if more subjects test positive, or negative, than a test of this accuracy allows."""
    if found := find_contradiction(cells, assay):
        given = getattr(assay, found.accuracy)
        result, who = (
            ("positive", "all") if found.accuracy == "sensitivity" else ("negative", "none")
        )
        warn(
            f"the data contradict {found.accuracy}={given:g}: from time {found.times[0]:.4g} to "
            f"{found.times[-1]:.4g}, {found.share:.1%} test {result}, but only {given:.1%} would "
            f"if {who} had had the event. The curve and its limits are then wrong; check the "
            f"{found.accuracy}, which for these subjects must be about {found.share:.2f} or more"
        )
