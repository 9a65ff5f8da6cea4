import os

import pytest

from holterqc_flows.archive.folder import locked_folder
from holterqc_storage import files
from support.archives import column, command, contents, quality, screen, summary

CHUNK = "signal.zarr/counts/c.0.0"


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "size"), [(CHUNK, 100), (CHUNK, None), ("quality.zarr/zarr.json", 0), ("report.html", 0)]
)
def test_every_run_finds_and_mends_a_file_of_the_wrong_size(archive, out, name, size):
    screen(archive / "a.edf", out)
    sound, remarks, path = contents(out / "recordings"), [], out / "recordings/a" / name
    path.unlink() if size is None else os.truncate(path, size)
    assert screen(archive / "a.edf", out, remarks).up_to_date == 0
    assert remarks[0].startswith(f"a: {name} ")
    assert contents(out / "recordings") == sound


def test_verify_finds_a_flipped_bit_anywhere_and_the_next_run_mends_it(archive, out):
    screen(archive, out)
    sound = contents(out / "recordings")
    assert command("verify", out).exit_code == 0
    for name in (f"recordings/a/{CHUNK}", "recordings/a/episodes.csv", ".holterqc/state/b.json"):
        flip_a_bit(out / name)
    result = command("verify", out)
    assert result.exit_code == 1
    for fault in (f"a: {CHUNK} fails its checksum", "a: episodes.csv fails its checksum", "b.json is damaged"):
        assert fault in result.output
    screen(archive, out)
    assert contents(out / "recordings") == sound
    for name in ("state-spare/a.json", "inventory/b.json"):
        flip_a_bit(out / ".holterqc" / name)
    assert command("verify", out).output.count("is damaged") == 2
    screen(archive, out)
    assert command("verify", out).exit_code == 0


def test_a_damaged_state_is_reported_and_its_row_stays_without_source_or_signal(archive, out):
    screen(archive, out, results_only=True)
    (archive / "a.edf").unlink()
    screen(archive, out, results_only=True)
    before, remarks = summary(out), []
    (out / ".holterqc/state/a.json").write_bytes(b"")
    screen(archive, out, remarks, results_only=True)
    assert "a.json is damaged" in remarks[0]
    assert summary(out) == before


def test_a_new_model_reaches_a_signal_without_source_and_damage_to_it_is_a_failure(archive, out, other_model):
    screen(archive, out)
    (archive / "a.edf").unlink()
    screen(archive, out, verdict_model=other_model, results_only=True)
    assert column(out, "source_status") == {"a": "missing", "b": "present"}
    assert quality(out, "a").attrs["verdict_model"].startswith("site@")
    os.truncate(out / "recordings/a" / CHUNK, 9)
    (failed,) = screen(archive, out, verdict_model=other_model, results_only=True).failed
    assert failed["message"].startswith(f"{CHUNK} has 9 bytes")


def test_every_staged_file_is_on_disk_before_the_journal_is_written(archive, out, monkeypatch):
    flushed, unflushed, fsync, write = set(), [], os.fsync, locked_folder.write_json

    def write_json(path, values):
        if "staging" in values:
            staging = out / ".holterqc/staging" / values["staging"]
            staged = [each for each in staging.rglob("*") if each != staging / "begin.partial"]  # a worker's claim
            unflushed.append([each for each in staged if each.stat().st_ino not in flushed] if staged else None)
        write(path, values)

    monkeypatch.setattr(files.os, "fsync", lambda file: (flushed.add(os.fstat(file).st_ino), fsync(file)))
    monkeypatch.setattr(locked_folder, "write_json", write_json)
    screen(archive / "a.edf", out)
    assert unflushed == [[]]
    assert (out / ".holterqc/state/a.json").stat().st_ino in flushed
