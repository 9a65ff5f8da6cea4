"""A slip of the hand decides nothing, and no decision is dropped in silence."""

import re
import threading
import time
from itertools import combinations

import pytest

from holterqc_flows.station import routes
from holterqc_storage.recording import Event
from support.firefox import ENTER, ESCAPE, firefox
from support.needs import need_programs
from support.processes import wait_for
from support.scripted import Script
from support.station import decide, logged, put_result
from support.station_pages import LOOK_MS, after_a_while, drag, look, press, settled


def calls(out, name="marked"):
    return [
        (what["call"], [span[0] for span in what["spans"]]) for _, kind, what in logged(out, name) if kind == "call"
    ]


def kinds(out):
    return [(who, what.get("state", kind)) for who, kind, what in logged(out, "marked")]


def click_twice(page, selector, apart_ms):
    """The clicks carry their own times, so that a busy machine does not turn them into two single ones."""
    box, browser = look(page).locator(selector).bounding_box(), page.context.new_cdp_session(page)
    click = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2, "button": "left", "clickCount": 1}
    first_s = time.time()
    for after_ms in (0, apart_ms):
        page.wait_for_timeout(after_ms)
        for kind in ("mousePressed", "mouseReleased"):
            browser.send("Input.dispatchMouseEvent", {**click, "type": kind, "timestamp": first_s + after_ms / 1000})


@pytest.fixture
def saving(monkeypatch):
    """The station saves only while this event is set."""
    allowed, save = threading.Event(), routes.save
    monkeypatch.setattr(routes, "save", lambda *args: allowed.wait(60) and save(*args))
    yield allowed
    allowed.set()


@pytest.mark.parametrize("apart_ms", [150, 350])
def test_a_double_click_counts_once(enter, link, out, apart_ms):
    page = enter(link, "marked")
    page.on("dialog", lambda dialog: dialog.accept())
    click_twice(page, "#artefact", apart_ms)
    click_twice(settled(page), "#accept", apart_ms)
    assert settled(page).inner_text("#state") == "Accepted"
    assert kinds(out) == [("Ann", "call"), ("Ann", "accepted")]

    teaching = enter(link.replace("?", "teach?"))
    teaching.wait_for_selector("#sheet[aria-busy=false] .ecg")
    click_twice(teaching, "#grade-fair", apart_ms)
    teaching.wait_for_selector("#status.saved")
    assert "1 good or fair" in after_a_while(teaching).inner_text("#counts")


def test_what_has_only_just_appeared_is_not_decided_and_the_refusal_stays(enter, link, out):
    page = look(enter(link, "marked"))
    click_at_once = "() => setTimeout(() => byId('artefact').click(), 50)"
    page.evaluate(f"() => addEventListener('shown', {click_at_once}, {{ once: true }})")
    press(page, "j")
    page.wait_for_selector("#status.fault")
    assert "only just appeared" in page.inner_text("#status.fault")
    press(page, "e", *"Seen", "Enter", "Escape")
    assert re.search("only just appeared.*Saved. Note", page.inner_text("#status.fault"), re.DOTALL)
    assert calls(out) == []
    press(page, "a")
    assert page.inner_text("#status.saved").startswith("Saved. Artefact")


def test_a_click_is_about_what_was_there_when_the_button_went_down(enter, link, out):
    page = look(enter(link, "marked"))
    page.hover("#confirm")
    page.mouse.down()
    page.evaluate("stepInList(1)")
    look(settled(page)).mouse.up()
    wait_for(lambda: calls(out), "the call")
    assert calls(out) == [("confirmed", [100])]


def test_typing_is_never_taken_for_shortcuts(enter, link, out):
    page = look(enter(link, "marked"))
    page.keyboard.type("eDizzy\ncall her\n", delay=20)
    wait_for(lambda: len(logged(out, "marked")) == 2, "both notes")
    assert logged(out, "marked")[-1][2] == {"text": "Dizzy\ncall her"}
    press(page, "Escape")
    page.keyboard.type("day care", delay=20)
    assert "looks like typing" in settled(page).inner_text("#status")
    assert kinds(out) == [("Ann", "note")] * 2


def test_decisions_wait_their_turn_at_a_slow_station(enter, link, out, saving):
    page = look(enter(link, "marked"))
    page.keyboard.type("eSeen\n")
    for key in ("Escape", "c", "a"):
        page.keyboard.press(key)
    assert "Confirm was still being saved" in page.inner_text("#status.fault")
    saving.set()
    page.wait_for_selector("#episodes .confirmed")
    assert kinds(out) == [("Ann", "note"), ("Ann", "call")]
    assert calls(out) == [("confirmed", [100])]
    assert "Not saved" in settled(page).inner_text("#status.fault")
    page.click("#dismiss")
    assert page.inner_text("#status") == ""


def test_a_note_does_not_make_a_colleagues_decision_seen(enter, link, out):
    page = enter(link, "marked")
    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "e", *"Fine")
    decide(out, "marked", "state", who="Bo", state="repeat")
    look(page).click("#accept")
    page.wait_for_selector("#status.fault:has-text('Bo has just decided: To be repeated')")
    assert kinds(out) == [("Bo", "repeat"), ("Ann", "note")]
    look(page).click("#accept")
    page.wait_for_selector("#state.accepted")
    assert page.locator("#status.saved").count() == 1


def test_a_refused_note_is_not_sent_again_by_leaving_its_box(enter, link, out):
    page = enter(link, "marked")
    press(page, "e", *"mine")
    decide(out, "marked", "note", who="Bo", text="his")
    press(page, "Enter", "Escape", "c")
    assert "Bo has just decided" in page.inner_text("#status.fault")
    assert kinds(out) == [("Bo", "note"), ("Ann", "call")]
    press(page, "e", "Enter")
    assert logged(out, "marked")[-1][2] == {"text": "mine"}


def test_next_waits_for_a_refusal_to_be_read_and_then_moves_on(enter, link, out, saving):
    page = look(enter(link, "marked"))
    decide(out, "marked", "call", who="Bo", call="confirmed", spans=[[100, 104, 2]])
    for key in ("a", "x"):
        page.keyboard.press(key)
    saving.set()
    page.wait_for_selector("#status.fault:has-text('Read this first')")
    page.keyboard.press("x")
    page.wait_for_selector("h1:has-text('quiet')")
    assert calls(out) == [("confirmed", [100])]


def test_an_episode_is_confirmed_after_measuring_it(enter, link, out):
    press(enter(link, "marked"), "m", "c")
    assert calls(out) == [("confirmed", [100])]


def test_what_is_unticked_stays_so(enter, link, out):
    page = enter(link, "marked", "t=198")
    press(page, "g", "ArrowRight", "Space", "f", "l")
    page.select_option("#gain", "5")
    page.set_viewport_size({"width": 1400, "height": 700})
    click_twice(settled(after_a_while(page)), "#artefact", 300)
    wait_for(lambda: calls(out), "the call")
    assert after_a_while(page).locator("#grid :checked").count() == 0
    assert calls(out) == [("artefact", [500, 200])]


def test_a_grade_reaches_over_many_pages(enter, link, out):
    page, asked = enter(link, "marked", "t=300"), []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.accept()))
    drag(page, 2, 6)
    press(page, "b", "t", *"9:37 am", "Enter")
    drag(page, 4, 4)
    press(page, "3")
    ((_, _, grade),) = logged(out, "marked")
    assert (grade["start_s"], grade["stop_s"], grade["leads"]) == (302, pytest.approx(424, abs=0.02), ["ECG1"])
    assert "not been on the screen" in asked[0]


def test_every_symptom_is_listed_reached_in_both_directions_and_legible(enter, link, out):
    script = Script(900).mark(500, 503)
    script.events = [
        Event(at_s, "diary", words) for at_s, words in ((60, "Dizzy"), (60, "Chest pain"), (800, "Stairs"))
    ]
    put_result(out, "symptoms", script)
    page = enter(link, "symptoms")
    assert press(page, "v") == "09:30:55"
    boxes = [each.bounding_box() for each in page.locator("#paper text.event").all()]
    assert len(boxes) == 2
    assert all(abs(a["y"] - b["y"]) >= a["height"] - 3 for a, b in combinations(boxes, 2))
    page.click("#placed li:has-text('Stairs')")
    assert settled(page).input_value("#time") == "09:43:15"
    page.click("#previous-event")
    assert "2 of 3" in settled(page).inner_text("#status")


def test_measuring_on_a_tablet_leaves_the_ecg_its_room_and_paper_gets_all_of_it(enter, link):
    page = enter(link, "marked")
    page.set_viewport_size({"width": 768, "height": 1024})
    before = settled(after_a_while(page)).locator("#sheet").bounding_box()
    drag(page, 2, 3)
    assert page.locator("#sheet").bounding_box() == before
    assert min(before["width"] / 700, before["height"] / 350) > 1
    page.emulate_media(media="print")
    paper = page.locator("#paper").bounding_box()
    assert paper["x"] + paper["width"] <= 768


def test_the_same_slips_decide_nothing_in_firefox(link, out, saving, tmp_path):
    need_programs("firefox-esr", "firefox-esr")
    with firefox(tmp_path) as tab:
        tab.open(link)
        tab.wait_for("tbody canvas")
        tab.click("tbody a", 0)
        tab.wait_for("#sheet[aria-busy=false] .ecg")
        tab.type(f"eDizzy{ENTER}call{ESCAPE}c", LOOK_MS)
        saving.set()
        tab.wait_for("#episodes li:nth-child(2)[aria-current=true]")
        tab.click("#artefact", LOOK_MS, 100)
        tab.wait_for("#episodes li:nth-child(3)[aria-current=true]")
        decide(out, "marked", "state", who="Bo", state="repeat")
        tab.click("#accept", LOOK_MS)
        tab.wait_for("#status.fault")
        tab.click("#accept", LOOK_MS, 100)
        tab.wait_for("#state.accepted")
        tab.type("x", 3 * LOOK_MS)  # on a busy machine the second click is refused, which takes time to read
        wait_for(lambda: tab.evaluate("document.title").startswith("quiet"), "the next recording")
    assert calls(out) == [("confirmed", [100]), ("artefact", [598])]
    assert logged(out, "marked")[1][2] == {"text": "Dizzy\ncall"}
    assert kinds(out)[4:] == [("Bo", "repeat"), ("Ann", "accepted")]
