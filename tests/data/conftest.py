from functools import partial

import pytest

import pmcstatus as pcs


@pytest.fixture
def read_text(tmp_path):
    """Save text or bytes and read them back; the columns default to age, pos and tot."""

    def read(content, **keywords):
        path = tmp_path / "survey.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return pcs.read(path, **({"time": "age", "status": "pos", "total": "tot"} | keywords))

    return read


@pytest.fixture(scope="session")
def from_times():
    """Build data from one column of times, with every subject positive."""

    def build(times, **keywords):
        frame = {"age": times, "result": [1] * len(times)}
        return pcs.CurrentStatusData.from_frame(frame, time="age", status="result", **keywords)

    return build


@pytest.fixture
def read_exact(read_text):
    """As `read_text`, with whole ages as they are written."""
    return partial(read_text, completed=False)


@pytest.fixture(scope="session")
def from_exact_times(from_times):
    """As `from_times`, with whole ages as they are written."""
    return partial(from_times, completed=False)
