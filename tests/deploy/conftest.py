import contextlib

import pytest

from support.archives import HOUR_S, edf_bytes, put, screen
from support.network import Network


@pytest.fixture
def network():
    with contextlib.closing(Network()) as network:
        yield network


@pytest.fixture
def archive(tmp_path):
    put(tmp_path / "in/Zygmunt-long.edf", edf_bytes(4 * HOUR_S))
    for seed in range(3):
        put(tmp_path / f"in/Zygmunt-{seed}.edf", edf_bytes(seed=seed + 1))
    return tmp_path / "in"


@pytest.fixture
def on_one_machine(archive, tmp_path):
    screen(archive, tmp_path / "one-machine")
    return tmp_path / "one-machine"
