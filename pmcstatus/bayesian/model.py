"""The ready-made Bayesian model."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pmcstatus.base.alerts import collect_warnings, warn
from pmcstatus.base.checks import check_accuracy, check_flag, check_option
from pmcstatus.base.types import Floats
from pmcstatus.bayesian.design_shift import add_design_shift
from pmcstatus.bayesian.fading import (
    Rates,
    add_kinetics,
    check_rates,
    distinct_curves,
    warn_of_free_shape,
)
from pmcstatus.bayesian.hazard_ratios import HazardRatios
from pmcstatus.bayesian.layout import Layout, lay_out
from pmcstatus.bayesian.likelihood import add_cells, add_nodes, observe
from pmcstatus.bayesian.pooling import cell_of_row, pool_cells
from pmcstatus.bayesian.record import UNSHIFTED, write_record
from pmcstatus.bayesian.spline import WeightedBasis
from pmcstatus.bayesian.weights import SmoothWeights, constant_weights, name_weights
from pmcstatus.data.container import (
    CurrentStatusData,
    check_data,
    check_informative,
    drop_unlabelled,
    refuse_design,
)
from pmcstatus.data.design_matrix import code_covariates, design_matrix, term_columns
from pmcstatus.data.doubts import warn_if_falling
from pmcstatus.numerics.assay import Assay
from pmcstatus.numerics.cells import Cells
from pmcstatus.numerics.spline import formula
from pmcstatus.numerics.spline.antibodies import Fading, susceptible
from pmcstatus.numerics.spline.basis import basis

SHAPES = ("spline", "constant")
_MATERNAL_LIFETIMES = np.array([1.0, 3.0])  # after which 37% and 5% of those antibodies are left


def spline_model(
    data: CurrentStatusData,
    *,
    scale: str = "hazard",
    by: str | None = None,
    covariates: str | Sequence[str] | None = None,
    sensitivity: float | tuple[int, int] = 1.0,
    specificity: float | tuple[int, int] = 1.0,
    knots: int | ArrayLike | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    pool: bool = True,
    waning: float | tuple[float, float] | None = None,
    maternal: float | tuple[float, float] | None = None,
    shape: str = "spline",
) -> pm.Model:
    """Build a PyMC model in which the event time's cdf is a smooth monotone spline.

    Some subjects may have had the event at the first time, and some may never have it. For age
    groups, the likelihood averages the cdf over each group. For a survey it is weighted, and the
    posterior's spread follows the design.

    Parameters
    ----------
    data : CurrentStatusData
        The observations.
    scale : {"hazard", "cdf"}
        Whether the spline is the cumulative hazard or the cdf; see `MonotoneSpline`.
    by : str, optional
        A column whose groups each get a curve, drawn towards a common one.
    covariates : str or list of str, optional
        Columns that multiply the hazard, by the variable ``hazard_ratio``: for each unit of a
        numeric column, and against the first level of any other.
    sensitivity, specificity : float or (int, int)
        The test's accuracy, or a validation study's counts ``(correct, tested)``, which give
        the prior Beta(1 + correct, 1 + tested - correct).
    knots : int or array_like, optional
        The number of knots, both ends included, or their times. By default there are 8 to 40,
        more with more data.
    priors : dict, optional
        The ``(mean, sd)`` of normal priors, for any of "start", "level", "trend" and
        "coefficient", and for the logs of "roughness" and "spread"; also for the logit of
        "maternal_share", and for the log of a constant "force_of_infection".
    pool : bool
        Whether to pool more than 200 distinct times in narrow bins, for speed.
    waning, maternal : float or (float, float), optional
        The rates, for a unit of time, at which antibodies from an infection and from the mother
        are lost. A pair is the central 95% of a log-normal prior. Time must count from birth.
    shape : {"spline", "constant"}
        Of the hazard. A constant one is the variable ``force_of_infection``.

    Returns
    -------
    pymc.Model
        For `sample`, or for any function of PyMC.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> model = pcs.spline_model(pcs.datasets.load("menarche"), sensitivity=(97, 100))
    >>> [variable.name for variable in model.free_RVs]
    ['spline_roughness', 'spline_terms', 'sensitivity']
    """
    check_data(data)
    provenance = data.provenance  # of the data as given, as the smoothers record it
    data = drop_unlabelled(data, by)
    check_informative(data)
    check_flag("pool", pool)
    rates = check_rates(waning, maternal)
    _check_combination(data, scale, knots, rates, shape)
    accuracy = {"sensitivity": sensitivity, "specificity": specificity}
    expected = Assay(*check_accuracy(*(_expected(*pair) for pair in accuracy.items())))
    codings = code_covariates(data, term_columns(data, covariates))
    if by is not None and any(coding["column"] == data.covariate_name(by) for coding in codings):
        raise ValueError(f"covariates must not hold the column of by, got {by!r} in both")
    layout = lay_out("spline", data, scale, by, knots, priors, rates, shape == "constant")
    keys = np.column_stack((layout.group.astype(float), design_matrix(data, codings)))
    cells = pool_cells(data, _bin_knots(layout), keys, exact=not pool)
    prefix = "" if data.design is None else UNSHIFTED

    with pm.Model() as model:
        smooth = SmoothWeights(layout, data, expected) if shape == "spline" else None
        weights = smooth.of(smooth.predictor) if smooth else constant_weights(layout, data)
        fading = layout.fading and Fading(add_kinetics(rates, layout.priors), layout.fading.steps)
        if smooth and layout.fading and fading and isinstance(rates.get("waning"), list):
            weights = smooth.following(fading.kinetics.waning_rate, layout.fading)
            warn_of_free_shape()
        spline = WeightedBasis(layout, name_weights(layout, weights, prefix))
        add_cells("status", cells, data)
        ratios = None
        if codings:
            ratios = HazardRatios(cells, codings, layout.priors["coefficient"], prefix)
        true = _true_hazard(spline, cells, ratios, fading)
        test = {name: _add_accuracy(name, given) for name, given in accuracy.items()}

        inner_layers: dict[str, Any] = dict(smooth.inner_layers) if smooth else {}
        if smooth and data.design is not None:
            rows = cell_of_row(data, layout.knots, keys, exact=not pool)
            add_design_shift(layout, data, smooth, ratios, cells, rows, expected)
            inner_layers["design_shift"] = "all"
        elif ratios:
            ratios.report(ratios.coefficient)
        write_record("spline", "spline", data, inner_layers=inner_layers, **layout.settings)
        settings: dict[str, Any]
        settings = {name: x if isinstance(x, float) else None for name, x in test.items()}
        settings |= {"covariates": codings, "center": ratios.center.tolist() if ratios else []}
        settings |= {"shape": shape, "rates": rates, "steps": fading and fading.steps.tolist()}
        observe("status", true, Assay(**test), cells, "model", data, **settings, **provenance)
    # Covariates that change with time can make the overall prevalence fall.
    if not codings and not fading:
        _warn_if_falling(data, by)
    return model


def _check_combination(
    data: CurrentStatusData, scale: str, knots: Any, rates: Rates, shape: str
) -> None:
    check_option("shape", shape, SHAPES)
    if shape == "constant" and knots is not None:
        raise ValueError(f"knots must be None where shape is 'constant', got {knots!r}")
    if shape == "constant" or any(rates.values()):
        what = "a model with waning, maternal antibodies or a constant hazard"
        refuse_design(data, what, "use the plain spline, whose cdf is then the prevalence")
        if scale != "hazard":
            raise ValueError(f"scale must be 'hazard' in {what}, got {scale!r}")


def _bin_knots(layout: Layout) -> Floats:
    """Return the knots, and more times for narrow bins where maternal antibodies are lost."""
    rate = layout.fading.kinetics.maternal_rate if layout.fading else 0
    early = _MATERNAL_LIFETIMES / rate if rate else []
    return np.union1d(layout.knots, np.minimum(early, layout.knots[-1]))


def _true_hazard(
    spline: WeightedBasis, cells: Cells, ratios: HazardRatios | None, fading: Fading | None
) -> Any:
    """Return minus the log chance that a perfect test is negative, in each cell."""
    nodes, node_weights, group = add_nodes("status", cells, spline.by is not None)
    if fading is None:
        at_nodes = spline(nodes, group)
        at_nodes = at_nodes * ratios.of(ratios.columns) if ratios else at_nodes
        return formula.average_over_group(pt, at_nodes, node_weights)
    curve = pt.zeros_like(nodes[:, 0], dtype="int64") if group is None else group[:, 0]
    at_steps = [
        pt.atleast_2d(pt.dot(spline.weights, basis(spline.knots, fading.steps, order).T))
        for order in (0, 1)
    ]
    if ratios:
        groups, columns, curve = distinct_curves(curve, ratios.columns)
        at_steps = [each[groups] * ratios.of(columns) for each in at_steps]
    cumulative, hazard = at_steps
    free = susceptible(pt, cumulative, hazard, fading, curve[:, None], spline.in_range(nodes))
    return formula.average_over_group(pt, -pt.log(free), node_weights)


def _warn_if_falling(data: CurrentStatusData, by: str | None) -> None:
    if by is None:
        warn_if_falling(data.cells)
        return
    for label, group in data.split(by).items():
        with collect_warnings() as messages:
            warn_if_falling(group.cells)
        for message in messages:
            warn(f"{by}={label!r}: {message}")


def _expected(name: str, given: Any) -> Any:
    """Return a known accuracy as it is, and the prior mean for validation counts."""
    if not isinstance(given, tuple | list):
        return given
    whole = len(given) == 2 and all(isinstance(count, Integral) for count in given)
    if not whole or not 0 <= given[0] <= given[1] or given[1] == 0:
        raise ValueError(
            f"{name} must be a number, or whole numbers (correct, tested) with "
            f"0 <= correct <= tested and tested > 0, got {given!r}"
        )
    return (given[0] + 1) / (given[1] + 2)


def _add_accuracy(name: str, given: Any) -> Any:
    if not isinstance(given, tuple | list):
        return np.float64(given)
    correct, tested = given
    return pm.Beta(name, 1 + correct, 1 + tested - correct)
