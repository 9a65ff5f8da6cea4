"""The report gives one answer, its figures agree with each other, and paper drops nothing."""

import re
import zipfile
from pathlib import Path

import pytest

from holterqc.summarising.decisions import Call, Grading
from holterqc.summarising.patient_events import UnplacedEntry, unplaced_variables
from holterqc.summarising.protocol import Requirement, by_whole_day
from holterqc.summarising.timeline import Timeline
from holterqc.summarising.triage import Triage
from holterqc.variables import Grade, Reason
from holterqc_flows.pages.report import write_report
from holterqc_flows.pages.standalone import without_folder_links
from holterqc_flows.pages.triage import with_decisions, with_protocol
from holterqc_storage.recording import Event
from support.scripted import DAY, HOUR, Script

RELEASES = Path(__file__).parents[2] / "releases"
TOO_LITTLE = "too little: 13.4 h of 18 on day 2"


def text(page, selector):
    return " ".join(page.inner_text(selector).split())


@pytest.fixture
def written(tmp_path):
    def write(script, unplaced=()):
        quality, path = script.quality().assign(unplaced_variables(unplaced)), tmp_path / "report.html"
        write_report(str(path), "holter", quality, Timeline.from_quality(quality), script.source())
        return path

    return write


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0", "today"])
def any_report(request, written):
    if request.param == "today":
        return written(Script(600).mark(20, 24)).read_bytes()
    with zipfile.ZipFile(RELEASES / request.param / "screened.zip") as folder:
        return with_protocol(folder.read("quality/recordings/pause/report.html"), "")


def test_the_requirement_takes_the_verdicts_place_and_gives_it_back(any_report):
    assert b"Yes: clean" in any_report
    short = with_protocol(any_report, TOO_LITTLE)
    assert (short.count(b"Too little: 13.4 h of 18 on day 2"), b"Yes: clean" in short) == (1, False)
    assert with_protocol(short, "enough") == with_protocol(any_report, "enough")
    assert with_protocol(short, "") == any_report


def test_the_separate_card_of_release_0_3_0_goes(any_report):
    card = b'<section id="protocol" class="card met">\n<p><b class="answer">Enough</b></p>\n</section>\n'
    earlier = any_report.replace(b'<div class="answers">', card + b'<div class="answers">')
    assert with_protocol(earlier, TOO_LITTLE) == with_protocol(any_report, TOO_LITTLE)


def test_a_downloaded_report_links_only_within_itself(any_report):
    alone = without_folder_links(any_report)
    assert re.findall(rb'<a [^>]*href="([^"]*)', alone) == re.findall(rb'<a [^>]*href="(#[^"]*)', any_report)
    assert (b"Worklist" in alone, b"(episodes.csv)" in alone) == (False, True)


def test_enough_stands_beside_no_other_answer(written, visit):
    path = written(Script(HOUR).spoil(0, 2400))
    assert b"Only in part" in path.read_bytes()
    path.write_bytes(with_protocol(path.read_bytes(), "enough"))
    page = visit(path)
    assert page.locator("#answer-worth .answer").all_inner_texts() == ["Enough"]
    assert "It is noisy, so read it with care" in text(page, "#answer-worth")
    assert "Only in part" not in text(page, "body")


@pytest.mark.parametrize(
    ("start", "begins"),
    [({}, "from Tue 4 Mar, 09:30"), ({"date": ""}, "from 09:30"), ({"date": "", "time": ""}, "24 to 48 h")],
)
def test_the_day_that_falls_short_is_a_row_of_the_table(report, start, begins):
    script = Script(2 * DAY + HOUR, **start).spoil(DAY + 8 * HOUR, DAY + 18 * HOUR + 1850)
    timeline = Timeline.from_quality(script.quality())
    daily_s = by_whole_day(timeline.edges_s, timeline.analysable_s)
    assert Requirement(min_daily_h=18).judge(sum(daily_s), daily_s)["protocol_reason"] == TOO_LITTLE
    table = text(report(script), "#per-day")
    assert f"Day 2 {begins} 24 h 13.4 h" in table
    assert "Part of day 3" in table


def test_calls_and_corrected_days_are_written_where_they_belong(written, visit):
    script = Script(2 * DAY)
    for start_s in (100, 200, 300, 400, 500):
        script.mark(start_s, start_s + 2)
    history = [
        Call(id=1, call="confirmed", spans=((100, 102, 1),)),
        Call(id=2, call="artefact", spans=((200, 202, 1),)),
        Call(id=3, call="unsure", spans=((400, 402, 1),)),
        Call(id=4, call="confirmed", spans=((499, 503, 1),)),
        Grading(id=5, start_s=DAY, stop_s=DAY + 10.55 * HOUR, leads=["ECG1", "ECG2"], grade=Grade.UNUSABLE),
    ]
    path, timeline = written(script), Timeline.from_quality(script.quality())
    plain = path.read_bytes()
    path.write_bytes(with_protocol(with_decisions(plain, Triage(history, timeline), lost=False), TOO_LITTLE))
    page = visit(path)
    assert page.locator("#review ins").all_text_contents() == [
        *("Confirmed", "Dismissed as artefact", "", "Unsure", "Within an episode that is confirmed")
    ]
    assert "24 h 13.4 h with people's grades" in text(page, "#per-day")
    assert "By the model's grades alone: 48 h can be analysed" in text(page, "#answer-worth")
    assert with_protocol(with_decisions(path.read_bytes(), Triage([], timeline), lost=False), "") == plain


def test_the_times_to_skip_add_up_to_the_unreadable_time(report):
    script = Script(DAY).spoil(HOUR, 2 * HOUR).spoil(2 * HOUR + 20, 3 * HOUR).spoil(5 * HOUR, 5 * HOUR + 130)
    page = report(script.spoil(7 * HOUR, 7 * HOUR + 70).mark(7 * HOUR, 7 * HOUR + 70))
    assert text(page, "#skip-sum") == (
        "Unreadable: 2 h 3 min = 2 h to skip + 2 min 10 s in bursts under 5 min + 1 min 10 s marked for review "
        "\N{MINUS SIGN} 20 s readable within the stretches."
    )
    assert "Unreadable on every lead: 2 h 3 min" in text(page, "#answer-review")


@pytest.mark.parametrize(
    ("events", "answer"), [([Event(100, "button")], "In part: 1 of 2 events readable"), ([], "Not known")]
)
def test_an_unplaced_entry_is_shown_and_the_answer_is_not_yes(written, visit, events, answer):
    script = Script(600)
    script.events = events
    page = visit(written(script, [UnplacedEntry("<i>lunch", "<b>Fainted", "It has no time of day.")]))
    assert answer in text(page, "#answer-events")
    assert "Not placed: <b>Fainted, written for “<i>lunch”. It has no time of day." in text(page, "#answer-events")


def test_missing_time_is_a_gap_and_a_recorder_in_a_drawer_is_not(report):
    script = Script(4 * HOUR).spoil(HOUR, 2 * HOUR, Grade.ABSENT, Reason.GAP)
    page = report(script)
    assert "10:30:00 to 11:30:00 Gap in the recording, 1 h" in text(page, "#answer-skip")
    assert "Nothing was recorded for 1 h of 4 h" in text(page, "#answer-worth")
    assert not re.search("Not worn|Worn for only", text(page, "body"))
    for y in (25, 55):
        page.hover("#lanes", position={"x": 500, "y": y})
        assert text(page, "#tip").endswith("absent Gap in the recording")
    page = report(script.spoil(3 * HOUR, 4 * HOUR, Grade.ABSENT, Reason.FLAT | Reason.GAP))
    assert "Worn for only 2 h of 3 h recorded" in text(page, "#answer-worth")
    assert "Not worn 1 h" in text(page, "#causes")


def test_paper_has_every_symptom_and_every_episode(written, visit):
    script = Script(DAY)
    script.events = [Event(60 * k, "diary", f"symptom{k}") for k in range(320)]
    for k in range(120):
        script.mark(100 * k + 2, 100 * k + 4)
    page = visit(written(script, [UnplacedEntry("noon", f"lost{k}", "") for k in range(5)]))
    assert page.locator("#review ins").count() == 120
    assert page.locator("#review a[data-from]:visible").count() < 20
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("#review :is(h4, li) > a:visible").count() == 120
    assert len(re.findall(r"symptom\d|lost\d", text(page, "main"))) == 325
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert page.locator("details[open]").count() == 0
