"""These test what the command and the station do around an export: faults, other files, the log and old folders."""

import errno
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pdfplumber
import pytest

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_storage.errors import InputError
from holterqc_storage.exports.edf_signal import EdfSignal
from support.archives import command, contents, edf_bytes, put, screen, summary
from support.releases import FOLDERS, audit, unpack, unpack_wears
from support.station import client, key_of, station_in_thread


@pytest.mark.parametrize("kind", ["pdf", "edf"])
def test_it_replaces_only_its_own_file_of_the_same_recording(out: Path, to: Path, kind: str) -> None:
    for _ in range(2):
        assert command("export", out, "--to", to, "--as", kind).exit_code == 0
    ours = (to / f"marked.{kind}").read_bytes()
    edited = ours + b"a signature\n%%EOF\n" if kind == "pdf" else ours.replace(b"X X X X", b"7 F X X")
    for foreign in (b"another program's", edited, (to / f"quiet.{kind}").read_bytes()):
        put(to / f"marked.{kind}", foreign)
        (to / f"quiet.{kind}").unlink()
        done = command("export", out, "--to", to, "--as", kind)
        assert (done.exit_code, (to / f"marked.{kind}").read_bytes()) == (1, foreign)
        assert "is not an earlier copy of this export" in done.output
        assert sorted(os.listdir(to)) == [f"marked.{kind}", f"quiet.{kind}"]


@pytest.mark.parametrize("name", ["methods.md", "days/mine.parquet"])
def test_a_cohort_replaces_an_earlier_one_unless_someone_has_added_to_it(out: Path, to: Path, name: str) -> None:
    command("export", out, "--to", to, "--as", "parquet")
    assert command("export", out, "quiet", "--to", to, "--as", "parquet").exit_code == 0
    assert {*pd.read_parquet(to / "segments").recording} == {"quiet"}
    with (to / name).open("a") as file:
        file.write("mine")
    before = contents(to)
    assert "is not an earlier copy" in str(command("export", out, "--to", to, "--as", "parquet").exception)
    assert contents(to) == before


def test_a_full_disk_leaves_the_earlier_file_and_no_entry(out: Path, to: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    def fail(*_: object) -> Iterator[bytes]:
        yield b"half"
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    command("export", out, "marked", "--to", to, "--as", "edf")
    before = contents(to), os.listdir(to), audit(out)
    monkeypatch.setattr(EdfSignal, "pieces", fail)
    done = command("export", out, "--to", to, "--as", "edf")
    assert (done.exit_code, done.output.count("is not exported")) == (1, 2)
    assert (contents(to), os.listdir(to), audit(out)) == before


def test_a_wrong_id_or_a_damaged_result_stops_no_other_recording(out: Path, to: Path) -> None:
    done = command("export", out, "nobody", "quiet", "--to", to, "--as", "edf")
    assert "has no recording 'nobody'" in str(done.exception)
    assert os.listdir(to) == ["quiet.edf"]
    error = command("export", out, "--to", to / "quiet.edf/below", "--as", "pdf").exception
    assert isinstance(error, InputError)
    assert "Nothing can be written to" in str(error)
    shutil.rmtree(out / "recordings/marked/quality.zarr")
    assert command("export", out, "--to", to, "--as", "parquet").exit_code == 1
    assert [*pd.read_parquet(to / "recordings").excluded] == ["unreadable", ""]
    assert "1 recording that had a stored result that could not be read" in (to / "methods.md").read_text()


def test_a_mere_row_is_exported_from_its_source_and_left_out_of_the_segments(tmp_path: Path, to: Path) -> None:
    out, source = tmp_path / "out", put(tmp_path / "in/a.edf")
    put(tmp_path / "in/broken.edf", edf_bytes()[:300])
    screen(tmp_path / "in", out, summary_only=True)
    assert [command("export", out, "--to", to, "--as", kind).exit_code for kind in ("pdf", "edf", "parquet")] == [0] * 3
    assert {"a.pdf", "a.edf"} <= {*os.listdir(to)}
    assert [*pd.read_parquet(to / "recordings").excluded] == ["summary_only", "failed"]
    assert pd.read_parquet(to / "segments").empty
    assert "1 recording that had been screened with `--summary-only`" in (to / "methods.md").read_text()
    source.unlink()
    assert "is gone" in command("export", out, "a", "--to", to, "--as", "edf").output


def test_without_a_signal_there_is_a_pdf_that_says_so_and_no_edf(tmp_path: Path, to: Path) -> None:
    out, source = tmp_path / "out", put(tmp_path / "a.edf")
    screen(source, out, results_only=True)
    source.unlink()
    assert "It has no strips" in command("export", out, "--to", to, "--as", "pdf").output
    done = command("export", out, "--to", to, "--as", "edf")
    assert (done.exit_code, "is gone" in done.output, os.listdir(to)) == (1, True, ["a.pdf"])
    assert command("export", out, "--to", to, "--as", "parquet").exit_code == 0
    (row,), analysis = (
        pd.read_parquet(to / "recordings").itertuples(),
        OutputFolder(str(out)).read_state("a").result.analysis,
    )
    assert (row.holterqc_version, row.segment_model) == (analysis["holterqc_version"], analysis["segment_model"])
    assert len(pd.read_parquet(to / "intervals")) > 40


@pytest.mark.parametrize("release", FOLDERS)
def test_a_folder_of_an_earlier_release_is_exported_without_intervals(release: str, tmp_path: Path, to: Path) -> None:
    out = unpack(release, tmp_path.resolve() / "site") / "quality"
    screened = {name for name, row in summary(out).items() if row["status"] == "ok"}
    for kind in ("pdf", "edf", "parquet"):
        done = command("export", out, "--to", to, "--as", kind)
        assert done.exit_code == 0, (done.output, done.exception)
    assert screened <= {path.stem for path in to.glob("*.pdf")} == {path.stem for path in to.glob("*.[eb]df")}
    assert {*pd.read_parquet(to / "days").recording} == screened
    assert pd.read_parquet(to / "intervals").empty
    assert "screened by an earlier release" in (to / "methods.md").read_text()


def test_a_pdf_counts_the_entries_that_release_0_3_0_could_not_place(tmp_path: Path, to: Path) -> None:
    out = unpack_wears("0.3.0", tmp_path.resolve() / "site") / "quality"
    done = command("export", out, "smith", "rest-new", "--to", to, "--as", "pdf")
    assert "rest-new is not exported: Only its row was kept" in done.output
    with pdfplumber.open(to / "smith.pdf") as pdf:
        assert "Symptoms: 3\nNot placed: 1 diary entry" in pdf.pages[0].extract_text()


def test_the_station_gives_the_same_files_and_audit_shows_both(out: Path, to: Path) -> None:
    command("export", out, "marked", "--to", to, "--as", "edf", "--user", "Bo")
    command("export", out, "--to", to, "--as", "parquet", "--user", "Bo")
    address = f"/recordings/{key_of(out, 'marked')}"
    with station_in_thread(out) as link, client(link) as session:
        assert f'href="{address}/export/pdf"' in session.get(address).text
        edf, pdf, other = (session.get(f"{address}/export/{kind}") for kind in ("edf", "pdf", "parquet"))
    assert edf.content == (to / "marked.edf").read_bytes()
    assert (pdf.content[:5], pdf.headers["content-disposition"]) == (b"%PDF-", 'attachment; filename="marked.pdf"')
    assert other.status_code == 404
    entries = [(row["who"], row["action"], row["what"]) for row in audit(out, "marked")]
    assert [each for each in entries if each[1] in ("exported", "downloaded")] == [
        *(("Bo", "exported", "edf"), ("Bo", "exported", "parquet")),
        *(("Ann", "downloaded", "edf"), ("Ann", "downloaded", "pdf")),
    ]


def test_other_commands_and_the_station_start_without_the_pdf_library() -> None:
    code = "import sys, holterqc_flows.cli, holterqc_flows.station.routes; print('reportlab' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
