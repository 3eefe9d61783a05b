"""What a family must say: its parameters, its cumulative hazard, and a start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pmcstatus.base.types import Floats
from pmcstatus.model.namespace import NUMPY, Array, slope
from pmcstatus.model.parameters import Parameter
from pmcstatus.model.saving import Saved
from pmcstatus.numerics.rough_curve import RoughCurve


@dataclass(frozen=True)
class Family(Saved):
    """The distribution of the event time. Any settings are the fields of a frozen dataclass."""

    # Standard errors come from the observed information, unless the field has another custom.
    uses_expected_information = False
    has_several_peaks = False  # whether its likelihood often has; see `other_starts`

    if TYPE_CHECKING:

        @property
        def parameters(self) -> Sequence[Parameter]: ...

        @property
        def cumulative_hazard(self) -> Callable[..., Array]:
            """A method of the namespace, the time, and then the parameters in their order."""

    @property
    def name(self) -> str:
        """The word by which a user asks for it."""
        return type(self).__name__.lower()

    @property
    def pieces(self) -> tuple[float, ...] | None:
        """The times between which the hazard is constant; None if it is not."""
        return None

    def start(self, rough: RoughCurve) -> dict[str, float]:
        """Return rough values of the parameters. They also centre the default priors."""
        raise NotImplementedError

    def other_starts(self, rough: RoughCurve) -> list[dict[str, float]]:
        """Return starts towards other peaks, if the likelihood is known to have any."""
        return []

    def hazard(self, time: Floats, span: float, *parameters: Any) -> Floats:
        """Return the slope of the cumulative hazard, for data that cover a `span` of time."""
        return slope(lambda at: self.cumulative_hazard(NUMPY, at, *parameters), time, span).clip(0)
