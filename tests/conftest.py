import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = [
    "fixtures.counts",
    "fixtures.forecasts",
    "fixtures.hubs",
    "fixtures.models",
    "fixtures.servers",
    "fixtures.surges",
    "fixtures.stores",
    "fixtures.sweeps",
]

# Importing and compiling make millions of objects, and looking among them for garbage at Python's
# usual pace takes 7% of the tests' time.
gc.set_threshold(100_000)

# Nothing is timed, since a busy machine is no fault.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of tests' names: an archive holds the time, and xdist needs stable names."""
    return f"{argname}-bytes" if isinstance(val, bytes) else None


def pytest_collection_finish():
    """What has been imported stays, so scanning it for garbage only costs time."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """No test can cut the power, and syncing takes a tenth of a small sweep's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of public surveillance files, which are not part of the project."""
    folder = os.environ.get("HAWKESFLOW_TEST_DATA")
    if not folder:
        pytest.skip("set HAWKESFLOW_TEST_DATA to the folder of real data files")
    return Path(folder)
