"""Histories in which files are written, completed or corrected after they were first screened."""

import datetime as dt
import os
import threading

import numpy as np
import pytest
import xarray as xr

from holterqc_flows.archive.run import Run
from holterqc_flows.notify import compose
from holterqc_flows.settings import Settings
from support.archives import HOUR_S, put, quality, screen, summary
from support.patients import Patient, Site
from support.wfdb_records import FS, clock, ecg, put_record

ANN = Patient(1)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def assert_as_afresh(site, name):
    screen(site.inbox, site.root / "fresh", **site.settings)
    xr.testing.assert_identical(quality(site.out, name), quality(site.root / "fresh", name))


def csv_bytes(start, counts, fs=125, zone="", at=None):
    stamps = np.datetime64(start) + (np.arange(len(counts)) if at is None else at) * np.timedelta64(10**9 // fs, "ns")
    rows = (
        f"{stamp}{zone},{count / 200}" for stamp, count in zip(np.datetime_as_string(stamps, "us"), counts, strict=True)
    )
    return "\n".join(["time,ECG (mV)", *rows, ""]).encode()


@pytest.mark.parametrize("screened_before", [False, True])
def test_the_finished_parts_are_screened_while_the_newest_is_being_written(site, screened_before):
    folder, stop = ANN.put(site.inbox / "ann", 1, 2), threading.Event()
    put(newest := folder / "3.edf", ANN.part(3)[:5000])
    if screened_before:
        site.run()
        ANN.put(folder, 4)

    def write_slowly():
        with newest.open("ab", buffering=0) as file:
            for byte in ANN.part(3)[5000:]:
                if stop.wait(0.1):
                    return
                file.write(bytes([byte]))

    os.utime(newest)
    (writer := threading.Thread(target=write_slowly)).start()
    try:
        with Run(Settings((str(site.inbox),), str(site.out), join_by="folder")) as run:
            (row,) = run.work(run.attempt_with_retries).rows
    finally:
        stop.set()
        writer.join()
    assert (row["status"], row["parts"], row["episodes_open"]) == ("ok", 4 if screened_before else 2, 1)
    assert ("3.edf" in row["message"], "still being written" in row["message"]) == (True, True)
    message = compose(run.count(), True, None)
    assert ("1 still being written" in message.title, message.notify_type) == (True, "warning")
    ANN.put(folder, 3)
    site.run()
    assert_as_afresh(site, "ann")


@pytest.mark.parametrize("written", [0, 512, 5000])
@pytest.mark.parametrize("join_by", ["folder", None])
def test_a_part_that_is_copied_over_a_preallocated_file_stays_one_recording(site, written, join_by):
    folder, site.settings["join_by"] = ANN.put(site.inbox / "ann", 1), join_by
    put(folder / "2.edf", ANN.part(2)[:written].ljust(len(ANN.part(2)), b"\0"))
    site.run()
    name = "ann" if join_by else "2"
    site.decide(name, "state", state="accepted")
    ANN.put(folder, 2)
    site.run()
    # On its own, a file without a heartbeat could have been anyone's.
    name = "2-2" if (written, join_by) == (512, None) else name
    assert [summary(site.out)[name][column] for column in ("episodes_open", "duration_s")] == [
        "1",
        "60.0" if join_by else "30.0",
    ]
    assert (len(summary(site.out)), summary(site.out)[name]["triage_state"] == "accepted") == (
        1 if join_by else 2 + (name == "2-2"),
        False,
    )


def test_late_rows_that_fill_an_old_gap_of_a_growing_table_are_analysed(site):
    counts = np.tile(ecg(vt_at=90)[::5, 0], 22)
    at, gap = np.arange(len(counts)), slice(1880 * 50, 1910 * 50)
    early = np.delete(at, gap)
    site.settings["join_by"] = None
    put(site.inbox / "a.csv", content := csv_bytes("2025-03-03T09:00", counts[early], 50, at=early))
    site.run()
    late = csv_bytes("2025-03-03T09:00", counts[gap], 50, at=at[gap]).partition(b"\n")[2]
    put(site.inbox / "a.csv", content + late)
    site.run()
    assert (set(summary(site.out)), quality(site.out, "a")["missing_share"].max()) == ({"a"}, 0)
    assert_as_afresh(site, "a")


def test_a_header_that_is_corrected_in_the_middle_of_an_hour_is_read_anew(site):
    site.settings["join_by"] = None
    pieces = {"s1": np.tile(ecg(), (10, 1)), "s2": ecg(vt_at=90), "s3": ecg(seed=1), "s4": np.tile(ecg(), (10, 1))}
    for name, counts in pieces.items():
        put_record(site.inbox / name, counts)
    for leads in (("II", "V5"), ("V5", "II")):
        put_record(site.inbox / "s2", pieces["s2"], leads=leads)
        layout = ["r_layout 2 250 0", *(f"~ 16 200/mV 12 0 0 0 0 {lead}" for lead in ("II", "V5"))]
        put(site.inbox / "r_layout.hea", "\n".join(layout).encode())
        segments = ["r_layout 0", *(f"{name} {len(counts)}" for name, counts in pieces.items())]
        put(site.inbox / "r.hea", "\n".join([f"r/5 2 {FS} {sum(map(len, pieces.values()))}", *segments]).encode())
        site.run()
    assert quality(site.out, "r").attrs["duration_s"] > HOUR_S
    assert_as_afresh(site, "r")


@pytest.mark.parametrize("leads", [(), ("II",)])
def test_names_that_are_exchanged_in_every_parts_header_reopen_the_wear(site, leads):
    for names, state in ((("II", "V5"), None), (("V5", "II"), "in_progress"), (("II", "V5"), "accepted")):
        for k in (0, 1):
            put_record(site.inbox / f"ann/part{k}", ecg()[k * 60 * FS :][: 60 * FS], start=clock(60 * k), leads=names)
        site.run(leads=leads)
        if state:
            assert site.column("triage_state") == {"ann": state}
        else:
            site.decide("ann", "state", state="accepted")


def test_a_symptom_does_not_move_when_eight_of_nine_parts_in_utc_are_deleted(site):
    site.settings["time_zone"] = "Europe/Berlin"
    site.diary("ann,10:00:45,dizzy")

    def put_part(k):
        start = dt.datetime(2025, 3, 3, 9) + dt.timedelta(seconds=10 * k)
        return put(site.inbox / f"ann/{k}.csv", csv_bytes(start, ecg()[::2, 0][1250 * k :][:1250], zone="Z"))

    paths = [*map(put_part, range(9))]
    site.run()
    for path in paths[:8]:
        path.unlink()
    put_part(9)
    site.run()
    result = quality(site.out, "ann")
    assert (result["event_s"].values.tolist(), result.attrs["parts"], result.attrs["utc_offset_s"]) == ([45], 10, 0)
