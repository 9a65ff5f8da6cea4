import numpy as np
import pyedflib
import pytest

from holterqc import open_quality
from holterqc.variables import Suspicion
from holterqc_flows.archive.run import run_screen
from holterqc_flows.cli.demo import demo
from holterqc_flows.demo.archive import demo_recordings
from holterqc_flows.demo.simulate import COUNTS_PER_MV, Event, Simulation
from holterqc_storage.errors import InputError
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.tables.result_tables import read_csv


def test_the_simulator_is_seeded_and_obeys_einthovens_law():
    first, again, other = (Simulation(30, leads=TWELVE_LEADS, seed=seed).signal() for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other, atol=0.1)
    assert np.std(first[0] + first[2] - first[1]) < 0.4 * np.std(first[1])  # each lead has its own background noise


def test_simulated_rate_pause_and_loose_lead():
    events = (Event("pause", 20, 25), Event("flat", 40, 50, leads=("I",)))
    loose, kept = Simulation(60, 200, ("I", "II"), 60, events).signal()
    beats = np.flatnonzero(np.diff((kept > 0.7).astype(int)) == 1) / 200
    assert np.median(np.diff(beats)) == pytest.approx(1, abs=0.1)
    assert 5 < np.diff(beats).max() < 8
    assert not loose[8000:10_000].any()


def test_the_edf_holds_the_signal_across_hours_and_says_that_it_is_synthetic(tmp_path):
    simulation = Simulation(3610, 100)
    simulation.write_edf(tmp_path / "a.edf")
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as reader:
        np.testing.assert_allclose(reader.readSignal(1), simulation.signal()[1], atol=0.51 / COUNTS_PER_MV)
    assert b"SYNTHETIC" in (tmp_path / "a.edf").read_bytes()[:256]


def test_the_demo_shows_what_it_promises_and_can_be_run_again(tmp_path, monkeypatch, capsys):
    # The results are those of batch, which has its own tests; its server would double the time of this one.
    monkeypatch.setattr("holterqc_flows.batch.run_batch", run_screen)
    monkeypatch.chdir(tmp_path)
    demo()
    out = tmp_path / "holterqc-demo"
    *_, worklist, station = capsys.readouterr().out.splitlines()
    assert worklist.endswith(str(out / "index.html"))
    assert station.endswith(f"holterqc serve {out}")
    summary = read_csv(str(out / "summary.csv"))
    rows = {row["recording"].removeprefix("synthetic-"): row for row in summary}
    assert [rows[name]["verdict"] for name in ("clean-patch", "noisy-patch")] == ["clean", "noisy"]
    in_parts = [rows["clean-patch"][name] for name in ("parts", "patient_events", "patient_events_readable")]
    assert in_parts == ["2", "3", "2"]
    assert rows["came-off-early"]["verdict"] == "clean"
    assert float(rows["came-off-early"]["wear_s"]) == pytest.approx(13 * 3600, abs=600)
    assert (rows["12-lead-holter"]["n_leads"], rows["12-lead-holter"]["dead_leads"]) == ("12", "V4")
    for name, at_s, rhythm in (("clean", 63_724, Suspicion.PAUSE), ("noisy", 18_730, Suspicion.VENTRICULAR)):
        quality = open_quality(str(out / "recordings" / f"synthetic-{name}-patch" / "quality.zarr"))
        assert quality["review_reasons"].values[at_s // 10] & rhythm
    worn = {each.name: each.simulation for each in demo_recordings()}
    clocks = read_csv(str(out / "alignment.csv"))
    assert len(clocks) == 10
    for row in clocks:
        dry, gel = worn[row["recording"]], worn[row["reference"]]
        assert float(row["offset_s"]) == pytest.approx((gel.start - dry.start).total_seconds() + dry.late_s, abs=0.02)
        assert float(row["drift_ppm"]) == pytest.approx(dry.drift_ppm, abs=2)
    assert {"rest", "light", "vigorous"} < {row["movement"] for row in read_csv(str(out / "comparison.csv"))}
    comparison = (out / "comparison.html").read_text()
    assert "gel patch has a higher analysable share of the planned hours" in comparison
    assert "dry patch in 6 of 10 subjects" in " ".join(comparison.split())
    flags = {row["group"]: row["flag"] for row in read_csv(str(out / "trends.csv")) if row["month"] == "all"}
    assert flags.pop("Synthetic B").startswith("Lead ECG2 was first poor and then dead in 4 recordings in a row")
    assert {*flags.values()} == {""}

    demo()
    assert read_csv(str(out / "summary.csv")) == summary


def test_the_demo_keeps_out_of_other_folders(tmp_path):
    (tmp_path / "summary.csv").write_text("real results")
    for out, message in (
        (tmp_path, "not the demo's"),
        (tmp_path / "summary.csv", "cannot be the demo's folder"),
        ("memory://demo", "local folder"),
    ):
        with pytest.raises(InputError, match=message):
            demo(str(out))
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]
