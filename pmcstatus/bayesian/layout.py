"""A spline's knots, groups and priors, from the data and the user's choices."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from pmcstatus.base.checks import as_times, check_count, check_option
from pmcstatus.base.limits import check_size
from pmcstatus.base.types import Floats, Integers
from pmcstatus.bayesian.fading import Rates, typical_kinetics
from pmcstatus.data.container import CurrentStatusData
from pmcstatus.data.design_matrix import Coding, code_levels, level_index
from pmcstatus.numerics.isotonic import isotonic_rows
from pmcstatus.numerics.rough_curve import RoughCurve, rough_curve
from pmcstatus.numerics.spline.antibodies import Fading, steps_over
from pmcstatus.numerics.spline.basis import areas_and_centres
from pmcstatus.numerics.spline.formula import SCALES
from pmcstatus.numerics.spline.prior import Priors, Terms, build_terms, default_priors
from pmcstatus.results import PREVALENCE, RESERVED_NAMES

_MAX_KNOTS = 200
# The next four depart from the smoothers' pilot, and were set with benchmarks/bayes_accuracy.py.
# Once few are at risk, a small change in the density is a large one in the hazard. So the wiggle
# is multiplied by 1 + (H / _FEW_AT_RISK)^2, where H is the NPMLE's cumulative hazard.
_FEW_AT_RISK = 2.0
_HIGHEST_CDF = 0.99  # keeps H finite where the NPMLE reaches 1
# With that freedom in the tail, the rest of the curve can be a little smoother.
_CORRELATION_LENGTH = 5.0
# The cdf scale's link is an exponential, under which a smaller wiggle goes as far.
_LOG_ROUGHNESS = {"hazard": (1.2, 0.5), "cdf": (0.8, 0.5)}
# Where antibodies fade, the youngest subjects are no guide to infections at birth: these are rare.
_START_AT_BIRTH = (-5.0, 2.0)
_MATERNAL_SHARE = (0.0, 1.75)  # of its logit, which makes the share about uniform
_CONSTANT_HAZARD_SD = 2.0  # of its log: 50 times the crude hazard, or a fiftieth, is plausible


class Layout(NamedTuple):
    """All that is fixed about a spline. `fading` holds the medians of the rates' priors."""

    name: str
    scale: str
    knots: Floats
    priors: Priors
    by: Coding | None
    group: Integers  # of each row of the data
    rough: RoughCurve
    fading: Fading | None

    @property
    def n_groups(self) -> int:
        """The number of curves."""
        return 1 if self.by is None else len(self.by["levels"])

    @property
    def settings(self) -> dict[str, Any]:
        """What a record keeps of it."""
        knots = self.knots.tolist()
        return {"by": self.by, "scale": self.scale, "knots": knots, "priors": self.priors}


def lay_out(
    name: str,
    data: CurrentStatusData,
    scale: str,
    by: str | None,
    knots: Any,
    priors: Any,
    rates: Rates | None = None,
    constant: bool = False,
) -> Layout:
    """Check the user's choices, and fill in the rest from the data."""
    check_option("scale", scale, SCALES)
    reserved = RESERVED_NAMES | ({PREVALENCE} if rates else set())
    if by is not None and data.covariate_name(by) in reserved:
        raise ValueError(f"by must not be a name that results use, got {by!r}; rename the column")
    rates = rates if rates and any(rates.values()) else {}
    # The past matters to these models, so they begin at birth wherever the data do.
    shape = rough_curve_of(data, from_birth=constant or bool(rates))
    placed = place_knots(data, 2 if constant else knots, shape)
    defaults = default_priors(shape) | {"roughness": _LOG_ROUGHNESS[scale]}
    if rates:
        defaults["start"] = _START_AT_BIRTH
    if constant:
        defaults = {key: defaults[key] for key in ("start", "coefficient")}
        crude = _odds(shape) / np.average(shape.cells.time, weights=shape.cells.weight)
        defaults["force_of_infection"] = (float(np.log(crude)), _CONSTANT_HAZARD_SD)
    if "maternal" in rates:
        defaults["maternal_share"] = _MATERNAL_SHARE
    priors = _resolve_priors(priors, defaults)
    # One step is exact for a constant hazard, but a model compiles anew for a length of 1.
    steps = np.linspace(0, shape.end, 3) if constant else steps_over(placed)
    fading = Fading(typical_kinetics(rates, priors), steps) if rates else None
    coding = None if by is None else code_levels(data, "by", by)
    return Layout(name, scale, placed, priors, coding, group_index(coding, data), shape, fading)


def group_index(by: Coding | None, data: CurrentStatusData) -> Integers:
    """Return each row's position among the groups; 0 if there are none."""
    return np.zeros(data.time.size, np.int64) if by is None else level_index(data, "by", by)


def rough_curve_of(data: CurrentStatusData, from_birth: bool = False) -> RoughCurve:
    """Return the rough curve of all the data's subjects together."""
    start, end = data.time_range
    return rough_curve(data.cells, 0.0 if from_birth else start, end)


def place_knots(
    data: CurrentStatusData, knots: Any = None, shape: RoughCurve | None = None
) -> Floats:
    """Return all the knots, both ends included, from their number or the inner ones."""
    shape = shape or rough_curve_of(data)
    if knots is None:
        return shape.knots(shape.default_knot_count())
    if isinstance(knots, Integral):
        count = check_count("knots", knots, minimum=2)
        check_size("knots", count, _MAX_KNOTS, "the prior does the smoothing, so few are needed")
        return shape.knots(count)
    if np.ndim(knots) == 0:
        raise ValueError(f"knots must be a whole number or a list of times, got {knots!r}")
    given, start, end = as_times("knots", knots), shape.start, shape.end
    check_size("the number of knots", given.size, _MAX_KNOTS, "use fewer")
    if np.any(np.diff(given) <= 0) or given[0] < start or given[-1] > end:
        raise ValueError(
            f"knots must increase and lie within the data's range, {start:g} to {end:g}, "
            f"got {given.tolist()}"
        )
    return np.unique([start, *given, end])


def _resolve_priors(given: Any, priors: Priors) -> Priors:
    """Put the user's mean and standard deviation in place of any normal prior's default."""
    if given is None:
        return priors
    if not isinstance(given, Mapping):
        raise ValueError(f"priors must map names to pairs (mean, sd), got {given!r}")
    for name, pair in given.items():
        check_option("each key of priors", name, list(priors))
        try:
            mean, sd = map(float, pair)
        except (TypeError, ValueError):
            mean = sd = np.nan
        if not (np.isfinite(mean) and 0 < sd < np.inf):
            raise ValueError(
                f"priors[{name!r}] must be a pair (mean, sd) of finite numbers with sd above 0, "
                f"got {pair!r}"
            )
        priors[name] = (mean, sd)
    return priors


def spline_terms(layout: Layout) -> Terms:
    """Lay out the shared prior's terms for one of the two scales."""
    shape, knots, priors, n_groups = layout.rough, layout.knots, layout.priors, layout.n_groups
    if layout.scale == "cdf":
        # The weights are odds, which a predictor of 0 makes 1:2 by the middle knot.
        halfway = np.ptp(shape.axis.position(np.quantile(knots, [0, 0.5])))
        return build_terms(shape._replace(hazard=1 / halfway), knots, priors, n_groups)
    cells = shape.cells
    npmle = isotonic_rows(cells.positive[None], cells.weight[None])[0]
    areas, centres = areas_and_centres(knots)
    cdf = np.interp(centres, cells.time, npmle)
    cumulative = -np.log1p(-np.minimum(cdf, _HIGHEST_CDF))
    local_roughness = 1 + (cumulative / _FEW_AT_RISK) ** 2
    terms = build_terms(shape, knots, priors, n_groups, local_roughness, _CORRELATION_LENGTH)
    if layout.fading is None:
        return terms
    # A predictor of 2 must also make up for waning, which takes a hazard of rate times odds.
    more = areas * layout.fading.kinetics.waning_rate * _odds(shape) / 2
    return terms._replace(unit=terms.unit + np.tile([0, *more], n_groups))


def _odds(shape: RoughCurve) -> float:
    """Return the odds of a positive among all the subjects."""
    positive = shape.cells.positive.sum()
    return float(positive / (shape.cells.n - positive))
