"""How far a function of the parameters may lie from its estimate."""

from typing import NamedTuple, Self

import numpy as np

from pmcstatus.base.types import Floats

_LARGEST = 1e100  # whose square is finite


class Variation(NamedTuple):
    """A function's value, with its errors by the delta method and where that method fails.

    Attributes
    ----------
    linear : ndarray
        Its modes by the delta method, as rows.
    edges : ndarray
        Its values at fits on the edge of the confidence region, `z` standard errors away.
    is_share : bool
        Whether these hold minus the log of a share's complement. Methods return the share.
    is_positive : bool
        Whether a formula keeps it above 0, so that its log is nearly normal. Else its root is.
    """

    value: Floats
    linear: Floats
    edges: Floats
    z: float
    is_share: bool = False
    is_positive: bool = False

    @property
    def estimate(self) -> Floats:
        """The value at the maximum."""
        return self._shown(self.value)

    @property
    def modes(self) -> Floats:
        """Independent errors as rows. The edges together count as much as the furthest of them."""
        with np.errstate(all="ignore"):
            linear = self.linear * np.exp(-self.value) if self.is_share else self.linear
            if not len(self.edges):
                return linear
            changes = self._changes
            scale = np.abs(changes).max(axis=0, initial=0) / np.linalg.norm(changes, axis=0)
            return np.concatenate((linear, changes * np.nan_to_num(scale, posinf=0) / self.z))

    @property
    def se(self) -> Floats:
        """The standard error."""
        with np.errstate(over="ignore"):
            return np.linalg.norm(self.modes, axis=0) + 0 * np.sign(self.value)

    def parts(self) -> list[Self]:
        """Split it along the value's first axis."""
        return [
            self._replace(value=value, linear=self.linear[:, index], edges=self.edges[:, index])
            for index, value in enumerate(self.value)
        ]

    def moved(self, multiple: Floats | float) -> Floats:
        """Return a value of 0 or more, moved by a multiple of its standard error."""
        value, side = self.value, np.sign(multiple)
        with np.errstate(all="ignore"):
            margin = np.abs(multiple) * np.linalg.norm(self.linear, axis=0)
            if self.is_positive:
                moved = np.where(value == 0, 0, value * np.exp(side * margin / value))
            else:
                # At a value of 0 the root's error is infinite, and a plain step takes over.
                step = np.minimum(margin / (2 * np.sqrt(value) + 1e-300), np.sqrt(margin))
                moved = np.maximum(np.sqrt(value) + side * step, 0) ** 2
            if not len(self.edges):
                return self._shown(moved)
            up, down = self._changes.max(axis=0).clip(0), self._changes.min(axis=0).clip(None, 0)
            to_edge = np.where(side > 0, up, down) * multiple / self.z
            moved = self.estimate + side * np.hypot(self._shown(moved) - self.estimate, to_edge)
        return moved.clip(0, 1 if self.is_share else None)

    def draws(self, multiples: Floats) -> Floats:
        """Return a draw for each row of multiples of the modes."""
        with np.errstate(all="ignore"):
            return self.moved(np.nan_to_num(np.tensordot(multiples, self.modes, 1) / self.se))

    @property
    def _changes(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self._shown(self.edges) - self.estimate).clip(-_LARGEST, _LARGEST)

    def _shown(self, values: Floats) -> Floats:
        return -np.expm1(-values) if self.is_share else values
