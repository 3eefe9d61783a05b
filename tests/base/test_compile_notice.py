import numba

from pmcstatus.base import compile_notice as module
from pmcstatus.base.compile_notice import compile_notice


def test_a_wait_is_explained_once_however_the_blocks_nest(monkeypatch, capsys):
    monkeypatch.setattr(module, "_QUIET_SECONDS", 0)
    with compile_notice("the sampler"), compile_notice("the sampler"):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
    with compile_notice("nothing"):
        pass
    assert capsys.readouterr().err == "Compiling the sampler; later runs will not wait for this.\n"
