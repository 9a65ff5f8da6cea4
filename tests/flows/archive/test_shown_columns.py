"""--show, and the date of arrival."""

import re

import pytest

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.summary.arrival import arrival_of
from holterqc_storage.errors import InputError
from support.archives import command, edf_bytes, grown, other_verdict_model, put, screen, stamps
from support.station import client, key_of, station_in_thread


@pytest.fixture
def run(tmp_path):
    """Screen two recordings with a manifest of these rows, and give the output folder."""
    put(tmp_path / "in/a.edf")
    put(tmp_path / "in/b.edf", edf_bytes(seed=1))

    def with_rows(*rows, **settings):
        (tmp_path / "manifest.csv").write_text("\n".join(["file,MRN,secret", *rows]))
        screen(tmp_path / "in", tmp_path / "out", manifest=str(tmp_path / "manifest.csv"), **settings)
        return tmp_path / "out"

    return with_rows


def in_report(out, name):
    lines = re.findall(r'<p id="columns">(.*?)</p>', (out / "recordings" / name / "report.html").read_text())
    return [re.sub("<.*?>", "", line) for line in lines]


def test_a_value_reaches_the_pages_and_changes_or_leaves_with_the_manifest(run):
    out = run(r"a.edf,<b>H\1,hidden", "b.edf,H2,hidden", show=("Mrn",))
    assert (in_report(out, "a"), in_report(out, "b")) == ([r"mrn &lt;b&gt;H\1"], ["mrn H2"])
    assert ">H2<" in (out / "index.html").read_text()
    assert ">hidden<" not in (out / "index.html").read_text()
    results = stamps(out / "recordings/a/quality.zarr")
    run("a.edf,H7,hidden", "b.edf,,hidden", show=("mrn",))
    assert (in_report(out, "a"), in_report(out, "b")) == (["mrn H7"], [])
    reports = stamps(out / "recordings")
    run("a.edf,H7,hidden", "b.edf,,hidden", show=("mrn",))
    assert stamps(out / "recordings") == reports
    run("a.edf,H7,hidden")
    assert in_report(out, "a") == []
    assert ">H7<" not in (out / "index.html").read_text()
    assert stamps(out / "recordings/a/quality.zarr") == results
    assert command("verify", out).exit_code == 0


def test_the_next_patient_at_a_path_does_not_get_the_value(run, tmp_path):
    run("a.edf,H1,", show=("mrn",))
    put(tmp_path / "in/a.edf", edf_bytes(seed=2))
    out = run("a.edf,H1,", show=("mrn",))
    assert (in_report(out, "a"), in_report(out, "a-2")) == (["mrn H1"], [])


def test_a_column_that_is_lacking_is_an_error_that_names_the_others(run, tmp_path):
    with pytest.raises(InputError, match=r"no column 'ward'\. Its columns are file, mrn, secret\."):
        run("a.edf,H1,", show=("mrn", "ward"))
    arguments = "screen", tmp_path / "in", "--out", tmp_path / "out", "--show", "mrn"
    assert "Give --manifest" in str(command(*arguments).exception)
    out = run("a.edf,H1,")
    assert command(*arguments).exit_code == 0
    assert in_report(out, "a") == ["mrn H1"]


def test_the_station_shows_and_searches_them_also_for_a_mere_row(run):
    out = run("a.edf,Ü-771,hidden", "b.edf,H2,hidden", show=("mrn",), summary_only=True)
    with station_in_thread(out) as link, client(link) as session:
        for words, expected in (("ü-771", ["a"]), ("hidden", []), ("%", [])):
            page = session.post("/search", json={"tag": "", "words": words}).text
            assert re.findall(r'<tr [^>]*data-key="(\w+)"', page) == [key_of(out, name) for name in expected]
        assert "Ü-771" in session.get(f"/recordings/{key_of(out, 'a')}").text


def test_new_ecg_renews_the_arrival_and_a_new_model_does_not(run, tmp_path):
    folder = OutputFolder(str(run()))
    first = {name: arrival_of(folder.read_state(name)) for name in "ab"}
    put(tmp_path / "in/a.edf", grown(edf_bytes()))
    run(verdict_model=other_verdict_model(tmp_path))
    a, b = map(folder.read_state, "ab")
    assert (arrival_of(a) > first["a"], a.result.glance["grew"]) == (True, True)
    assert (arrival_of(b), b.result.glance["grew"]) == (first["b"], False)


def test_new_ecg_that_fails_renews_the_arrival_once(run, tmp_path, monkeypatch):
    folder = OutputFolder(str(run()))
    first = arrival_of(folder.read_state("a"))
    put(tmp_path / "in/a.edf", grown(edf_bytes()))

    def fail(_):
        raise OSError("The disk is away")

    monkeypatch.setattr("holterqc_flows.archive.work.worker_tasks.open_source", fail)
    second, third = (run(retries=0) and folder.read_state("a") for _ in range(2))
    assert second.problem.status == "failed"
    assert first < arrival_of(second) == arrival_of(third)
