import os
from pathlib import Path

import pytest

# Prefect reads these when it is first imported.
os.environ.update(
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    DO_NOT_TRACK="1",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
)
os.environ.pop("PREFECT_API_URL", None)


@pytest.fixture(scope="session")
def data():
    """The folder of public ECG records."""
    folder = os.environ.get("HOLTERQC_DATA")
    if not folder:
        pytest.skip("set HOLTERQC_DATA to the folder of public ECG records")
    return Path(folder).expanduser()
