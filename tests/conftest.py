import gc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import pmcstatus as pcs
from pmcstatus.base.alerts import collect_warnings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_finish():
    threadpool_limits(1)  # Each worker has one core, on which idle BLAS threads would spin.
    gc.freeze()  # The collector need not walk the imported libraries again and again.


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference folder ../shared is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def hepatitis_a(shared):
    return pcs.CurrentStatusData(*np.loadtxt(shared / "data" / "HAV-BUL.dat", skiprows=1).T)


@pytest.fixture
def no_download(shared, monkeypatch):
    """Have the data sets that are not bundled come from the reference folder."""
    monkeypatch.setenv("PMCSTATUS_DATA", str(shared / "data"))


@pytest.fixture(params=pcs.datasets.names())
def published(request):
    """Each published data set in turn."""
    if request.param not in pcs.datasets.names()[:3]:
        request.getfixturevalue("no_download")
    return pcs.datasets.load(request.param)


@pytest.fixture(scope="session")
def real_survey(shared):
    """Load one of the three outcomes that R's survey package was run on, with its design."""

    def load(outcome, ages=lambda age: age):
        is_dhs = outcome == "first_birth"
        file = "dhs_artificial_first_birth.csv" if is_dhs else "nhanes_hsv_2015.csv"
        table = pd.read_csv(shared / "data" / file)
        design = {"weights": "weight", "strata": "stratum", "clusters": "psu"}
        with collect_warnings():  # of rows without a result
            return pcs.CurrentStatusData.from_frame(
                table.assign(age=ages(table["age"])),
                time="age",
                status="status" if is_dhs else outcome,
                completed=False,  # as R took them
                **design,
            )

    return load
