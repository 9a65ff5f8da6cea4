"""Windows refuses to replace a file that another program has open. The refusal is simulated here."""

import errno
import os

import pytest

from holterqc_storage import files
from holterqc_storage.exports.placing import placing
from holterqc_storage.stores.replacing import put_in_place, withdraw


def refuse(monkeypatch, code, times):
    """Make each move fail so many times before it succeeds, and return the pauses that were taken."""
    pauses, refused, move = [], [], os.replace

    def refusing(source, target):
        refused.append(source)
        if refused.count(source) <= times:
            raise OSError(code, os.strerror(code), source)
        move(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(os, "rename", refusing)
    monkeypatch.setattr("time.sleep", pauses.append)
    return pauses


@pytest.mark.parametrize("code", [errno.EACCES, errno.EBUSY])
def test_every_move_outlasts_a_brief_refusal(tmp_path, monkeypatch, code):
    refuse(monkeypatch, code, times=3)
    files.write_bytes(str(tmp_path / "staged"), b"new")
    put_in_place(str(tmp_path / "staged"), str(tmp_path / "result"))
    assert (tmp_path / "result").read_bytes() == b"new"
    with placing(tmp_path, ["result"], lambda _: True) as staging:
        (staging / "result").write_bytes(b"exported")
    assert (tmp_path / "result").read_bytes() == b"exported"
    withdraw(str(tmp_path / "result"), str(tmp_path / "staging"))
    assert os.listdir(tmp_path) == ["staging"]


@pytest.mark.parametrize(("code", "is_retried"), [(errno.EACCES, True), (errno.ENOSPC, False)])
def test_a_lasting_refusal_soon_raises_and_leaves_the_old_file(tmp_path, monkeypatch, code, is_retried):
    (path := tmp_path / "summary.csv").write_bytes(b"old")
    pauses = refuse(monkeypatch, code, times=1000)
    with pytest.raises(OSError, match=r"summary\.csv"):
        files.write_bytes(str(path), b"new")
    assert (bool(pauses), sum(pauses) <= 1) == (is_retried, True)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["summary.csv"], b"old")
