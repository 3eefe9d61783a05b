import pickle
import runpy

import numba
import pytest
from numba.core import event

from pmcstatus.numerics.jit import callback, compiled, remove_truncated


@pytest.fixture(params=["compiled", "callback"])
def first_call(request, tmp_path, monkeypatch):
    """Call a function as a new process would, and tell whether that compiled it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (source := tmp_path / "source.py").write_text("def double(x):\n    return 2 * x\n")

    def call(expected=3):
        function = runpy.run_path(str(source), run_name=__name__)["double"]
        with event.install_recorder("numba:run_pass") as passes:
            if request.param == "compiled":
                assert compiled(function)(1.5) == expected
            else:
                assert callback(function, numba.float64(numba.float64)).ctypes(1.5) == expected
        return bool(passes.buffer)

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_cache_is_made_anew(first_call, tmp_path, suffix, share):
    assert first_call()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert [first_call(), first_call()] == [True, False]


def test_a_full_disk_costs_only_the_cache(first_call, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert [first_call(), first_call()] == [True, True]


def test_a_disk_that_fills_up_leaves_no_older_sources_code(first_call, tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    first_call()
    (tmp_path / "source.py").write_text("def double(x):\n    return 20 * x\n")
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.caching.IndexDataCacheFile._save_data", full)
        first_call(30)
    assert first_call(30)


def test_only_truncated_files_leave_another_librarys_cache(tmp_path):
    whole = pickle.dumps(list(range(20)))
    for name, content in {"a.nbi": whole, "b.nbc": whole[:-5], "c.nbi": b"", "d.txt": b""}.items():
        (tmp_path / name).write_bytes(content)
    remove_truncated(tmp_path)
    remove_truncated(tmp_path / "absent")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nbi", "d.txt"]
