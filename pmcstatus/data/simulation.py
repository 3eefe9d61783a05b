"""Current status data drawn from known distributions."""

from typing import Any

import numpy as np

from pmcstatus.base.checks import as_times, check_count, check_each
from pmcstatus.base.types import Seed
from pmcstatus.data.container import CurrentStatusData


def simulate(event_dist: Any, inspection_dist: Any, n: int, rng: Seed = 0) -> CurrentStatusData:
    """Draw n subjects, each inspected once.

    A subject inspected at time T is positive with probability F(T), where F is the cdf of the
    event time. F may stay below 1, for subjects who never have the event.

    Parameters
    ----------
    event_dist : SciPy distribution
        The distribution of the event time. Any object with a ``cdf`` method will do.
    inspection_dist : SciPy distribution
        The distribution of the inspection time, on 0 and above.
    n : int
        The number of subjects.
    rng : int, Generator or None
        The seed.

    Returns
    -------
    CurrentStatusData
        One subject a row.

    Examples
    --------
    >>> import pmcstatus as pcs
    >>> from scipy import stats
    >>> pcs.simulate(stats.gamma(4, loc=2), stats.expon(scale=3), 500, rng=0).n
    500
    """
    n = check_count("n", n)
    if not hasattr(event_dist, "cdf"):
        raise _not_a_distribution("event_dist", event_dist)
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number of at least 0, a Generator or None, got {rng!r}"
        ) from None
    try:
        if hasattr(inspection_dist, "rvs"):
            draws = inspection_dist.rvs(size=n, random_state=generator)
        else:  # the random variables of SciPy 1.15 and later
            draws = inspection_dist.sample(n, rng=generator)
    except (AttributeError, TypeError, ValueError) as error:
        raise _not_a_distribution("inspection_dist", inspection_dist) from error
    time = as_times("the draws of inspection_dist", draws)
    try:
        risk = np.broadcast_to(event_dist.cdf(time), time.shape)
    except (TypeError, ValueError) as error:
        raise _not_a_distribution("event_dist", event_dist) from error
    check_each("the cdf of event_dist", risk, (risk >= 0) & (risk <= 1 + 1e-9), "between 0 and 1")
    return CurrentStatusData(time, generator.random(n) < risk)


def _not_a_distribution(name: str, value: Any) -> ValueError:
    return ValueError(
        f"{name} must be a SciPy distribution with valid parameters, such as "
        f"scipy.stats.gamma(4), got {value!r}"
    )
