import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pmcstatus.cli.folder import check_folder, write_files

NO_SOURCE = Path("menarche")


def write(folder, *, force=True, last=lambda path: path.write_text("new")):
    writers = {"curves.csv": lambda path: path.write_text("new"), "curves.nc": last}
    return write_files(folder, writers, force=force, source=NO_SOURCE)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    for name in ("curves.csv", "curves.nc", "posterior.nc", "notes.txt"):
        (tmp_path / name).write_text("old")
    return contents(tmp_path)


def full_disk(path):
    path.write_text("ha")
    raise OSError("No space left on device")


def test_force_replaces_the_whole_result_and_nothing_else(tmp_path, earlier):
    assert write(tmp_path) == ["posterior.nc"]
    assert contents(tmp_path) == {"curves.csv": "new", "curves.nc": "new", "notes.txt": "old"}


@pytest.mark.parametrize(
    ("last", "error"),
    [
        (full_disk, OSError),
        (lambda path: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda path: signal.raise_signal(signal.SIGTERM), KeyboardInterrupt),
    ],
)
def test_a_failure_or_signal_leaves_everything_as_it_was(tmp_path, earlier, last, error):
    handler = signal.getsignal(signal.SIGINT)
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(error):
            write(folder, last=last)
        assert contents(tmp_path) == earlier
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize("failing_move", range(5))
def test_a_file_that_cannot_be_moved_undoes_the_other_moves(
    tmp_path, earlier, monkeypatch, failing_move
):
    replace, calls = os.replace, iter(range(100))

    def locked_once(origin, target):
        if next(calls) == failing_move:
            raise PermissionError("open in another program")
        replace(origin, target)

    monkeypatch.setattr(os, "replace", locked_once)
    with pytest.raises(PermissionError):
        write(tmp_path)
    assert contents(tmp_path) == earlier


def test_a_result_that_appeared_during_the_fit_is_kept(tmp_path, earlier):
    with pytest.raises(ValueError, match="--force"):
        write(tmp_path, force=False)
    assert contents(tmp_path) == earlier


def test_a_link_is_replaced_and_not_followed(tmp_path):
    (tmp_path / "precious").write_text("old")
    (tmp_path / "curves.csv").symlink_to(tmp_path / "precious")
    write(tmp_path)
    assert contents(tmp_path) == {"precious": "old", "curves.csv": "new", "curves.nc": "new"}


def test_refusals_that_force_does_not_lift(tmp_path, earlier):
    with pytest.raises(ValueError, match="would replace its data"):
        check_folder(tmp_path, force=True, source=tmp_path / "curves.csv")
    with pytest.raises(ValueError, match="--out must be a folder"):
        check_folder(tmp_path / "notes.txt" / "out", force=True, source=NO_SOURCE)
    (tmp_path / "curves.png").mkdir()
    with pytest.raises(ValueError, match="is a folder and is in the way"):
        check_folder(tmp_path, force=True, source=NO_SOURCE)


CAPPED = """
import resource, sys, numpy as np, xarray as xr
from functools import partial
from pathlib import Path
from pmcstatus.bayesian.compat import save
from pmcstatus.cli.folder import write_files
from pmcstatus.cli.formats import write_netcdf
curves = xr.Dataset({f"x{i}": ("time", np.ones(200)) for i in range(12)})
resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))
for write in (partial(write_netcdf, curves), partial(save, xr.DataTree.from_dict({"a": curves}))):
    try:
        write_files(Path(sys.argv[1]), {"curves.nc": write}, force=True, source=Path("menarche"))
    except OSError as error:
        print(error.strerror)
"""


@pytest.mark.exhaustive
def test_a_netcdf_file_that_cannot_be_written_whole_is_a_plain_error(tmp_path, earlier):
    pytest.importorskip("resource")
    run = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "File too large\n" * 2)
    assert contents(tmp_path) == earlier
