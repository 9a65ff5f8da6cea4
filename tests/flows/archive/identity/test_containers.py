"""Recordings in archives and in Unisens sets, through the life of an output folder."""

import gzip

import pytest
import xarray as xr

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.folder.run_facts import load_unread
from holterqc_storage.errors import InputError
from holterqc_storage.file_access import inflating
from support.archives import column, command, contents, edf_bytes, grown, put, quality, screen, stamps, summary
from support.containers import NAME, aecg_bytes, dicom_bytes, sequence_set, unisens_set, waveform, zip_bytes
from support.recordings import beats

A, B = edf_bytes(), edf_bytes(seed=1)


def put_all(folder, files):
    for name, content in files.items():
        put(folder / name, content)


def test_packing_an_archive_moves_its_recordings_and_redoes_nothing(archive, out, opened):
    screen(archive, out)
    before = stamps(out / "recordings")
    opened.clear()
    for path in archive.iterdir():
        path.unlink()
    put_all(archive, {"week.zip": zip_bytes({"monday/a.edf": A}), "b.edf.gz": gzip.compress(B)})
    screen(archive, out)
    assert column(out, "source") == {"a": str(archive / "week.zip/monday/a.edf"), "b": str(archive / "b.edf.gz")}
    (archive / "week.zip").rename(archive / "done.zip")
    screen(archive, out)
    assert column(out, "source_status") == {"a": "present", "b": "present"}
    assert (opened, stamps(out / "recordings")) == ([], before)


def test_members_get_results_and_cells_and_are_verified_and_forgotten(archive, out, tmp_path):
    screen(archive, plain := tmp_path / "plain")
    folder, other = tmp_path / "packed", edf_bytes(seed=2)
    put_all(folder, {"one.zip": zip_bytes({"ecg.edf": A}), "two.zip": zip_bytes({"ecg.edf": B})})
    put(folder / "c.edf.gz", gzip.compress(other))
    manifest = put(tmp_path / "manifest.csv", b"file,subject\none.zip,s1\ntwo.zip/ecg.edf,s2\nc.edf,s3\n")
    screen(folder, out, manifest=str(manifest))
    assert column(out, "subject") == {"one-ecg": "s1", "two-ecg": "s2", "c": "s3"}
    xr.testing.assert_identical(quality(out, "two-ecg"), quality(plain, "b"))
    assert command("verify", out).exit_code == command("forget", out, "one-ecg", "--yes").exit_code == 0

    put(folder / "again.zip", zip_bytes({"new name.edf": A}))
    screen(folder, out)
    assert set(summary(out)) == {"two-ecg", "c"}
    assert command("forget", out, "--undo", folder / "one.zip/ecg.edf").exit_code == 0
    assert len(screen(folder / "one.zip", out).rows) == 1


def test_a_member_may_grow_be_replaced_or_vanish(tmp_path, out):
    packed = put(tmp_path / "in/r.zip", zip_bytes({"a.edf": A, "b.edf": B, "c.edf": edf_bytes(seed=2)}))
    screen(packed, out)
    put(packed, zip_bytes({"a.edf": grown(A), "b.edf": edf_bytes(seed=3)}))
    screen(packed, out)
    assert column(out, "source_status") == {"a": "present", "b": "replaced", "b-2": "present", "c": "missing"}
    assert summary(out)["a"]["duration_s"] == "90.0"


@pytest.mark.parametrize(
    ("files", "broken"), [({"r.zip": zip_bytes({"ecg.edf": A})}, "r.zip"), (unisens_set(ecg=beats(900)), "unisens.xml")]
)
def test_a_broken_container_has_a_row_until_it_is_mended_and_costs_no_result(tmp_path, out, files, broken):
    for is_broken, statuses in [(True, ["failed"]), (False, ["ok"]), (True, ["ok", "failed"]), (False, ["ok"])]:
        put_all(tmp_path / "in", files | ({broken: files[broken][:-30]} if is_broken else {}))
        screen(tmp_path / "in", out)
        assert [*column(out, "status").values()] == statuses


def test_a_run_with_nothing_new_unpacks_only_beginnings(tmp_path, out, monkeypatch):
    long = edf_bytes(1200)
    put_all(tmp_path / "in", {"a.edf.gz": gzip.compress(long), "b.zip": zip_bytes({"b.edf": grown(long)})})
    screen(tmp_path / "in", out)
    inflating._checkpoints.cache_clear()
    inflate, fed = inflating._inflate, []
    monkeypatch.setattr(inflating, "_inflate", lambda packed, *rest: fed.append(packed) or inflate(packed, *rest))
    assert screen(tmp_path / "in", out).up_to_date == 2
    assert len(set(fed)) == 2


def test_unisens_entries_are_recordings_that_follow_their_set(tmp_path, out):
    files = unisens_set(dry=beats(3000), gel=beats(3000, 1))
    put_all(tmp_path / "in/set", files)
    screen(tmp_path / "in", out, manifest=str(put(tmp_path / "m.csv", b"file,device\nset/dry.bin,belt\ngel,holter\n")))
    for path in (tmp_path / "in/set").iterdir():
        path.unlink()
    put(tmp_path / "in/set.zip", zip_bytes(files))
    assert screen(tmp_path / "in", out).up_to_date == 2
    assert column(out, "device") == {"dry": "belt", "gel": "holter"}
    put(tmp_path / "in/set.zip", zip_bytes(files | {"unisens.xml": files["unisens.xml"].replace(b'"100"', b'"200"')}))
    screen(tmp_path / "in", out)
    assert column(out, "duration_s") == {"dry": "15.0", "gel": "15.0"}


def test_unread_files_are_counted_by_kind_and_no_name_is_told(tmp_path):
    counts, folder = beats(3000), tmp_path / "in"
    read = {"a.dcm": dicom_bytes([waveform(counts[None].astype("<i2"), [0])]), **unisens_set(ecg=counts)}
    read["b.xml"] = aecg_bytes(sequence_set({"II": counts}))
    unread = {
        f"{NAME}.mwf": b"@ MFR " + bytes(16),
        f"letter.{NAME}": b"\1",
        "cart.xml": b'<?xml version="1.0"?><!DOCTYPE CardiologyXML SYSTEM "cart.dtd"><CardiologyXML/>',
        "scans.zip": zip_bytes({f"{NAME}.pdf": b"%PDF", "b.pdf": b"%PDF", "c.dcm": dicom_bytes([])}),
    }
    put_all(folder, unread)
    with pytest.raises(InputError, match=r"Nothing to screen.* 6 other files were not read: 2 PDF; "):
        screen(folder, folder / "out")
    put_all(folder, read)
    for _ in range(2):
        output = command("screen", folder, "--out", folder / "out").output
    assert "3 recordings" in output
    assert "MFER, export it as DICOM waveform or CSV." in output
    kinds = {"PDF": 2, "MFER": 1, "GE CardioSoft XML": 1, "DICOM without a waveform": 1, "other": 1}
    assert load_unread(OutputFolder(str(folder / "out"))) == kinds
    assert "6 other files were not read: 2 PDF; " in (folder / "out/index.html").read_text()
    assert NAME.encode() not in b"".join([output.encode(), *contents(folder / "out").values()])

    for name in unread:
        (folder / name).unlink()
    put_all(folder / "out", dict.fromkeys(("decisions.sqlite", "published.sqlite", "access.sqlite"), b""))
    assert screen(folder, folder / "out").unread == load_unread(OutputFolder(str(folder / "out"))) == {}
