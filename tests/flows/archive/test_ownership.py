"""Histories in which a diary entry, a note or an ECG could reach the wrong patient, or be lost without a word."""

import shutil

import pytest

from holterqc_flows.station.catalogue import Catalogue
from support.archives import command, put, summary
from support.patients import ANN, BO, NAMED_ANN, NAMED_BO, Patient, Site, empty
from support.station import key_of


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_the_next_patients_first_part_overwrites_the_last_ones(site):
    site.diary(f"dock,09:00,{ANN.word}")
    ANN.put(site.inbox / "dock", 1, 2, 3)
    site.run()
    BO.put(site.inbox / "dock", 1)
    for _ in range(2):
        site.run()
        assert (site.column("parts"), site.shown_under(ANN.word)) == ({"dock": "3", "dock-2": "1"}, {"dock"})


@pytest.mark.parametrize("screened_before", [True, False])
def test_a_join_is_refused_and_staff_clear_out_the_first_patients_files(site, screened_before):
    site.diary(f"dock,09:00,{ANN.word}")
    dock = NAMED_ANN.put(site.inbox / "dock", 1, 2, name="a{}.edf")
    if screened_before:
        site.run()
    NAMED_BO.put(dock, 1, 2, name="b{}.edf")
    assert "different patients" in site.run().failed[0]["message"]
    site.decide("dock", "note", text=ANN.word)
    for path in dock.glob("a*"):
        path.unlink()
    assert not site.run().failed
    assert site.shown_under(ANN.word) == ({"dock"} if screened_before else set())
    assert [*site.column("parts").values()] == ["2"] * (1 + screened_before)
    if screened_before:
        site.forget("dock")
        site.run()
        assert (site.holds(ANN.word), set(summary(site.out))) == ([], {"dock-2"})
    else:
        assert "line 2: dock described an earlier recording" in site.unassigned
        assert "A note was made on dock" in site.unassigned


def test_rows_that_came_with_a_refused_stranger_leave_with_them(site):
    site.manifest("dock,ann")
    dock = NAMED_ANN.put(site.inbox / "dock", 1, 2)
    site.run()
    site.diary(f"dock,09:00,{BO.word}")
    site.manifest(f"dock,{BO.word}")
    put(dock / "stray.edf", NAMED_BO.part(1))
    assert site.run().failed[0]["subject"] == "ann"
    (dock / "stray.edf").unlink()
    site.run()
    assert (site.shown_under(BO.word), site.column("subject")) == (set(), {"dock": "ann"})
    assert site.unassigned.count("<li>") == 2


def test_a_subject_without_a_folder_yet_is_not_another_subjects_part(site):
    site.diary(f"002,09:00,{BO.word}")
    site.manifest(f"002,{BO.word}")
    ANN.put(site.inbox / "001", 1, 2, name="00{}.edf")
    for join_by in ("folder", None, "folder"):
        site.run(join_by=join_by)
        assert (site.shown_under(BO.word), "002 fits only a part of" in site.unassigned) == (set(), True)
    BO.put(site.inbox / "002", 1, 2, name="00{}.edf")
    site.run()
    assert (site.shown_under(BO.word), site.column("patient_events")["002"], site.unassigned) == ({"002"}, "1", "")


@pytest.mark.parametrize("name", ["HOLTER", "HOLTER.edf"])
@pytest.mark.parametrize(
    ("time", "owners"),
    [(f"{ANN.date} 09:00", {"HOLTER"}), (f"{BO.date} 09:00", {"HOLTER-2"}), ("09:00", set()), ("Tue 09:00", set())],
)
def test_a_name_that_has_had_two_patients_is_settled_by_the_date_or_not_at_all(site, name, time, owners):
    put(site.inbox / "HOLTER.edf", ANN.part(1))
    site.run(join_by=None)
    put(site.inbox / "HOLTER.edf", BO.part(1))
    site.diary(f"{name},{time},fainted")
    site.run(join_by=None)
    assert (site.shown_under("fainted"), "fits HOLTER and HOLTER-2" in site.unassigned) == (owners, not owners)


def test_a_doubt_outlasts_an_erasure_until_a_person_settles_it(site):
    for patient in (ANN, BO):
        put(site.inbox / "HOLTER.edf", patient.part(1))
        site.run(join_by=None)
    site.diary("HOLTER,09:00,fainted")
    site.run(join_by=None)
    site.forget("HOLTER")
    site.run(join_by=None)
    assert (site.holds("fainted"), "write its file as id:HOLTER-2" in site.unassigned) == ([], True)
    site.diary("id:HOLTER-2,09:00,fainted")
    site.run(join_by=None)
    assert (site.shown_under("fainted"), site.unassigned) == ({"HOLTER-2"}, "")


def test_a_dated_entry_that_comes_before_its_patients_files_waits_for_them(site):
    site.diary(f"dock,{BO.date} 09:00,{BO.word}")
    ANN.put(site.inbox / "dock", 1)
    site.run()
    assert site.shown_under(BO.word) == set()
    BO.put(site.inbox / "dock", 1)
    site.run()
    assert (site.shown_under(BO.word), site.column("note_codes")["dock"]) == ({"dock-2"}, "")


def test_a_manifests_row_for_the_next_patient_does_not_rename_one_whose_files_are_gone(site):
    site.manifest("dock,ann")
    ANN.put(site.inbox / "other", 3)
    dock = ANN.put(site.inbox / "dock", 1)
    site.run()
    empty(dock)
    site.manifest("dock,bo")
    site.run()
    assert (site.column("subject")["dock"], "keeps its subject" in site.unassigned) == ("ann", True)
    BO.put(site.inbox / "dock", 2)
    site.run()
    assert site.column("subject") == {"dock": "ann", "dock-2": "bo", "other": ""}


@pytest.mark.parametrize("table", ["diary", "manifest"])
def test_a_row_that_is_corrected_from_one_patient_to_another_leaves_the_first(site, table):
    ANN.put(site.inbox / "ann", 1)
    BO.put(site.inbox / "bo", 1)
    for name in ("ann", "bo", "ann"):
        site.diary(f"{name},09:00,fainted") if table == "diary" else site.manifest(f"{name},fainted")
        site.run()
        assert site.shown_under("fainted") == {name}


def test_the_same_words_from_another_patient_weeks_later_take_nothing_from_the_first(site):
    ANN.put(site.inbox / "ann", 1)
    BO.put(site.inbox / "bo", 1)
    for row in ("ann,09:00,dizzy", "bo,09:00,tired", "bo,09:00,dizzy"):
        site.diary(row)
        site.run()
    assert site.shown_under("dizzy") == {"ann", "bo"}


@pytest.mark.parametrize("given", ["both", "only the right folder"])
def test_a_misfiled_part_takes_its_calls_to_the_right_wear_and_no_note(site, given):
    same_day = Patient(2)
    ANN.put(site.inbox / "ann", 1)
    misfiled = same_day.put(site.inbox / "ann", 2) / "2.edf"
    same_day.put(site.inbox / "bo", 1)
    site.run()
    (called,) = Catalogue(str(site.out)).open(key_of(site.out, "ann")).timeline.review_episodes
    site.decide(
        "ann", "call", call="confirmed", spans=[[round(called.start_s, 3), round(called.stop_s, 3), called.reason]]
    )
    for name, patient in (("bo", same_day), ("ann", ANN)):
        site.decide(name, "note", text=patient.word)
        site.decide(name, "state", state="accepted")
    misfiled.rename(site.inbox / "bo/2.edf")
    if given != "both":
        site.inbox = site.inbox / "bo"
    site.run()
    assert site.column("triage_note") == {"ann": ANN.word, "bo": same_day.word}
    assert site.column("triage_reopened") == {"ann": "yes", "bo": "yes"}
    assert (site.column("parts"), site.column("episodes_confirmed")) == (
        {"ann": "1", "bo": "2"},
        {"ann": "0", "bo": "1"},
    )
    site.forget("ann")
    assert (site.holds(ANN.word), site.column("episodes_confirmed")) == ([], {"bo": "1"})


def test_a_wears_only_part_that_was_misfiled_does_not_take_the_wear_with_it(site):
    misfiled = BO.put(site.inbox / "ann", 1) / "1.edf"
    site.diary(f"ann,09:00,{ANN.word}")
    site.run()
    site.decide("ann", "note", text=ANN.word)
    misfiled.rename(BO.put(site.inbox / "bo", 2) / "1.edf")
    site.run()
    assert (site.column("parts"), site.shown_under(ANN.word)) == ({"bo": "2"}, set())
    assert "ann is set aside since all its files have left it, with its diary entries: 1, notes: 1" in site.unassigned


def test_headers_without_a_hospital_code_are_told_apart_by_name_and_birth(site):
    NAMED_ANN.put(site.inbox / "dock", 1)
    Patient(2, is_named=True).put(site.inbox / "dock", 2)
    assert "the headers of 1.edf and 2.edf give different patients" in site.run().failed[0]["message"]
    assert site.holds("Name_") == site.holds("name 1") == site.holds("1951") == []


@pytest.mark.parametrize("screened_before", [True, False])
@pytest.mark.parametrize("moved_first", [True, False])
def test_a_stray_that_was_never_joined_is_screened_after_the_wear_is_forgotten(site, screened_before, moved_first):
    dock = NAMED_ANN.put(site.inbox / "dock", 1, 2)
    if screened_before:
        site.run()
    stray = put(dock / "stray.edf", NAMED_BO.part(1))
    assert site.run().failed
    (site.inbox / "bo").mkdir()
    if moved_first:
        stray.rename(site.inbox / "bo/stray.edf")
    site.forget("dock")
    if not moved_first:
        stray.rename(site.inbox / "bo/stray.edf")
    site.run()
    assert site.column("status") == {"bo": "ok"}


@pytest.mark.parametrize(
    ("patient", "later_s", "name"), [(ANN, 0, "{}.edf"), (NAMED_ANN, 900, "{}.edf"), (ANN, 900, "day{}.edf")]
)
def test_parts_that_are_each_deleted_once_screened_are_one_recording(site, patient, later_s, name):
    site.diary(f"dock,09:00,{ANN.word}")
    for number in (1, 2, 3):
        dock = patient.put(site.inbox / "dock", number, name=name, later_s=later_s * (number - 1))
        site.run()
        assert (site.column("parts"), site.shown_under(ANN.word)) == ({"dock": str(number)}, {"dock"})
        empty(dock)
    assert site.column("episodes_open") == {"dock": "1"}


@pytest.mark.parametrize(
    ("first", "second"), [(NAMED_ANN, Patient(2, is_named=True)), (ANN, BO), (ANN, Patient(2, day=9))]
)
def test_the_next_patient_in_an_emptied_folder_is_another_recording(site, first, second):
    site.diary(f"dock,09:00,{ANN.word}")
    dock = first.put(site.inbox / "dock", 1)
    site.run()
    empty(dock)
    second.put(dock, 2)
    site.run()
    assert (site.column("parts"), site.shown_under(ANN.word)) == ({"dock": "1", "dock-2": "1"}, {"dock"})


def test_a_run_without_the_flag_sets_the_wear_aside_and_the_next_brings_it_back(site):
    site.diary(f"ann,09:00,{ANN.word}")
    site.manifest("ann,S1")
    ANN.put(site.inbox / "ann", 1, 2)
    site.run()
    site.decide("ann", "note", text="loose")
    site.decide("ann", "state", state="accepted")
    before, key = summary(site.out), key_of(site.out, "ann")
    site.settings = {"workers": 1}
    site.run()
    assert site.column("triage_note") == {"1": "", "2": ""}
    assert "ann is set aside until a run has --join-by folder" in site.unassigned
    site.run(join_by="folder")
    assert (summary(site.out), key_of(site.out, "ann"), site.unassigned) == (before, key, "")
    assert site.shown_under(ANN.word) == {"ann"}


@pytest.mark.parametrize("names", [["ann"], ["1", "2"]])
def test_a_wear_that_is_set_aside_is_erased_with_its_files(site, names):
    site.diary(f"ann,09:00,{ANN.word}")
    ANN.put(site.inbox / "ann", 1, 2)
    site.run()
    site.decide("ann", "note", text=ANN.word)
    site.run(join_by=None)
    site.forget(*names)
    assert (site.run().rows, site.holds(ANN.word), site.holds("/ann")) == ([], [], [])


def test_joining_by_a_column_instead_keeps_what_was_said(site):
    ANN.put(site.inbox / "ann", 1, 2)
    site.run()
    site.decide("ann", "note", text=ANN.word)
    site.manifest("1.edf,S1", "2.edf,S1")
    site.run(join_by="subject")
    assert site.column("triage_note") == {"ann": ANN.word}


def test_notes_on_several_parts_are_all_shown_once_they_are_joined(site):
    ANN.put(site.inbox / "ann", 1, 2)
    site.run(join_by=None)
    site.decide("1", "note", text="loose")
    site.decide("2", "note", text="dizzy")
    site.run()
    assert site.column("triage_note") == {"ann": "loose; dizzy"}


@pytest.mark.parametrize("join_by", ["folder", None])
def test_a_new_diary_entry_reopens_an_accepted_recording_and_a_removed_one_does_not(site, join_by):
    put(site.inbox / "ann/ann.edf", ANN.part(1))
    site.diary("ann,09:00,tired", "ann,09:00:10,slip")
    site.run(join_by=join_by)
    site.decide("ann", "state", state="accepted")
    for rows, state in ((["ann,09:00,tired"], "accepted"), (["ann,09:00,tired", "ann,23:00,fainted"], "in_progress")):
        site.diary(*rows)
        site.run(join_by=join_by)
        assert site.column("triage_state") == {"ann": state}


def test_two_patients_in_one_folder_stay_apart_when_all_of_it_is_moved(site):
    dock = ANN.put(site.inbox / "dock", 1, 2)
    site.run()
    site.decide("dock", "note", text=ANN.word)
    BO.put(dock, 1)
    site.run()
    shutil.copytree(dock, site.inbox / "done")
    empty(dock)
    assert site.run().up_to_date == 2
    assert (site.column("parts"), site.shown_under(ANN.word)) == ({"dock": "2", "dock-2": "1"}, {"dock"})
    assert command("verify", site.out).exit_code == 0
