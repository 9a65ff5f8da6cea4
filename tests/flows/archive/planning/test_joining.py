"""Joined recordings through runs, decisions and erasure."""

import os
import shutil

import numpy as np
import pytest

from holterqc_flows.station.catalogue import Catalogue
from support.archives import column, command, contents, other_verdict_model, put, quality, screen, summary
from support.station import decide, key_of
from support.wfdb_records import clock, ecg, flat, put_parts, put_record

THIRDS = (0, 60), (60, 125), (125, 180)
GRADES_AND_BEATS = ("grade", "noise", "beat_s", "episode_start_s")


def wear(tmp_path, *spans, seed=0, **named):
    return put_parts(tmp_path / "in/Smith", ecg(seed=seed, vt_at=90), *(spans or THIRDS), **named)


def joined(tmp_path, out, **settings):
    return screen(tmp_path / "in", out, **{"join_by": "folder", **settings})


def triage(out, name):
    catalogue = Catalogue(str(out))
    return catalogue.triage(catalogue.open(key_of(out, name)))


def call_the_run(out, name, call):
    (called,) = triage(out, name).episodes
    span = [round(called.episode.start_s, 3), round(called.episode.stop_s, 3), called.episode.reason]
    decide(out, name, "call", call=call, spans=[span])


@pytest.mark.parametrize("results_only", [False, True])
def test_parts_are_one_row_with_the_result_of_one_file(tmp_path, out, results_only):
    wear(tmp_path)
    screen(put_record(tmp_path / "whole", ecg(vt_at=90), start=clock(0)), tmp_path / "single")
    (row,) = joined(tmp_path, out, results_only=results_only).rows
    assert (row["recording"], row["parts"], row["message"], row["start"]) == ("Smith", 3, None, "2025-03-03T09:30:00")
    for name in GRADES_AND_BEATS:
        np.testing.assert_array_equal(quality(out, "Smith")[name], quality(tmp_path / "single", "whole")[name])
    assert os.listdir(out / "recordings") == ["Smith"]
    assert Catalogue(str(out)).open(key_of(out, "Smith")).ecg.page(55, 65, [0], 5000, False)["traces"]
    assert joined(tmp_path, out, results_only=results_only).up_to_date == 1
    assert "Recordings checked: 1. All is sound." in command("verify", out).output


def test_a_file_that_is_called_like_its_folder_leaves_it_the_id(tmp_path, out):
    put(tmp_path / "in/J.Smith/J.Smith.edf")
    assert [row["recording"] for row in joined(tmp_path, out).rows] == ["J.Smith"]


def test_a_column_joins_across_folders_and_its_cells_reach_the_row(tmp_path, out):
    wear(tmp_path)
    put_record(tmp_path / "in/other", ecg(60, seed=1))
    rows = "file,Wear,subject\npart1,w7,{}\npart2,w7,\npart3,w7,A\nother,,B"
    listed = str(put(tmp_path / "manifest.csv", rows.format("C").encode()))
    (failed,) = joined(tmp_path, out, manifest=listed, join_by="wear").failed
    assert "part1.hea and part3.hea different subjects" in failed["message"]
    put(tmp_path / "manifest.csv", rows.format("A").encode())
    remarks = []
    screen(tmp_path / "in", out, remarks, manifest=listed, join_by="Wear")
    assert (column(out, "subject"), column(out, "parts"), remarks) == (
        {"other": "B", "w7": "A"},
        {"other": "1", "w7": "3"},
        [],
    )
    assert "neither" in str(command("screen", tmp_path / "in", "--out", out, "--join-by", "ward").exception)


def test_it_keeps_its_id_and_decisions_as_parts_arrive_in_any_order_move_and_are_deleted(tmp_path, out):
    wear(tmp_path, None, THIRDS[1])
    joined(tmp_path, out)
    call_the_run(out, "Smith", "confirmed")
    decide(out, "Smith", "state", state="accepted")
    folder = wear(tmp_path, THIRDS[0]).rename(tmp_path / "in/moved")
    joined(tmp_path, out)
    (called,) = triage(out, "Smith").episodes
    assert (called.call, round(called.episode.start_s), triage(out, "Smith").reopened) == ("confirmed", 90, True)
    before = quality(out, "Smith")
    for path in folder.glob("part2.*"):
        path.unlink()
    screen(put_parts(folder, ecg(vt_at=90), None, None, THIRDS[2]) / "part3.hea", out, join_by="folder")
    row = summary(out)["Smith"]
    assert (len(summary(out)), row["parts"], row["episodes_confirmed"]) == (1, "3", "1")
    assert "part2.hea: Its samples are from the stored signal, since the file is gone." in row["message"]
    np.testing.assert_array_equal(quality(out, "Smith")["grade"][:12], before["grade"][:12])
    shutil.rmtree(folder)
    screen(put_record(tmp_path / "in/other/r", ecg(60, seed=1)), out, verdict_model=other_verdict_model(tmp_path))
    assert quality(out, "Smith").attrs["verdict_model"].startswith("site@")
    assert [summary(out)["Smith"][name] for name in ("source_status", "episodes_confirmed")] == ["missing", "1"]


def test_a_grade_on_a_gap_says_nothing_of_the_part_that_fills_it(tmp_path, out):
    wear(tmp_path, THIRDS[0], None, THIRDS[2])
    joined(tmp_path, out)
    decide(out, "Smith", "grade", start_s=80, stop_s=100, leads=["II", "V5"], grade=3)
    decide(out, "Smith", "grade", start_s=130, stop_s=140, leads=["II"], grade=2)
    wear(tmp_path, None, THIRDS[1])
    joined(tmp_path, out)
    assert [each[:3] for each in triage(out, "Smith").corrections()] == [(130, 140, "II")]


def test_turning_joining_on_and_off_loses_no_decision(tmp_path, out):
    remarks = []
    screen(wear(tmp_path), out, remarks)
    assert "look like parts of one wear" in remarks[0]
    call_the_run(out, "part2", "artefact")
    decide(out, "part3", "grade", start_s=5, stop_s=15, leads=["II"], grade=2)
    decide(out, "part1", "note", text="on the first")
    for _ in range(2):
        joined(tmp_path, out)
        whole = triage(out, "Smith")
        assert (set(summary(out)), os.listdir(out / "recordings")) == ({"Smith"}, ["Smith"])
        assert ([each.call for each in whole.episodes], whole.note) == (["artefact"], "on the first")
        assert (130, 140, "II") in [each[:3] for each in whole.corrections()]
        decide(out, "Smith", "grade", start_s=50, stop_s=70, leads=["V5"], grade=1)
        decide(out, "Smith", "state", state="accepted")
        screen(tmp_path / "in", out)
        assert column(out, "triage_state") == dict.fromkeys(("part1", "part2", "part3"), "accepted")
        assert column(out, "episodes_artefact") == {"part1": "0", "part2": "1", "part3": "0"}
        corrections = [[each[:3] for each in triage(out, name).corrections()] for name in summary(out)]
        assert corrections == [[(50, 60, "V5")], [(0, 10, "V5")], [(5, 15, "II")]]
        assert command("verify", out).exit_code == 0


@pytest.mark.parametrize("results_only", [False, True])
def test_the_next_patient_in_the_same_folder_is_never_joined_to_the_last(tmp_path, out, results_only):
    wear(tmp_path, clocks=False)
    joined(tmp_path, out, results_only=results_only)
    decide(out, "Smith", "note", text="the first patient")
    for spans in (THIRDS[:1], (None, THIRDS[1]), (None, None, THIRDS[2])):
        wear(tmp_path, *spans, seed=1, clocks=False)
        joined(tmp_path, out, results_only=results_only)
        (new,) = [row for row in summary(out).values() if not row["triage_note"]]
        assert new["parts"] == str(len(spans))
    screen(put_record(tmp_path / "whole", ecg(seed=1, vt_at=90)), tmp_path / "single")
    np.testing.assert_array_equal(
        quality(out, new["recording"])["beat_s"], quality(tmp_path / "single", "whole")["beat_s"]
    )
    assert [summary(out)["Smith"][name] for name in ("source_status", "parts", "episodes_open")] == [
        "replaced",
        "3",
        "1",
    ]


def test_a_refusal_keeps_the_earlier_result_and_ends_when_the_stranger_is_removed(tmp_path, out):
    folder = wear(tmp_path)
    joined(tmp_path, out)
    put_record(folder / "stranger", ecg(60, seed=1), start=clock(150))
    (failed,) = joined(tmp_path, out).failed
    assert ("part3.hea and stranger.hea overlap" in failed["message"], failed["episodes_open"]) == (True, 1)
    for path in folder.glob("stranger.*"):
        path.unlink()
    assert (joined(tmp_path, out).up_to_date, column(out, "status")) == (1, {"Smith": "ok"})


def test_a_bad_part_and_a_flat_one_that_grow_stay_in_their_recording(tmp_path, out):
    folder = wear(tmp_path, THIRDS[0])
    put(folder / "part2.hea", b"part2 2 250 16250\n")
    put_record(folder / "part3", flat(20), start=clock(125))
    assert "A part is left out. part2.hea" in joined(tmp_path, out).rows[0]["message"]
    wear(tmp_path, None, THIRDS[1])
    put_record(folder / "part3", flat(20), ecg(60), start=clock(125))
    (row,) = joined(tmp_path, out).rows
    assert (set(summary(out)), row["parts"], row["duration_s"], row["message"]) == ({"Smith"}, 3, 205, None)


def test_a_copy_of_the_folder_is_a_duplicate_until_the_first_is_deleted(tmp_path, out):
    folder = wear(tmp_path)
    joined(tmp_path, out)
    shutil.copytree(folder, tmp_path / "in/copy")
    joined(tmp_path, out)
    assert column(out, "duplicate_of") == {"Smith": "copy", "copy": "Smith"}
    decide(out, "copy", "note", text="on the copy")
    shutil.rmtree(folder)
    joined(tmp_path, out)
    assert column(out, "triage_note") == {"Smith": "on the copy"}


def test_forget_takes_the_parts_and_their_decisions_with_it(tmp_path, out):
    screen(folder := wear(tmp_path), out)
    decide(out, "part1", "note", text="Zygmunt")
    joined(tmp_path, out)
    assert "is a part of Smith" in str(command("forget", out, "part1", "--yes").exception)
    assert "decisions on it go too" in command("forget", out, "Smith", "--yes").output
    assert (joined(tmp_path, out).rows, screen(folder, out).rows) == ([], [])
    assert not [name for name, content in contents(out).items() if b"Zygmunt" in content or b"Smith" in content]
    assert command("forget", out, "--undo", folder).exit_code == 0
    assert len(joined(tmp_path, out).rows) == 1
