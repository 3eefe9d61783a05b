"""The one way that the package compiles a hot loop."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numpy.typing import ArrayLike

from pmcstatus.base.types import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops use vector instructions; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


def compiled(function: Function) -> Function:
    """Compile with Numba, free of the GIL, and cached on disk where any folder is writable."""
    return cast(Function, _with_cache(numba.njit(**_OPTIONS)(function), function))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, as a C function whose ``address`` other libraries can call."""
    types = signature.args, signature.return_type
    c_function = _with_cache(CFunc(function, types, {}, {"error_model": "numpy"}), function)
    c_function.compile()
    return c_function


def _with_cache(dispatcher: Any, function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError):  # neither the package's folder nor the user's can be written
        dispatcher._cache = _ForgivingCache(function)
    return dispatcher


class _ForgivingCache(FunctionCache):
    """Numba's own raises on every run once a file is damaged, and when the disk is full."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # Numba writes the index first, which may now point to the code of an older source.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def remove_truncated(folder: Path) -> None:
    """Remove from another library's Numba cache the files that do not end as a pickle does."""
    for path in folder.glob("*.nb[ci]"):
        with suppress(OSError):
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 1, 0))
                whole = file.read() == pickle.STOP
            if not whole:
                path.unlink()


def plain(array: ArrayLike) -> Floats:
    """Give an argument the one memory layout, or Numba would compile for each anew."""
    converted = np.asarray(array, np.float64, order="C")
    return converted if converted.flags.writeable else converted.copy()
