"""Histories in which it is not clear at first, or never, whose a file or a row is."""

import numpy as np
import pytest

from support.archives import put
from support.patients import ANN, BO, FS, MORNING, NAMED_ANN, NAMED_BO, PART_S, Site, edf, empty


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.mark.parametrize("is_emptied", [True, False])
def test_the_next_patients_file_is_met_half_copied(site, is_emptied):
    site.manifest("dock,ann")
    dock = NAMED_ANN.put(site.inbox / "dock", 1, 2, name="a{}.edf")
    site.run()
    if is_emptied:
        empty(dock)
    site.manifest("dock,bo")
    site.diary(f"dock,09:00,{BO.word}")
    for content in (NAMED_BO.part(1)[:300], NAMED_BO.part(1)):
        put(dock / "b1.edf", content)
        site.run()
        assert (site.column("subject")["dock"], site.shown_under(BO.word)) == ("ann", set())


def test_a_wears_own_part_is_met_half_copied_after_the_others_were_deleted(site):
    site.manifest("dock,ann")
    dock = ANN.put(site.inbox / "dock", 1, 2)
    site.run()
    empty(dock)
    for content in (ANN.part(3)[:300], ANN.part(3)):
        put(dock / "3.edf", content)
        site.run()
    assert (site.column("parts"), site.column("subject")) == ({"dock": "3"}, {"dock": "ann"})


def test_a_misfiled_part_does_not_take_an_emptied_wear_along(site):
    site.manifest("ann,ann", "bo,bo")
    folder = ANN.put(site.inbox / "ann", 1, 2, name="day{}.edf")
    site.run()
    empty(folder)
    BO.put(folder, 3, name="day{}.edf")
    site.run()
    folder.rename(site.inbox / "bo")
    site.run()
    assert (site.column("subject"), site.column("parts")) == ({"ann": "ann", "bo": "bo"}, {"ann": "2", "bo": "1"})


@pytest.mark.parametrize("names", [("24hour_0001.edf", "24hour_0002.edf"), ("ecg_s017.edf", "ecg_s018.edf")])
def test_serial_numbers_are_not_part_numbers(site, names):
    for patient, name in zip((ANN, BO), names, strict=True):
        put(site.inbox / "dock" / name, patient.part(1))
        site.run()
        empty(site.inbox / "dock")
    assert site.column("parts") == {"dock": "1", "dock-2": "1"}


def test_rows_that_came_with_a_refused_file_stay_in_doubt_after_a_run_that_does_not_join(site):
    site.manifest("dock,ann")
    dock = NAMED_ANN.put(site.inbox / "dock", 1, 2, name="a{}.edf")
    site.run()
    site.manifest("dock,bo")
    site.diary(f"dock,09:00,{BO.word}")
    NAMED_BO.put(dock, 1, name="b{}.edf")
    site.run()
    site.run(join_by=None)
    (dock / "b1.edf").unlink()
    site.run()
    assert (site.column("subject")["dock"], site.shown_under(BO.word)) == ("ann", set())


def test_the_rows_of_a_patient_whose_file_was_never_read_do_not_pass_on(site):
    site.diary(f"dock,09:00,{ANN.word}")
    broken = put(site.inbox / "dock" / "a1.edf", ANN.part(1)[:300])
    site.run()
    broken.unlink()
    BO.put(site.inbox / "dock", 1)
    site.run()
    assert site.shown_under(ANN.word) == set()
    assert "line 2" in site.unassigned


def test_the_next_patient_overwrites_a_flat_part(site):
    dock = ANN.put(site.inbox / "dock", 2, 3)
    put(dock / "1.edf", edf(np.zeros(PART_S * FS, "<i2"), MORNING))
    site.run()
    BO.put(dock, 1)
    site.run()
    assert site.column("parts") == {"dock": "3", "dock-2": "1"}


def test_the_next_patients_entry_comes_first_and_neither_shows_nor_replaces_any(site):
    site.diary(f"dock,{ANN.date} 09:00,{ANN.word}")
    dock = ANN.put(site.inbox / "dock", 1, 2)
    site.run()
    site.diary(f"dock,{BO.date} 09:00,{BO.word}")
    for _ in range(2):
        site.run()
        assert (site.shown_under(ANN.word), site.shown_under(BO.word)) == ({"dock"}, set())
    BO.put(dock, 1, 2)
    site.run()
    assert (site.shown_under(ANN.word), site.shown_under(BO.word)) == ({"dock"}, {"dock-2"})


def test_an_entry_with_a_wrong_date_that_came_with_the_files_shows_its_words(site):
    site.diary(f"dock,2052-03-03 09:00,{ANN.word}")
    ANN.put(site.inbox / "dock", 1)
    site.run()
    assert ANN.word in (site.out / "recordings/dock/report.html").read_text()


def test_a_wear_that_was_filed_under_another_patient_leaves_their_diary_behind(site):
    site.manifest("ann,ann", "bo,bo")
    site.diary(f"ann,09:00,{ANN.word}", f"bo,09:00,{BO.word}")
    folder = BO.put(site.inbox / "ann", 1, 2)
    site.run()
    folder.rename(site.inbox / "bo")
    site.run()
    assert (site.column("subject"), site.shown_under(ANN.word)) == ({"ann": "bo"}, set())
    assert site.shown_under(BO.word) == {"ann"}


def test_forgetting_a_wear_leaves_no_trace_in_the_one_that_got_its_misfiled_part(site):
    folder = BO.put(ANN.put(site.inbox / "annsmith", 1, 2), 3)
    BO.put(site.inbox / "bo", 1, 2)
    site.run()
    site.decide("annsmith", "note", text=ANN.word)
    (folder / "3.edf").rename(site.inbox / "bo/3.edf")
    site.run()
    site.forget("annsmith")
    assert (site.run().loss, site.column("triage_note")) == ("", {"bo": ""})
    assert site.holds("annsmith") + site.holds(ANN.word) == []


def test_a_mere_row_is_rebuilt_from_its_spare(site):
    folder = ANN.put(site.inbox / "ann", 1)
    BO.put(site.inbox / "bo", 1)
    site.run(summary_only=True)
    empty(folder)
    (site.out / ".holterqc/state/ann.json").unlink()
    site.run(summary_only=True)
    assert site.column("parts") == {"ann": "1", "bo": "1"}
