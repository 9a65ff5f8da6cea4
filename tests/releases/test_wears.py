"""Joined wears, diaries and summary-only rows are carried on. A result that is made again may have other grades."""

import contextlib
import re
import shutil
import sqlite3
import zipfile

import numpy as np
import pytest
import xarray as xr

import holterqc
from holterqc_storage.stores.signal_store import open_signal
from holterqc_storage.tables.result_tables import read_csv
from support.archives import column, command, other_verdict_model, quality, screen, summary
from support.digests import digest_dataset, digest_source
from support.releases import (
    FOLDERS,
    audit,
    broken_promises,
    calls_over,
    numbered,
    recorded_by,
    spans,
    standings,
    unpack_wears,
)

LASTING_CELLS = (
    *("status", "source_status", "duration_s", "n_leads", "start", "parts", "patient_events", "summary_only"),
    *("file", "wear", "device", "subject", "triage_note"),
)
MERE_ROWS = ("rest-gone", "rest-new", "rest-pause")


@pytest.fixture(params=[release for release in FOLDERS if "wears" in recorded_by(release)])
def release(request):
    return request.param


@pytest.fixture
def recorded(release):
    return recorded_by(release)["wears"]


@pytest.fixture
def site(tmp_path, release):
    return unpack_wears(release, tmp_path.resolve() / "site")


@pytest.fixture
def out(site):
    return site / "quality"


def screen_as_before(site, *names, flags=()):
    for name in names:
        done = command("screen", "--config", site / f"{name}.toml", *flags)
        assert done.exit_code == 0, done.output


def lasting_cells(rows):
    return {name: {key: row[key] for key in LASTING_CELLS} for name, row in rows.items()}


def events(rows):
    return [(float(row["start"]), row["start_time"], row["kind"], row["text"]) for row in rows]


def events_in(out, name):
    return events(read_csv(str(out / "recordings" / name / "events.csv")))


def samples(out, name):
    return holterqc.open_signal(out / "recordings" / name / "signal.zarr").values


def entries(standing):
    return [[entry[key] for key in ("id", "who", "at", "kind", "undoes", "live")] for entry in standing["history"]]


def assert_decisions_hold(then, now, later_s=0):
    """Each must lie on the samples that it was made on, which may now come later in the recording."""
    assert (now["note"], entries(now)) == (then["note"], entries(then))
    corrections = [{**each, "from": each["from"] + later_s, "to": each["to"] + later_s} for each in then["corrections"]]
    assert broken_promises(numbered(corrections), numbered(now["corrections"])) == []
    for episode in then["episodes"]:
        start_s, stop_s, reason = episode["span"]
        span = [start_s + later_s, stop_s + later_s, reason]
        if episode["call"] in ("confirmed", "unsure") or span in spans(now):
            assert (episode["call"], episode["who"]) in calls_over(now, span)


def assert_logs_are_kept(out, recorded):
    with contextlib.closing(sqlite3.connect(out / "decisions.sqlite")) as database:
        rows = database.execute("SELECT id, key, who, at, kind, what, checksum FROM entries ORDER BY id").fetchall()
    assert [*map(list, rows)] == recorded["decisions"]["entries"]
    assert broken_promises(numbered(recorded["audit"]["all"]), numbered(audit(out))) == []
    assert command("verify", out).exit_code == 0


def test_the_folder_holds_what_its_readme_says_and_no_other_path(out, release, recorded):
    assert {name: n for name, n in column(out, "parts").items() if n != "1"} == {"jones": "3", "lee": "2", "smith": "3"}
    assert tuple(name for name, cell in column(out, "summary_only").items() if cell) == MERE_ROWS
    assert {path.parent.name for path in out.glob("recordings/*/blocks.npz")} == {"growing", "smith"}
    assert {row["kind"] for rows in recorded["events"].values() for row in rows} == {
        *("button", "symptom", "diary", "notice")
    }
    with zipfile.ZipFile(FOLDERS[release] / "wears.zip") as packed:
        content = b" ".join(map(packed.read, packed.namelist()))
    assert set(re.findall(rb"/(?:home|root|srv|tmp|usr|var|Users)/\w+", content)) == {b"/srv/holter"}


def test_the_folder_is_sound_and_every_store_opens_whole(out, recorded):
    assert_logs_are_kept(out, recorded)
    for name, then in recorded["stores"].items():
        signal, result = (out / "recordings" / name / store for store in ("signal.zarr", "quality.zarr"))
        now = {
            "open_quality": digest_dataset(holterqc.open_quality(result)),
            "open_signal": digest_source(open_signal(str(signal))),
            "holterqc.open_signal": digest_dataset(holterqc.open_signal(signal).to_dataset(name="signal")),
            **{store.name: digest_dataset(xr.open_zarr(store)) for store in (signal, result)},
        }
        assert broken_promises(then, now, name) == []


def test_before_any_run_each_recording_stands_as_it_stood(out, recorded):
    for name, now in standings(out, recorded["decisions"]).items():
        then = recorded["decisions"]["standings"][name]
        assert (now["state"], now["reopened"], now["note"]) == (then["state"], then["reopened"], then["note"])
        assert entries(now) == entries(then)
        if name not in MERE_ROWS:  # only the release and model that made such a row can show its episodes
            for part in ("history", "corrections", "episodes"):
                assert broken_promises(numbered(then[part]), numbered(now[part]), f"{name}/{part}") == []


def test_results_made_again_without_the_diary_and_the_deleted_part_lose_nothing(site, out, recorded):
    (site / "diary.csv").write_text("file,time,text\nrest-new.edf,09:30,Written later\n")
    screen_as_before(site, "patches", "ward", "resting", flags=("--verdict-model", other_verdict_model(site)))
    cells = lasting_cells(recorded["summary"])
    cells["rest-new"]["patient_events"] = "1"
    assert lasting_cells(summary(out)) == cells
    assert {path.name for path in (out / "recordings").iterdir()} == set(recorded["stores"])
    for name, then in recorded["stores"].items():
        assert quality(out, name).attrs["verdict_model"].startswith("site@")
        assert digest_source(open_signal(str(out / "recordings" / name / "signal.zarr"))) == then["open_signal"]
    for name, rows in recorded["events"].items():
        assert events_in(out, name) == events(rows)
    states = column(out, "triage_state")
    for name, now in standings(out, recorded["decisions"]).items():
        then = recorded["decisions"]["standings"][name]
        assert_decisions_hold(then, now)
        if now["reopened"]:  # only a new mark does that
            assert any(span not in spans(then) for span in spans(now))
        assert states[name] == now["state"] == ("in_progress" if now["reopened"] else then["state"])
    assert command("labels", out, "--out", site / "train.csv").exit_code == 0
    labels = [
        {**row, "file": row["file"].replace(site.as_posix(), recorded["made_in"])}
        for row in read_csv(str(site / "train.csv"))
    ]
    assert broken_promises(numbered(recorded["decisions"]["labels"]["train"]), numbered(labels)) == []
    assert_logs_are_kept(out, recorded)


def test_recordings_that_grow_lose_nothing_and_come_out_as_from_a_fresh_screening(site, out, recorded):
    later_s = {"smith": 0, "growing": 0, "jones": 60}
    before = {name: samples(out, name) for name in later_s}
    shutil.copytree(site / "later", site, dirs_exist_ok=True)
    screen_as_before(site, "patches", "ward")
    cells = lasting_cells(recorded["summary"])
    cells["smith"] |= {"parts": "4", "duration_s": "4380.0", "patient_events": "3"}
    cells["jones"] |= {"parts": "4", "duration_s": "240.0", "start": "2025-03-03T09:29:00"}
    cells["growing"] |= {"duration_s": "3900.0"}
    assert lasting_cells(summary(out)) == cells
    now = standings(out, recorded["decisions"])
    for name, by_s in later_s.items():
        np.testing.assert_array_equal(samples(out, name)[:, 128 * by_s :][:, : before[name].shape[1]], before[name])
        assert_decisions_hold(recorded["decisions"]["standings"][name], now[name], by_s)
        assert (now[name]["state"], now[name]["reopened"]) == ("in_progress", True)
        newly_placed = [(4320, "2025-03-03T10:42:00", "diary", "Tired")] * (name == "smith")
        moved = [(at_s + by_s, *rest) for at_s, *rest in events(recorded["events"][name])]
        assert events_in(out, name) == moved + newly_placed
    assert_logs_are_kept(out, recorded)

    # Kept blocks may be used or dropped, but those of another model must not get into the result.
    screen_as_before(site, "patches", "ward", flags=("--out", site / "fresh"))
    for name in ("smith", "growing"):
        xr.testing.assert_allclose(quality(out, name), quality(site / "fresh", name), rtol=1e-4, atol=1e-4)


def test_parts_that_are_no_longer_joined_take_their_decisions_with_them(site, out):
    screen(site / "patches/smith", out)
    rows = summary(out)
    calls = [(rows[f"part-{k}"]["episodes_confirmed"], rows[f"part-{k}"]["episodes_unsure"]) for k in (1, 2, 3)]
    assert calls == [("1", "0"), ("0", "1"), ("0", "0")]


def test_a_run_without_the_flag_fills_in_the_rows_that_have_a_source(site, out, recorded):
    screen(site / "resting", out)
    cells = lasting_cells(recorded["summary"])
    for name in ("rest-new", "rest-pause"):
        cells[name]["summary_only"] = ""
    assert lasting_cells(summary(out)) == cells
    assert events_in(out, "rest-pause") == [(0, "2025-03-03T09:30:00", "diary", "Felt faint")]
    then = recorded["decisions"]["standings"]["rest-pause"]
    assert_decisions_hold(then, standings(out, recorded["decisions"])["rest-pause"])
    figures = ("verdict", "p_noisy", "analysable_s", "triage_state", "triage_by", "triage_at")
    assert [summary(out)["rest-gone"][key] for key in figures] == [
        recorded["summary"]["rest-gone"][key] for key in figures
    ]


def test_a_wear_can_be_forgotten_with_its_parts_before_any_run(site, out, recorded):
    assert command("forget", out, "smith", "--yes").exit_code == 0
    screen([site / "patches/smith", site / "patches/withdrawn"], out)
    assert set(summary(out)) == set(recorded["summary"]) - {"smith"}
    content = b" ".join(path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert [words for words in (b"smith", b"Woke up dizzy", b"Dizzy during the first run") if words in content] == []
