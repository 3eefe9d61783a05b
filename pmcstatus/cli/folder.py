"""An output folder that receives a result whole or not at all."""

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

RESULT_FILES = ("summary.csv", "curves.csv", "curves.nc", "curves.png", "posterior.nc")
_STAGING_PREFIX = ".pmcstatus-"


def check_folder(folder: Path, *, force: bool, source: Path) -> None:
    """Require a folder that can be written, and that holds no result unless `force` is set."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise ValueError(f"--out must be a folder, but {str(nearest)!r} is not one")
    earlier = _earlier_files(folder)
    for path in earlier:
        if path.is_dir():
            raise ValueError(f"{str(path)!r} is a folder and is in the way; choose another --out")
        if path.exists() and source.exists() and path.samefile(source):
            raise ValueError(
                f"the result would replace its data, {str(path)!r}; choose another --out"
            )
    if earlier and not force:
        raise ValueError(
            f"{str(folder)!r} already holds {', '.join(path.name for path in earlier)}; add "
            "--force to replace that result, or choose another --out"
        )
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(f"cannot write in {str(nearest)!r}: {error.strerror}") from None


def write_files(
    folder: Path, writers: Mapping[str, Callable[[Path], object]], *, force: bool, source: Path
) -> list[str]:
    """Write files aside, then swap them for the earlier result. Name its files that are gone."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        # Signals wait, since an interrupt inside HDF5 or the clean-up could leave files behind.
        with _signals_held() as caught:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=_STAGING_PREFIX, dir=folder) as staging:
                for name, write in writers.items():
                    write(Path(staging, name))
                    if caught:
                        raise KeyboardInterrupt
                check_folder(folder, force=force, source=source)  # a fit takes time
                earlier = _earlier_files(folder)
                _move_all(
                    [(path, Path(staging, f"earlier-{path.name}")) for path in earlier]
                    + [(Path(staging, name), folder / name) for name in writers]
                )
    except BaseException:
        for path in created:
            with suppress(OSError):
                path.rmdir()
        raise
    return [path.name for path in earlier if path.name not in writers]


def _earlier_files(folder: Path) -> list[Path]:
    return [folder / name for name in RESULT_FILES if os.path.lexists(folder / name)]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Undo every move if one fails, as it does on Windows for a file open in a spreadsheet."""
    for done, (origin, target) in enumerate(moves):
        try:
            os.replace(origin, target)
        except OSError:
            for moved_from, moved_to in reversed(moves[:done]):
                os.replace(moved_to, moved_from)
            raise


@contextmanager
def _signals_held() -> Iterator[list[int]]:
    """Note Ctrl-C and a request to terminate in a list, in place of acting on them."""
    caught: list[int] = []

    def note(number: int, _: Any) -> None:
        caught.append(number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    handlers = {number: signal.signal(number, note) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
