"""Keeping the sampler on the thin, curved ridge that huge counts at few times leave.

Such data fix some sums of the weights, along the *firm* axes, and leave the *loose* axes to the
prior. The weights are a softplus of the predictor, so a move along the loose axes disturbs those
sums. The firm coordinates are therefore measured from the ridge, in its own widths. That map is
linear at given loose coordinates, so its Jacobian is exact however roughly the ridge is found.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from pmcstatus.base.types import Floats
from pmcstatus.numerics.spline.prior import Terms

# An axis is firm if the prior gives at most this share of its precision.
_FIRM_SHARE = 0.01
# The sampler follows a ridge that bends by this many of its own widths unaided. Most surveys bend
# by 1 or less, a few wide age groups by 3, and a census by 40. Each factor of 10 beyond takes two
# Newton steps.
_HARMLESS_BEND = 2.0
_MOST_STEPS = 4  # which a census needs in order not to diverge; they double its time


class Ridge(NamedTuple):
    """The predictor at the pilot, and its moves along each loose and each firm axis.

    `sums` maps the weights to the firm coordinates, and `place` puts those among all the axes.
    """

    centre: Any
    loose: Any
    firm: Any
    sums: Any
    place: Any

    def leave(self, along: Any, steps: int) -> tuple[Any, Any]:
        """Convert coordinates from the ridge to the pilot's axes; also return the log Jacobian."""
        if steps == 0:
            return along, 0
        crest, response = self._crest(along, steps)
        across = pt.dot(along, self.place)
        along += pt.dot(self.place, crest + _divide(across, response) - across)
        return along, -pt.log(pt.abs(pt.linalg.det(response)))

    def join(self, along: Any, steps: int) -> Any:
        """Undo `leave`."""
        if steps == 0:
            return along
        crest, response = self._crest(along, steps)
        across = pt.dot(along, self.place)
        return along + pt.dot(self.place, pt.dot(response, across - crest) - across)

    def _crest(self, along: Any, steps: int) -> tuple[Any, Any]:
        """Return the firm coordinates that put the sums back, and the sums' response to those."""
        centre, loose, firm, sums, place = self
        move, slope = pt.dot(loose, along), pt.sigmoid(centre)
        target = pt.dot(sums, pt.softplus(centre) + slope * move)
        # What the prior adds to the sums' own response, which makes it 1 at the pilot.
        prior = pt.dot(place.T, place) - pt.dot(sums * slope, firm)
        predictor, crest = centre + move, pt.zeros_like(sums[:, 0])
        for _ in range(steps):
            error = pt.dot(sums, pt.softplus(predictor)) - target + pt.dot(prior, crest)
            response = pt.dot(sums * pt.sigmoid(predictor), firm) + prior
            crest -= _divide(error, response)
            predictor = centre + move + pt.dot(firm, crest)
        return crest, response


def find_ridge(
    terms: Terms, mode: Floats, axes: Floats, prior_share: Floats, information: Floats
) -> tuple[Ridge, int]:
    """Return the ridge, and the number of Newton steps that it needs: 0 for ordinary data."""
    is_firm = prior_share <= max(_FIRM_SHARE, prior_share.min())
    centre, moves = terms.offset + terms.design @ mode, terms.design @ axes
    sums = moves[:, is_firm].T @ information / np.maximum(expit(centre), np.finfo(float).tiny)
    place = np.eye(is_firm.size)[:, is_firm]
    ridge = Ridge(centre, moves * ~is_firm, moves[:, is_firm], sums, place)

    trials = np.vstack((ridge.loose.T, -ridge.loose.T))
    tangent = np.logaddexp(0, centre) + expit(centre) * trials
    bend = np.linalg.norm((np.logaddexp(0, centre + trials) - tangent) @ sums.T, axis=1).max()
    steps = 2 * np.ceil(np.log10(max(bend / _HARMLESS_BEND, 1)))
    return ridge, int(min(steps, _MOST_STEPS))


def _divide(vector: Any, matrix: Any) -> Any:
    """Solve by the inverse, which NumPy takes for many draws at once."""
    return (pt.linalg.inv(matrix) * vector).sum(axis=1)
