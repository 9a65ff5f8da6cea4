import os
from xml.etree import ElementTree

import pytest

from holterqc_flows.cli.compare import compare
from holterqc_flows.demo.recorder import Recorder
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_storage.tables.result_tables import read_csv
from support.archives import command, contents, put, screen
from support.scripted import store_study
from support.together import heartbeats, paired_study, recorded

NAME = "=<b>心\x1b"


def texts(path):
    return " ".join(ElementTree.parse(path).getroot().itertext())


def test_page_table_and_plots(tmp_path, visit):
    rows = []
    for subject in range(3):
        gel = recorded(heartbeats(1200, subject), 1000)
        gel.activity = [0.01] * 50 + [0.1] * 50
        dry = recorded(heartbeats(1200, subject % 2), 1000, 100, noise=(500, 590))
        rows += [({"device": device, "subject": subject}, each) for device, each in (("gel", gel), (NAME, dry))]
    out = store_study(tmp_path, rows)
    compare(out, by="device", pair_by="subject", reference="gel", margin=20)

    clocks = [(row["reference"], row["status"], row["offset_s"]) for row in read_csv(f"{out}/alignment.csv")]
    assert clocks[2] == ("r4", "no_shared_beats", "")
    table = {(r["kind"], r["measure"], r["movement"]): r for r in read_csv(f"{out}/comparison.csv")}
    assert float(table["shared", "analysable_share", "light"]["estimate"]) == pytest.approx(0.82, abs=1e-3)
    assert table["non_inferiority", "analysable_share", "all"]["margin"] == "0.2"
    page = visit(tmp_path / "comparison.html")
    assert f"{NAME} is not shown to be non-inferior" in page.inner_text("#findings")
    assert "82.0%" in page.inner_text(".device")
    assert "r5: not aligned" in page.inner_text("#pairs")
    assert all(image.evaluate("image => image.naturalWidth") for image in page.locator("img").all())
    plots = tmp_path / "comparison-plots"
    links = {link.get_attribute("href") for link in page.locator("a.svg").all()}
    assert links == {f"comparison-plots/{name}" for name in os.listdir(plots)}
    assert "signal is not stored" in texts(plots / "pair-r1.svg")
    assert "=<b>心? minus gel" in texts(plots / "heart-rate-1.svg")

    compare(out, by="device", pair_by="subject")
    assert sorted(os.listdir(plots)) == ["courses.svg", "subjects.svg"]
    assert not (tmp_path / "alignment.csv").exists()


def test_a_run_passes_over_the_comparison_and_forget_removes_it(tmp_path):
    heart, noise = Simulation(700), (Event("motion", 200, 210, 2.0),)
    Recorder(600, 128, heart=heart).write_edf(tmp_path / "a.edf")
    Recorder(600, 200, events=noise, seed=1, heart=heart, late_s=30).write_edf(tmp_path / "Zygmunt.edf")
    for path in tmp_path.iterdir():
        os.utime(path, (0, 0))
    manifest = str(put(tmp_path / "manifest.csv", b"file,device,subject\na.edf,gel,A\nZygmunt.edf,dry,A\n"))
    screen(tmp_path, tmp_path, manifest=manifest)
    assert command("compare", tmp_path, "--by", "device", "--pair-by", "subject", "--reference", "gel").exit_code == 0
    assert "Ten seconds from 09:33:50" in texts(tmp_path / "comparison-plots/pair-Zygmunt.svg")
    assert len(screen(tmp_path, tmp_path, manifest=manifest).rows) == 2
    assert not (tmp_path / ".holterqc/unread.json").exists()

    put(tmp_path / "comparison-plots/figure-1.svg", b"mine")
    assert command("forget", tmp_path, "Zygmunt", "--yes").exit_code == 0
    assert contents(tmp_path / "comparison-plots") == {"figure-1.svg": b"mine"}
    assert not (tmp_path / "alignment.csv").exists()


def test_the_real_pair_as_it_is_and_shifted_stretched_and_spoilt(data, tmp_path):
    manifest = paired_study(data / "paired", tmp_path / "in", {"copy": (20.5, 86_000, 150, 1000)})
    devices = {
        row["recording"]: row["device"] for row in screen(tmp_path / "in", tmp_path / "out", manifest=manifest).rows
    }
    compare(str(tmp_path / "out"), by="device", pair_by="subject", reference="gel")
    rows = {devices[row["recording"]]: row for row in read_csv(str(tmp_path / "out/alignment.csv"))}
    for device, offset_s, drift_ppm in (("dry", 0, 0), ("copy", -86_000, 150)):
        assert float(rows[device]["offset_s"]) == pytest.approx(offset_s, abs=0.1)
        assert float(rows[device]["drift_ppm"]) == pytest.approx(drift_ppm, abs=20)
