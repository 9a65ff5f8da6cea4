import os
import shutil

import numpy as np
import pytest

from holterqc_flows.demo.simulate import Simulation
from support.archives import column, contents, edf_bytes, grown, put, screen, stamps, summary


def manifest(folder, *rows):
    return str(put(folder / "manifest.csv", "\n".join(["file,subject", *rows]).encode()))


def test_another_recording_under_a_known_name_gets_its_own_id_and_no_cells(tmp_path, out):
    source, listed, remarks = put(tmp_path / "in/HOLTER.edf"), manifest(tmp_path, "HOLTER.edf,A"), []
    screen(source, out, manifest=listed)
    first = contents(out / "recordings/HOLTER")
    screen(put(source, edf_bytes(seed=1)), out, remarks, manifest=listed)
    assert column(out, "subject") == {"HOLTER": "A", "HOLTER-2": ""}
    assert column(out, "source_status") == {"HOLTER": "replaced", "HOLTER-2": "present"}
    assert ["screened as HOLTER-2" in remarks[0], "described an earlier recording" in remarks[1]] == [True, True]
    screen(source, out, manifest=manifest(tmp_path, "HOLTER.edf,B"))
    assert column(out, "subject") == {"HOLTER": "A", "HOLTER-2": "B"}
    assert contents(out / "recordings/HOLTER") == first


def test_a_row_for_a_replacement_that_is_not_screened_yet_does_not_reach_the_earlier_one(archive, out, tmp_path):
    screen(archive, out, manifest=manifest(tmp_path, "a.edf,A"))
    put(archive / "a.edf", edf_bytes(seed=2))
    screen(archive / "b.edf", out, manifest=manifest(tmp_path, "a.edf,C", "b.edf,B"))
    assert column(out, "subject") == {"a": "A", "b": "B"}


@pytest.mark.parametrize("change", ["one sample", "cut short"])
def test_a_file_that_lost_or_changed_any_sample_leaves_the_earlier_result(tmp_path, out, change):
    content = bytearray(edf_bytes(600))
    screen(put(tmp_path / "a.edf", content), out)
    content[40_000] ^= 1  # where no fingerprint looks
    screen(put(tmp_path / "a.edf", content if change == "one sample" else edf_bytes(600)[:50_000]), out)
    assert column(out, "source_status") == {"a": "replaced", "a-2": "present"}
    assert summary(out)["a"]["duration_s"] == "600.0"


def test_touched_renamed_and_swapped_files_are_not_screened_again(archive, out):
    screen(archive, out)
    made = stamps(out / "recordings")
    os.utime(archive / "a.edf", (0, 0))
    assert screen(archive, out).up_to_date == 2
    put(archive / "b.edf", edf_bytes())
    put(archive / "a.edf", edf_bytes(seed=1))
    assert screen(archive, out).up_to_date == 2
    assert column(out, "source") == {"a": str(archive / "b.edf"), "b": str(archive / "a.edf")}
    assert stamps(out / "recordings") == made


def test_a_wfdb_record_that_grows_is_renamed_or_lacks_its_samples_stays_itself(tmp_path, out):
    samples = np.rint(200 * Simulation(80, 250, ("II",)).signal()[0]).astype("<i2")

    def write(name, count):
        shutil.rmtree(tmp_path / "in", ignore_errors=True)
        put(tmp_path / f"in/{name}.hea", f"{name} 1 250 {count}\n{name}.dat 16 200/mV 12 0 0 0 0 II\n".encode())
        return put(tmp_path / f"in/{name}.dat", samples[:count].tobytes())

    for name, count in (("r", 10_000), ("r", 15_000), ("s", 20_000)):
        signal_file = write(name, count)
        screen(tmp_path / "in", out)
        assert column(out, "duration_s") == {"r": f"{count / 250}"}
    signal_file.unlink()
    (failed,) = screen(tmp_path / "in", out).rows
    assert (failed["recording"], failed["message"][:39]) == ("r", "s.hea: the signal file s.dat is missing")


def test_duplicates_say_so_and_become_one_row_when_the_first_file_is_deleted(tmp_path, out):
    first = put(tmp_path / "in/z.edf")
    screen(first, out, manifest=manifest(tmp_path, "z.edf,A"))
    copy = put(tmp_path / "in/done/copy.edf")
    screen(tmp_path / "in", out)
    assert column(out, "duplicate_of") == {"copy": "z", "z": "copy"}
    first.unlink()
    assert screen(tmp_path / "in", out).up_to_date == 1
    assert [(row["source"], row["subject"], row["message"]) for row in summary(out).values()] == [(str(copy), "A", "")]
    assert os.listdir(out / "recordings") == ["z"]


def test_duplicates_under_different_subjects_are_never_merged(tmp_path, out):
    first, _ = put(tmp_path / "in/a.edf"), put(tmp_path / "in/b.edf")
    screen(tmp_path / "in", out, manifest=manifest(tmp_path, "a.edf,A", "b.edf,B"))
    first.unlink()
    screen(tmp_path / "in", out)
    assert column(out, "subject") == {"a": "A", "b": "B"}


@pytest.mark.parametrize("content", [edf_bytes()[:300], b"something else", b""])
def test_a_bad_file_passes_on_its_id_and_nothing_else(tmp_path, out, content):
    source = put(tmp_path / "a.edf", content)
    screen(source, out, manifest=manifest(tmp_path, "a.edf,A"))
    screen(put(source, grown(edf_bytes())), out)
    assert column(out, "subject") == {"a": ""}


def test_a_file_without_ecg_keeps_its_row_when_its_folder_moves(tmp_path, out):
    put(tmp_path / "in/sleep.edf", edf_bytes().replace(b"ECG", b"EEG"))
    screen(tmp_path / "in", out, manifest=manifest(tmp_path, "sleep.edf,A"))
    screen((tmp_path / "in").rename(tmp_path / "done"), out)
    assert column(out, "subject") == {"sleep": "A"}


def test_without_any_state_no_id_is_given_out_again_and_no_row_vanishes(archive, out, tmp_path):
    screen(archive, out, manifest=manifest(tmp_path, "a.edf,A", "b.edf,B"))
    signal = contents(out / "recordings/a/signal.zarr")
    shutil.rmtree(out / ".holterqc")
    put(archive / "a.edf", edf_bytes(seed=2))
    assert not screen(archive, out).failed
    assert column(out, "subject") == {"a": "A", "a-2": "", "b": "B"}
    assert column(out, "source_status") == {"a": "replaced", "a-2": "present", "b": "present"}
    assert contents(out / "recordings/a/signal.zarr") == signal
