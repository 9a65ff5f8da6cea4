import importlib
import sys

import numba
import pytest

from holterqc.jit import _CheckedFiles

KERNEL = """
from holterqc.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


def with_a_changed_byte(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "data"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda content: content[:-40], lambda content: bytes(len(content)), with_a_changed_byte],
    ids=["empty", "cut short", "zeroed", "one byte"],
)
def test_a_damaged_cache_file_is_compiled_again_and_replaced(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)

    def is_compiled_anew():
        double = importlib.import_module("doubling").double
        assert double(21) == 42
        del sys.modules["doubling"]
        return not double.stats.cache_hits

    assert [is_compiled_anew(), is_compiled_anew()] == [True, False]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [is_compiled_anew(), is_compiled_anew()] == [True, False]


def test_two_processes_that_compile_at_once_do_not_get_each_others_code(tmp_path):
    first, second = (_CheckedFiles(str(tmp_path), "kernel", "source") for _ in range(2))
    second._load_index = dict  # as it was before the first had saved
    second._save_index = lambda overloads: None  # and its own is overwritten
    first.save("int16", "code for integers")
    second.save("float32", "code for floats")
    assert first.load("int16") == "code for integers"
