import pytest

from holterqc_flows.archive.identity import samples
from support.archives import edf_bytes, other_verdict_model, put


@pytest.fixture
def archive(tmp_path):
    put(tmp_path / "in/a.edf")
    put(tmp_path / "in/b.edf", edf_bytes(seed=1))
    return tmp_path / "in"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def opened(monkeypatch):
    """The names of the source files that are opened as recordings."""
    names, original = [], samples.open_recording
    monkeypatch.setattr(samples, "open_recording", lambda path, *a: names.append(path[-5:]) or original(path, *a))
    return names


@pytest.fixture
def other_model(tmp_path):
    return other_verdict_model(tmp_path)
