"""Each flow of the station in Chromium."""

from dataclasses import replace

import pytest

from holterqc.summarising.protocol import Requirement
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.folder.run_facts import save_requirement
from holterqc_storage.recording import Event
from support.archives import column, command
from support.processes import wait_for
from support.scripted import Script
from support.station import decide, logged, put_result, station_in_thread, station_process, stop
from support.station_pages import drag, look, press, settled

MARKUP = '<img src=x onerror=alert(1)></script>"'


def test_any_second_is_reached_by_keys_or_a_click_and_has_a_link(enter, link):
    page = enter(link, "marked", "t=0")
    assert press(page, "ArrowRight", "Shift+ArrowRight") == "09:30:11"
    assert press(page, "n", "n") == "09:33:17"
    assert press(page, "p") == "09:35:00"
    assert "Unusable: electrode motion" in page.text_content("#paper")
    assert press(page, "p") == "09:41:40"
    assert press(page, "t", *"9:36:40", "Enter") == "09:36:40"
    assert page.locator("#paper .gap").first.bounding_box()["width"] == pytest.approx(
        page.locator("#paper").bounding_box()["width"] * 100 / 255, abs=2
    )
    assert page.get_attribute("#paper .beats", "d").count("M") == 12
    assert press(page, "t", *"23:00", "Enter", "Escape") == "09:36:40"
    assert "09:30:00 to 09:45:00" in page.inner_text("#status")

    box = page.locator("#overview").bounding_box()
    page.mouse.click(box["x"] + 100 + 0.9 * (box["width"] - 120), box["y"] + 20)
    assert settled(page).input_value("#time")[:7] == "09:43:2"
    press(page, "-", "l", "f", "ArrowUp", "h")
    drawn = page.inner_html("#paper")
    assert page.locator("#paper .ecg").count() == 3
    assert page.text_content("#paper .scale") == "filtered 0.5 to 40 Hz, 25 mm/s, 20 mm/mV"
    page.reload()
    assert settled(page).inner_html("#paper") == drawn


def test_calipers_measure_and_a_dragged_stretch_gets_a_grade(enter, link, out):
    page = enter(link, "marked", "t=300")
    press(page, "m")
    assert page.inner_text("#calipers") in ("833 ms · 72/min", "834 ms · 72/min")
    drag(page, 2, 6, down_mm=10)
    assert page.inner_text("#calipers") == "4.00 s · 15/min · 1.00 mV"
    press(page, "2")
    ((_, _, grade),) = logged(out, "marked")
    assert (grade["start_s"], grade["stop_s"], grade["leads"], grade["grade"]) == (302, 306, ["ECG1"], 1)
    assert (
        page.text_content("#analysable").replace("\xa0", " ") == "14 min analysable by the model, 4 s more as corrected"
    )
    assert page.locator("#paper .corrected").count() == 1
    press(page, "z")
    assert page.locator("#paper .corrected").count() == 0
    press(page, "s", "ArrowUp", "Control+ArrowLeft", "1")
    assert logged(out, "marked")[-1][2].items() >= {"start_s": 300, "stop_s": 309, "leads": ["ECG2"]}.items()


def test_triage_goes_gravest_first_and_takes_a_recording_off_the_worklist(enter, link, out):
    page = enter(link)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    assert "Possible pause" in settled(page).inner_text("#subject")
    press(page, "c", "a", "z", "Shift+Z", "j", "u", "a")
    calls = [(what["call"], what["spans"][0][0]) for _, kind, what in logged(out, "marked") if kind == "call"]
    assert calls == [("confirmed", 100), ("artefact", 598), ("unsure", 500), ("artefact", 200)]
    assert page.locator("#episodes .call").all_inner_texts() == ["Confirmed", "Artefact", "Unsure", "Artefact"]
    press(page, "e", *"Seen", "Enter", "Escape", "y")
    page.wait_for_selector("#state.accepted")
    page.keyboard.press("x")
    page.wait_for_selector("h1:has-text('quiet')")
    assert "uncalibrated" in settled(page).text_content("#paper .scale")
    page.keyboard.press("w")
    page.wait_for_selector("tbody canvas")
    assert page.locator("tbody td:first-child").all_inner_texts() == ["quiet"]
    page.click("[data-filter=accepted]")
    assert page.inner_text("tbody .triage").split() == [
        *("Accepted", "Ann", "1", "confirmed,", "1", "unsure,", "2", "artefact", "Seen")
    ]
    page.locator("tbody canvas").click(position={"x": 96, "y": 20})
    assert settled(page).input_value("#time") == "09:37:30"


def test_like_episodes_are_decided_together_and_undone_together(enter, link, out):
    page = enter(link, "marked", "t=198")
    press(page, "g", "ArrowRight", "ArrowRight", "Space", "a")
    assert logged(out, "marked") == [("Ann", "call", {"call": "artefact", "spans": [[598, 601, 1], [200, 203, 1]]})]
    assert page.locator("#grid :checked").count() == 0
    press(page, "z")
    assert page.locator("#grid :checked").count() == 2


def test_nothing_unseen_is_dismissed_or_accepted_without_a_question(enter, link, out):
    put_result(out, "long", Script(300).mark(100, 220))
    page, asked = enter(link, "long"), []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
    press(page, "a", "y", "Home", "c")
    assert ["not been on the screen" in asked[0], "not decided" in asked[1]] == [True, True]
    assert logged(out, "long") == []


def test_a_colleagues_decision_is_shown_and_not_overwritten_and_text_stays_text(enter, link, out):
    page = enter(link, "marked")
    press(page, "e", *"mine")
    decide(out, "marked", "note", who=MARKUP, text=MARKUP)
    press(page, "Enter")
    assert page.inner_text("#status").startswith(f"Not saved. {MARKUP} has just decided")
    assert page.input_value("#note") == "mine"
    assert MARKUP in page.inner_text("#history")
    decide(out, "marked", "call", who="Bo", call="confirmed", spans=[[100, 104, 2]])
    press(page, "Escape", "a")
    assert "Confirmed" in page.inner_text("#subject")
    assert [who for who, *_ in logged(out, "marked")] == [MARKUP, "Bo"]
    assert enter(link, "marked").input_value("#note") == MARKUP
    assert enter(link).inner_text("tbody .note") == MARKUP


def test_a_confirmation_that_arrived_in_the_background_is_shown_before_accepting(enter, link, out):
    page = enter(link, "marked")
    page.on("dialog", lambda dialog: dialog.accept())
    decide(out, "marked", "call", who="Bo", call="confirmed", spans=[[598, 601, 1]])
    page.evaluate("refresh()")
    look(page).keyboard.press("y")
    page.wait_for_selector("#status:has-text('Bo has just confirmed')")
    page.wait_for_selector("#subject:has-text('Confirmed')")
    assert len(logged(out, "marked")) == 1
    look(page).keyboard.press("y")
    page.wait_for_selector("#state.accepted")


def test_teaching_and_the_random_sample_are_exported_apart(enter, link, out, tmp_path):
    page, addresses = enter(link.replace("?", "teach?")), []
    page.on("request", lambda request: addresses.append(request.url + request.headers.get("referer", "")))
    page.fill("#words", "marked")
    with page.expect_response("**/offers"):
        page.keyboard.press("Enter")
    page.reload()
    assert page.input_value("#words") == "marked"
    for key, then in (("3", "0 good or fair, 1"), ("z", "0 good or fair, 0"), ("2", "1 good or fair, 0")):
        page.wait_for_selector("#sheet[aria-busy=false] .ecg")
        look(page).keyboard.press(key)
        page.wait_for_selector(f"#counts:has-text('{then}')")
    page.click("[value=test]")
    page.wait_for_selector("#sheet[aria-busy=false] .ecg")
    look(page).keyboard.press("4")
    page.wait_for_selector("#counts:has-text('0 good or fair, 1')")
    assert addresses
    assert not [address for address in [*addresses, page.url] if "marked" in address]
    for name, options in (("fair", ()), ("absent", ("--test",))):
        assert command("labels", out, "--out", tmp_path / name, *options).exit_code == 0
        assert [line.split(",")[3] for line in (tmp_path / name).read_text().splitlines()] == ["label", name]
    assert enter(link).locator("tbody .badge.new").count() == 2


def test_what_the_page_calls_saved_outlives_kill_9_and_is_published_at_the_next_start(enter, out, tmp_path):
    with station_process(out, tmp_path / "log", "--user", "Cy") as (link, process):
        page = enter(link, "marked")
        look(page).keyboard.press("c")
        page.wait_for_selector("#status.saved")
        process.kill()
        process.wait()
        press(page, "e", *"late", "Enter")
        assert page.inner_text("#status").startswith("Not saved. The station does not answer")
    assert logged(out, "marked") == [("Cy", "call", {"call": "confirmed", "spans": [[100, 104, 2]]})]
    with station_process(out, tmp_path / "log") as (link, process):
        wait_for(lambda: column(out, "episodes_confirmed")["marked"] == "1", "the summary")
        press(enter(link, "quiet"), "y")
        wait_for(lambda: logged(out, "quiet"), "the decision")
        assert stop(process) == 0
    assert column(out, "triage_state") == {"marked": "in_progress", "quiet": "accepted"}
    assert command("verify", out).exit_code == 0


def test_a_long_worklist_is_whole_once_its_later_pages_have_come(enter, link, out):
    folder = OutputFolder(str(out))
    for number in range(110):
        state = replace(folder.read_state("quiet"), recording=f"r{number:03}", opaque_id=f"{number:012}")
        folder.save(state)
    page = enter(link)
    page.wait_for_selector("#shown:text-is('Showing 1 to 100 of 112')")
    page.fill("#search", "r109")
    assert page.locator("tbody td:first-child").all_inner_texts() == ["r109"]


def test_movement_is_drawn_and_named_beside_a_mark(out, enter):
    script = Script(60).mark(21, 25, beats=12, rate=180)
    script.activity = [0, 0.1, 0.6, 0.6, 0, 0]
    put_result(out, "running", script)
    with station_in_thread(out) as link:
        page = enter(link, "running")
        assert "during vigorous movement" in page.inner_text("#episodes")
        page.hover("#activity")
        assert "Movement: 0.600 g, vigorous" in page.inner_text("#tip")


def test_a_doubtful_beat_is_a_ring_and_has_no_intervals(enter, link):
    page = enter(link, "marked")
    press(page, "t", *"09:35:00", "Enter")
    assert [page.get_attribute(f"#paper .{kind}", "d").count("M") for kind in ("beats", "doubtful-beats")] == [11, 1]
    assert page.locator("#paper text:text-is('830')").count() == 9


def test_a_key_steps_through_the_patients_events_and_the_protocol_follows_a_correction(enter, out):
    script = Script(900).spoil(300, 360)
    script.events = [Event(at_s, "diary", MARKUP) for at_s in (100, 102, 330)]
    save_requirement(OutputFolder(str(out)), Requirement(0.23))
    put_result(out, "symptoms", script)
    with station_in_thread(out) as link:
        page = enter(link, "symptoms")
        for key, words in (("v", "1 of 3, 09:31:40"), ("v", "2 of 3"), ("v", "Not readable"), ("Shift+V", "2 of 3")):
            press(page, key)
            page.wait_for_selector(f"#status:has-text('{words}')")
            page.wait_for_selector("#sheet[aria-busy=false] #paper text.event")
        assert MARKUP in page.inner_text("#status")
        assert page.inner_text("#protocol") == "Enough"
        decide(out, "symptoms", "grade", start_s=0, stop_s=60, leads=["ECG1", "ECG2"], grade=2)
        page.evaluate("refresh()")
        assert page.inner_text("#protocol") == "Too little: 0.21 h of 0.23"


def test_a_worklist_that_is_too_long_to_send_is_searched_at_the_station(enter, link, monkeypatch):
    monkeypatch.setattr("holterqc_flows.pages.worklist.MAX_LISTED", 1)
    page = enter(link)
    assert "Only the first 1 are listed" in page.inner_text("#unlisted")
    assert page.locator("tbody td:first-child").all_inner_texts() == ["marked"]
    page.fill("#search", "QUIET")
    page.wait_for_selector("tbody td:first-child:has-text('quiet')")
