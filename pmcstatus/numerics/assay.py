"""A test's accuracy: the straight line between the chance of the event and that of a positive."""

from typing import NamedTuple

from pmcstatus.base.types import Floats


class Assay(NamedTuple):
    """A test of known sensitivity and specificity."""

    sensitivity: float = 1.0
    specificity: float = 1.0

    @property
    def youden(self) -> float:
        """Youden's index: how much the event raises the chance of a positive test."""
        return self.sensitivity + self.specificity - 1

    def chance_positive(self, cdf: Floats) -> Floats:
        """Return the chance of a positive test, given that of the event."""
        return 1 - self.specificity + self.youden * cdf

    def events(self, positive: Floats, total: Floats | float = 1.0) -> Floats:
        """Return Rogan and Gladen's (1978) unbiased count of events. It may leave [0, total]."""
        return (positive - (1 - self.specificity) * total) / self.youden

    def variance(self, cdf: Floats) -> Floats:
        """Return what the test's mistakes alone add to the variance of one subject's event."""
        missed, false = (accuracy * (1 - accuracy) for accuracy in self)
        return (cdf * missed + (1 - cdf) * false) / self.youden**2
