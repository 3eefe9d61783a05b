"""nutpie on a density that PyTensor has compiled and cached.

``pm.sample`` has nutpie compile wrappers that cannot be cached, which takes several times as
long as sampling a small model. Calling back into Python needs none.
"""

import time
import timeit
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr
from numba.core.errors import NumbaWarning
from pymc.initial_point import make_initial_point_fn

from pmcstatus.base.types import Floats
from pmcstatus.bayesian import compat
from pmcstatus.bayesian.accelerate.gradient import Density, LogDensity, split_position
from pmcstatus.bayesian.accelerate.template import template_of
from pmcstatus.bayesian.arviz_groups import Groups, label
from pmcstatus.bayesian.options import Options
from pmcstatus.bayesian.tensors import PYTENSOR_LOCK, uncompiled

# Chains with quicker gradients than this would spend their time waiting for Python's lock.
_SECONDS_WORTH_THREADS = 1e-4


class QuickNuts:
    """A model, compiled and ready to start from `initvals`."""

    def __init__(self, model: pm.Model, initvals: Any = None) -> None:
        check_nutpie()
        self.model = model
        with uncompiled():
            point = make_initial_point_fn(model=model, overrides=initvals)(0)
        self._shapes = {x.name: point[x.name].shape for x in model.value_vars}
        self._start = np.concatenate([point[name].ravel() for name in self._shapes])
        template, numbers = template_of(model)
        # Fast math rounds new and cached code differently, so one seed would give other draws.
        exact_math = pytensor.config.change_flags(numba__fastmath=False)
        with PYTENSOR_LOCK, exact_math, warnings.catch_warnings():
            warnings.simplefilter("ignore", NumbaWarning)  # Hints that only PyTensor can act on.
            self._make = template.cached(Density).bind(numbers, [*self._shapes.values()])
            density = self._make()
            logp, _ = density(self._start)  # This compiles, which the sampler's threads must not.
        if not np.isfinite(logp):
            with uncompiled():
                model.check_start_vals(point)
        self._seconds = min(timeit.repeat(lambda: density(self._start), number=1))

    def __call__(self, options: Options) -> Groups:
        """Sample. The groups of draws hold the free variables as the sampler sees them."""
        begin = time.perf_counter()
        groups = _run_nutpie(
            self._make,
            self._start,
            draws=options.draws,
            tune=max(options.tune, 1),  # nutpie fails with none.
            chains=options.chains,
            cores=options.cores if self._seconds > _SECONDS_WORTH_THREADS else 1,
            seed=int(np.random.default_rng(options.random_seed).integers(2**32)),
            progress_bar=bool(options.progressbar),
            save_warmup=not options.discard_tuned_samples,
            **compat.nutpie_settings(options.nuts),
        )
        for name in {"posterior", "warmup_posterior"} & set(groups):
            groups[name] = self._labelled(groups[name]["position"])
        groups["posterior"].attrs.update(
            inference_library="nutpie",
            inference_library_version=nutpie.__version__,
            sampling_time=time.perf_counter() - begin,
            tuning_steps=options.tune,
        )
        return groups

    def _labelled(self, positions: xr.DataArray) -> xr.Dataset:
        values = split_position(np.concatenate(positions.to_numpy()), [*self._shapes.values()])
        return label(self.model, dict(zip(self._shapes, values, strict=True)), positions)


@cache
def check_nutpie() -> None:
    """Raise if nutpie's way of calling Python, which it does not export, is gone or changed."""
    settings = {"draws": 1, "tune": 1, "chains": 1, "progress_bar": False}
    groups = _run_nutpie(lambda: lambda x: (-float(x @ x) / 2, -x), np.zeros(2), **settings)
    groups["posterior"]["position"].to_numpy().reshape(1, 1, 2)


def _run_nutpie(make_density: Callable[[], LogDensity], start: Floats, **settings: Any) -> Groups:
    from nutpie.compiled_pyfunc import from_pyfunc

    compiled = from_pyfunc(
        ndim=start.size,
        make_logp_fn=make_density,
        make_expand_fn=lambda *seeds: lambda position: {"position": position.copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[start.shape],
        expanded_names=["position"],
        # The jitter is that of pm.sample.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(
            start - 1, start + 1
        ),
    )
    sampler = nutpie.sample(compiled, blocking=False, **settings)
    try:
        return compat.to_groups(sampler.wait())
    except KeyboardInterrupt:
        sampler.cancel()
        raise
