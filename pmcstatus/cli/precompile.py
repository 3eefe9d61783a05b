"""On a first run, a second process compiles the spline while this one compiles the smoothers.

It only fills PyTensor's cache on disk. If it fails, the fit compiles for itself.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from typing import Any

from pmcstatus.base.compile_notice import say_compiling
from pmcstatus.data.container import CurrentStatusData


class Precompiler:
    """The second process, which is started only on request."""

    def __init__(self, data: CurrentStatusData, settings: dict[str, Any]) -> None:
        self._arguments = data, settings
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Start it, unless it is running or has no core of its own."""
        if self._process or (os.cpu_count() or 1) < 2:
            return
        with tempfile.TemporaryFile() as arguments:
            pickle.dump(self._arguments, arguments)
            arguments.seek(0)
            # -P keeps the working folder, which may be anyone's, off the import path.
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            self._process = subprocess.Popen(
                command, stdin=arguments, stdout=nowhere, stderr=nowhere
            )

    def wait(self) -> None:
        """Wait until the cache is filled."""
        if self._process and self._process.poll() is None:
            say_compiling("the model")
            self._process.wait()

    def close(self) -> None:
        """Leave no process behind."""
        if self._process:
            self._process.kill()
            self._process.wait()


if __name__ == "__main__":
    from pmcstatus.bayesian.accelerate import QuickNuts
    from pmcstatus.bayesian.model import spline_model

    data, settings = pickle.load(sys.stdin.buffer)
    QuickNuts(spline_model(data, **settings))
