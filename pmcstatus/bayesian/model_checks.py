"""Warnings about a ready-made model: rates that rest on their priors, and a family that misfits."""

from typing import Any

import numpy as np
import pymc as pm
from scipy.special import chdtrc, gammaln, xlogy

from pmcstatus.base.alerts import warn
from pmcstatus.bayesian.arviz_groups import Groups
from pmcstatus.bayesian.at_draws import log_densities_at
from pmcstatus.model.families import Spline
from pmcstatus.model.record import Record
from pmcstatus.model.unknowns import log_normal

# Data that leave this share of a log rate's prior sd have removed only half of its variance.
_UNINFORMED = 0.7
_LEAST_SUBJECTS = 5.0  # in the average cell, for the deviance to be read
_LEVEL = 1e-3


def warn_of_free_waning() -> None:
    """Say that a spline leaves the data almost nothing to say about the rate of waning."""
    warn(
        "one survey cannot tell waning from a force of infection that is free to change, so "
        "waning_rate rests on its prior and on the spline's, and so do the cdf and the hazard; "
        "take its range from follow-up studies, or estimate it with a constant hazard"
    )


def warn_of_doubtful_rates(record: Record, posterior: Any) -> None:
    """Warn of each rate whose posterior repeats its prior or contradicts it."""
    if (model := record.model) is None:
        return
    for key in ("waning", "maternal"):
        given = model.options.get(key)
        if not isinstance(given, list) or (key == "waning" and isinstance(model.family, Spline)):
            continue  # It is known, or the model has warned of it.
        logs, (mean, sd) = np.log(posterior[f"{key}_rate"].to_numpy()), log_normal(given)
        median, span = np.exp(np.median(logs)), "{:g} to {:g}".format(*given)
        if not given[0] <= median <= given[1]:
            warn(
                f"the data put {key}_rate at {median:.2g}, outside its range of {span}, so that "
                "range or the model is wrong; check the fit with plot(fit, data)"
            )
        elif (left := logs.std() / sd) > _UNINFORMED and abs(logs.mean() - mean) < sd:
            warn(
                f"{key}_rate rests on its prior: the sd of its log is {left:.0%} of the prior's. "
                f"Try other ranges than {span}, and report how the curves change"
            )


def warn_if_misfit(model: pm.Model, record: Record, groups: Groups) -> None:
    """Say so if the deviance rejects the family, as that is often why a sampler struggles."""
    if record.kind != "model" or record.name not in groups.get("observed_data", ()):
        return
    assert record.model is not None
    positive = groups["observed_data"][record.name].to_numpy()
    total = groups["constant_data"][f"{record.name}_total"].to_numpy()
    if isinstance(record.model.family, Spline) or total.mean() < _LEAST_SUBJECTS:
        return
    saturated = gammaln(total + 1) - xlogy(total, total)
    saturated += sum(xlogy(x, x) - gammaln(x + 1) for x in (positive, total - positive))
    pieces = log_densities_at(model, groups["posterior"], (record.name,))
    deviance = 2 * (saturated.sum() - max(values.sum(axis=1).max() for (values,) in pieces))
    if chdtrc(total.size, deviance) < _LEVEL:
        warn(
            f"the family {record.model.family.name!r} cannot fit these data: the least deviance "
            f"among the draws is {deviance:.0f}, for {total.size} cells. That is the likely cause "
            "of the sampler's trouble; see plot(fit, data), and try another family"
        )
