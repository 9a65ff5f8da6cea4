import json
import os
import sys
from pathlib import Path

import pytest

from support.processes import environment, run
from support.releases import FOLDERS, broken_promises

PROMISED = {release: json.loads((folder / "interface.json").read_text()) for release, folder in FOLDERS.items()}


@pytest.fixture(scope="module")
def offered(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interface")
    # An inherited path may be what selects the code under test.
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]))
    variables = environment(PYTHONPATH=path, PREFECT_HOME=folder / "prefect")
    done = run(sys.executable, "-m", "support.interface", folder, folder / "interface.json", env=variables)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "interface.json").read_text())


@pytest.mark.parametrize(("release", "part"), [(release, part) for release in PROMISED for part in PROMISED[release]])
def test_all_that_the_release_offered_is_still_there(offered, release, part):
    assert broken_promises(PROMISED[release][part], offered[part]) == []


def test_an_addition_breaks_no_promise_but_a_loss_or_a_change_does():
    then = {"flags": {"gap": 4, "flat": 2}, "required": ["signal"]}
    assert broken_promises(then, {**then, "flags": {"gap": 4, "flat": 2, "paced": 2048}, "new": 1}) == []
    assert broken_promises(then, {"flags": {"gap": 8}, "required": ["signal", "fs"]}) == [
        "/flags/gap was 4 and is 8",
        "/flags/flat is gone",
        "/required was ['signal'] and is ['signal', 'fs']",
    ]
