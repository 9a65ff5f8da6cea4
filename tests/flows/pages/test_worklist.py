import datetime as dt
import json

import pytest

from holterqc.summarising.protocol import Requirement
from holterqc.variables import Grade, Suspicion
from holterqc_flows.pages.recording import write_recording_outputs
from holterqc_flows.pages.worklist import write_worklist
from support.scripted import HOUR, Script

ATTACK = "<img src=x onerror=alert(1)>#?%20\"'"


def names(page):
    return page.locator("tbody td:first-child").all_inner_texts()


@pytest.fixture
def worklist(tmp_path, visit):
    scripts = {
        "ward-10": Script(HOUR).spoil(600, 610),
        "ward-9": Script(2 * HOUR).spoil(600, 6000),
        "with-pause": Script(600).spoil(0, 60, Grade.FAIR).mark(100, 104.2, Suspicion.PAUSE),
        ATTACK: Script(1200, (ATTACK,)).spoil(20, 30),
    }
    rows = [{"recording": "broken", "source": "/east/b.edf", "status": "failed", "message": f"cut off {ATTACK}"}]
    glances = {}
    for name, script in scripts.items():
        quality = script.quality()
        glances[name] = write_recording_outputs(str(tmp_path / "recordings" / name), name, quality, script.source())
        rows.append({"recording": name, "source": f"/west/{name}.edf", "status": "ok", **quality.attrs})
    write_worklist(str(tmp_path), rows, glances)
    return visit(tmp_path / "index.html")


def test_what_needs_attention_comes_first_and_failures_give_their_cause(worklist):
    assert names(worklist) == ["with-pause", "broken", "ward-9", ATTACK, "ward-10"]
    cells = [" ".join(row.split()) for row in worklist.locator("tbody tr").all_inner_texts()]
    assert cells[0].startswith("with-pause ▼ Possible pause 4.2 s 09:31:40 Clean 100% 10 min ECG1")
    assert cells[1] == f"broken Failed cut off {ATTACK}"
    assert cells[2] == "ward-9 Nothing marked Noisy Noise on ECG1 25% 1 h 30 min unreadable 2 h ECG1 Electrode motion"
    assert worklist.locator("tbody canvas").count() == 4
    assert worklist.locator("img").count() == 0


def test_the_worklist_says_what_was_not_looked_for(worklist):
    for words in ("does not rule out an arrhythmia", "4 or more beats", "can be missed", "Not looked for: AF"):
        assert words in worklist.inner_text("#looked-for")


def test_the_gravest_come_first_also_among_results_of_release_0_1_0(tmp_path, visit):
    many = Script(HOUR)
    for start in range(100, 3000, 100):
        many.mark(start, start + 2, beats=4, rate=120, priority=0.1)
    scripts = {
        "a-unmarked": Script(HOUR),
        "many": many,
        "vt": Script(HOUR).mark(50, 90, priority=0.3).mark(601.5, 613.9, beats=40, rate=193.5, priority=0.9),
    }
    glances = {
        "old": {"timeline": "90001", "review_episodes": 300},
        "old-few": {"timeline": "90001", "review_episodes": 1},
        "old-unmarked": {"timeline": "90000", "review_episodes": 0},
    }
    for name, script in scripts.items():
        glance = write_recording_outputs(str(tmp_path / name), name, script.quality(), script.source())
        glances[name] = json.loads(json.dumps(glance, allow_nan=False))
    write_worklist(str(tmp_path), [{"recording": n, "status": "ok", "verdict": "clean"} for n in glances], glances)
    page = visit(tmp_path / "index.html")
    assert [" ".join(cell.split()) for cell in page.locator("tbody td:nth-child(2)").all_inner_texts()] == [
        "▼ Possible VT or VF 12.4 s, 40 beats, 194/min 09:40:01, and 1 more",
        "▼ Possible ventricular run 2.0 s, 4 beats, 120/min 09:31:40, and 28 more",
        "▼ 300 possible episodes Earlier release: not ranked, misses short runs",
        "▼ 1 possible episode Earlier release: not ranked, misses short runs",
        "Nothing marked",
        "Nothing marked Earlier release: misses short runs",
    ]
    page.click("th >> text=Recording")
    page.click("th >> text=Review")
    assert names(page)[:4] == ["vt", "many", "old", "old-few"]


def test_ten_bad_seconds_show_in_the_small_timeline(worklist):
    digits = worklist.locator("tr:has-text('ward-10') [data-timeline]").get_attribute("data-timeline")
    assert [column for column, unusable in enumerate(digits[2::5]) if unusable != "0"] == [10]


def test_sorting(worklist):
    worklist.click("th >> text=Analysable")
    assert names(worklist) == ["ward-9", ATTACK, "ward-10", "with-pause", "broken"]
    worklist.click("th >> text=Analysable")
    assert names(worklist) == ["with-pause", "ward-10", ATTACK, "ward-9", "broken"]
    worklist.click("th >> text=Recording")
    assert names(worklist)[1:] == ["broken", "ward-9", "ward-10", "with-pause"]


def test_filtering_and_searching(worklist):
    for name, expected in (("review", ["with-pause"]), ("failed", ["broken"]), ("clean", ["with-pause", "ward-10"])):
        worklist.click(f"[data-filter={name}]")
        assert [each for each in names(worklist) if each != ATTACK] == expected
    worklist.fill("#search", "WARD west")
    assert names(worklist) == ["ward-10"]
    worklist.fill("#search", "east")
    assert worklist.inner_text("#shown") == "No recording matches."


def test_links_lead_to_the_report_and_back_whatever_the_name(worklist):
    worklist.get_by_role("link", name=ATTACK).click()
    assert worklist.inner_text("h1") == ATTACK
    worklist.click("text=← Worklist")
    assert worklist.inner_text("h1") == "Worklist"


def test_five_thousand_recordings_show_a_page_at_a_time(tmp_path, visit):
    rows = [
        {"recording": f"r{k:04}", "status": "ok", "verdict": "clean", "wear_s": str(k + 1), "analysable_s": "1"}
        for k in range(5000)
    ]
    write_worklist(str(tmp_path), rows, {"r4000": {"timeline": "90001", "review_episodes": 2}})
    page = visit(tmp_path / "index.html")
    assert (len(names(page)), names(page)[0]) == (100, "r4000")
    page.click("th >> text=Analysable")
    page.click("#next")
    assert (names(page)[0], page.inner_text("#shown")) == ("r4899", "Showing 101 to 200 of 5000")
    page.reload()
    assert (names(page)[0], page.inner_text("#shown")) == ("r4899", "Showing 101 to 200 of 5000")
    page.fill("#search", "r12")
    page.fill("#search", "r1")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("tbody tr").count() == 1000


def test_an_empty_worklist(tmp_path, visit):
    write_worklist(str(tmp_path), [], {})
    assert visit(tmp_path / "index.html").inner_text(".subtitle").startswith("0\xa0recordings")


def test_the_protocol_leads_and_a_filter_finds_what_is_getting_worse(tmp_path, visit):
    slow = Script(HOUR)
    slow.beats_s = slow.beats_s[::3]
    scripts = {"noisy": Script(8 * HOUR).spoil(0, 8 * HOUR, lead=0), "slow": slow}
    scripts["loose"] = Script(12 * HOUR, date=None).spoil(8 * HOUR, 11 * HOUR)
    rows, glances = [], {}
    for name, script in scripts.items():
        quality = script.quality()
        glances[name] = write_recording_outputs(str(tmp_path / name), name, quality, script.source())
        judged = Requirement(2).judge(quality.attrs["analysable_s"], [])
        rows.append({"recording": name, "status": "ok", **quality.attrs, **judged})
    write_worklist(str(tmp_path), rows, glances)
    page = visit(tmp_path / "index.html")
    cells = [" ".join(row.split()) for row in page.locator("tbody tr").all_inner_texts()]
    assert cells[0].startswith("slow Nothing marked Heart rate 24 to 24/min Too little 1 h of 2 Signal clean")
    assert cells[2].startswith("noisy Nothing marked Enough Signal noisy Noise on ECG1 100% last 6 h: 100%")
    page.click("[data-filter=worse]")
    assert names(page) == ["loose"]


def test_figures_are_not_searched_but_causes_are(worklist):
    for words, expected in (("100%", []), ("marked", []), ("motion ward", ["ward-9", "ward-10"]), ("cut", ["broken"])):
        worklist.fill("#search", words)
        assert names(worklist) == expected


def test_since_yesterday_goes_by_the_day_on_which_the_page_is_read(tmp_path, visit):
    midnight = dt.datetime(2026, 5, 12).timestamp()
    arrivals = {"before": midnight - 1, "failed": midnight, "last-night": midnight + 27 * HOUR}
    rows = [{"recording": name, "status": "ok", "verdict": "clean", "start": "2026-05-01T09:30"} for name in arrivals]
    rows[1] = {"recording": "failed", "status": "failed"}
    write_worklist(str(tmp_path), rows, {name: {"arrived": at} for name, at in arrivals.items()})
    page = visit(tmp_path / "index.html")
    page.clock.set_fixed_time(midnight + 32 * HOUR)
    page.click("th >> text=Arrived")
    assert [" ".join(cell.split()) for cell in page.locator(".arrived").all_inner_texts()] == [
        *("Today 03:00", "Yesterday 00:00", "11 May 2026")
    ]
    assert page.locator(".arrived").first.get_attribute("title") == "Recording began 2026-05-01 09:30"
    page.click("text=Since yesterday")
    assert (names(page), page.inner_text("[aria-pressed=true]")) == (["last-night", "failed"], "Since yesterday 2")
    page.clock.set_fixed_time(midnight + 56 * HOUR)
    page.reload()
    assert (names(page), page.inner_text("[aria-pressed=true]")) == (["last-night"], "Since yesterday 1")


def test_the_view_survives_a_reload_and_a_visit_to_a_report_and_stays_out_of_the_address(worklist):
    address = worklist.url
    worklist.click("[data-filter=clean]")
    worklist.click("th >> text=Recording")
    worklist.click("th >> text=Recording")
    worklist.fill("#search", "west/w")
    for come_back in (worklist.go_back, lambda: worklist.click("text=← Worklist"), worklist.reload):
        if come_back != worklist.reload:
            worklist.get_by_role("link", name="ward-10").click()
        come_back()
        worklist.wait_for_selector("[aria-sort=descending]")
        assert (names(worklist), worklist.url) == (["with-pause", "ward-10"], address)
        assert worklist.input_value("#search") == "west/w"
        assert worklist.inner_text("[aria-pressed=true]").startswith("Clean")
