"""Noticing that Numba is compiling, and not just loading its cache."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from numba.core import event

# Even with full caches, Numba compiles a few small helpers.
_QUIET_SECONDS = 1.0
_NOTICING = ContextVar("noticing_compilation", default=False)


def when_compiling(action: Callable[[], object]) -> AbstractContextManager[Any]:
    """Within the block, call `action` once if compiling becomes a wait."""
    return event.install_listener("numba:compile", _Stopwatch(action))


@contextmanager
def compile_notice(subject: str, *, shown: bool = True) -> Iterator[None]:
    """Within the block, explain such a wait on standard error; once, if blocks are nested."""
    if not shown or _NOTICING.get():
        yield
        return
    notice, token = f"Compiling {subject}; later runs will not wait for this.", _NOTICING.set(True)
    try:
        with when_compiling(lambda: print(notice, file=sys.stderr)):
            yield
    finally:
        _NOTICING.reset(token)


class _Stopwatch(event.Listener):
    def __init__(self, action: Callable[[], object]) -> None:
        self.pending = [action]
        self.depth, self.seconds, self.last_event = 0, 0.0, 0.0

    def on_start(self, event: Any) -> None:
        self._count(1)

    def on_end(self, event: Any) -> None:
        self._count(-1)

    def _count(self, step: int) -> None:
        now = time.monotonic()
        if self.depth > 0:
            self.seconds += now - self.last_event
        self.depth, self.last_event = self.depth + step, now
        if self.seconds > _QUIET_SECONDS and self.pending:
            self.pending.pop()()
