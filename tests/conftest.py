import gc
import os
from pathlib import Path

import pytest

from support.cost import Cost, cost_of

# Prefect reads these when it is first imported.
os.environ.update(
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    DO_NOT_TRACK="1",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
)
os.environ.pop("PREFECT_API_URL", None)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from searching the imported modules, now and during every test."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)  # before -m chooses by the markers
def pytest_collection_modifyitems(items):
    """Mark what `make test-quick` leaves out, and put the costliest files first, so that the workers end together.

    The quick tests are the small ones, and the first of each file that makes whole runs.
    """
    of_files = {}
    for test in items:
        cost = cost_of(test)
        if cost > (Cost.SMALL if test.path in of_files else Cost.WHOLE_RUNS):
            test.add_marker("slow")
        of_files[test.path] = max(cost, of_files.get(test.path, cost))
    items.sort(key=lambda test: -of_files[test.path])


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """No test cuts the power. Commands in processes of their own still flush their files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        patch.setattr(os, "posix_fadvise", lambda *_: None, raising=False)
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public ECG records."""
    folder = os.environ.get("HOLTERQC_DATA")
    if not folder:
        pytest.skip("set HOLTERQC_DATA to the folder of public ECG records")
    return Path(folder).expanduser()
