"""On a first run, a second process compiles the sampler while this one compiles the smoothers.

It only fills Numba's cache on disk. If it fails, the fit compiles for itself.
"""

import os
import subprocess
import sys


class Precompiler:
    """The second process, which is started only on request."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Start it, unless it is running or has no core of its own."""
        if self._process or (os.cpu_count() or 1) < 2:
            return
        # -P keeps the working folder, which may be anyone's, off the import path.
        command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
        self._process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)

    def wait(self) -> None:
        """Wait until the cache is filled."""
        if self._process:
            self._process.wait()

    def close(self) -> None:
        """Leave no process behind."""
        if self._process:
            self._process.kill()
            self._process.wait()


if __name__ == "__main__":
    from pmcstatus.bayesian.accelerate.quick_nuts import check_nutpie

    check_nutpie()
