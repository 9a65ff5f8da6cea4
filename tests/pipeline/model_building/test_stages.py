import importlib
import sys

import numpy as np
import pytest

from holterqc_model_building import stages
from holterqc_model_building.stages import StageCache, stage_digest

STAGE = "from holterqc_sample.helpers import scaled\n\ndef make(x):\n    return scaled(x)\n"
HELPERS = "GAIN = 2\n\ndef scaled(x):\n    return GAIN * x\n\ndef unused():\n    return 1\n"


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("GAIN = 2", "GAIN = 3", True),
        ("GAIN * x", "GAIN + x", True),
        ("return 1", "return 2", False),
        ("return GAIN * x", '"""Doubles it."""\n    return (GAIN * x)  # twice', False),
    ],
)
def test_a_stage_depends_on_the_code_that_it_reaches_and_on_no_other(tmp_path, monkeypatch, old, new, matters):
    package = tmp_path / "holterqc_sample"
    package.mkdir()
    for name, text in {"__init__": "", "stage": STAGE, "helpers": HELPERS}.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.startswith(package.name)]:
        monkeypatch.delitem(sys.modules, name)
    make = importlib.import_module("holterqc_sample.stage").make
    stages._top_level.cache_clear()
    before = stage_digest(make, 1)
    assert stage_digest(make, 2) != before
    (package / "helpers.py").write_text(HELPERS.replace(old, new))
    stages._top_level.cache_clear()
    assert (stage_digest(make, 1) != before) == matters


def test_rows_come_back_as_they_were_made_and_a_failed_stage_leaves_nothing(tmp_path):
    rows = [{"wave": np.arange(6 * k, dtype=np.float32).reshape(k, 6), "name": np.array("x" * k)} for k in (2, 0, 3)]

    def failing():
        yield rows[0]
        raise KeyboardInterrupt

    cache = StageCache(tmp_path, lambda line: None)
    with pytest.raises(KeyboardInterrupt):
        cache.rows("waves", "abc", failing)
    assert not list(tmp_path.iterdir())
    np.testing.assert_equal(cache.rows("waves", "abc", lambda: rows), rows)
    np.testing.assert_equal(cache.rows("waves", "abc", lambda: pytest.fail("it was made again")), rows)
