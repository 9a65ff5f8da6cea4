import io
import re
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from holterqc.summarising.review_episodes import ReviewEpisode
from holterqc.summarising.timeline import Timeline
from holterqc.variables import Grade, Reason, Suspicion
from holterqc_flows.pages import wording
from holterqc_flows.pages.review import MAX_DRAWN
from holterqc_storage.recording import Event
from support.scripted import COUNTS_PER_MV, DAY, HOUR, TWELVE_LEADS, LoopSource, Script, fortnight

UNUSABLE, REVIEW = (0xA8, 0x32, 0x0E), (0x4B, 0x13, 0x80)
RATE_MEDIAN, RATE_RANGE = (0x0D, 0x4F, 0x45), (0x7D, 0xBF, 0xB2)
ATTACK = "</script><img src=x onerror=alert(1)>\"'"


def text(page, selector):
    return " ".join(page.inner_text(selector).split())


def columns_with(page, selector, colour):
    """Where along an element a colour is on the screen, in pixels."""
    pixels = np.asarray(Image.open(io.BytesIO(page.locator(selector).screenshot())).convert("RGB"), int)
    return np.flatnonzero((np.abs(pixels - colour).max(axis=2) < 12).any(axis=0))


def trace(page):
    """The points of the first strip, after the calibration pulse, in millimetres."""
    path = page.locator(".strip .trace").first.get_attribute("d")
    points = np.array(re.findall(r"[ML]([\d.]+) (-?[\d.]+)", path), float)
    return points[points[:, 0] >= 5]


def test_the_first_screen_answers_the_four_questions(report):
    script = Script(4 * DAY).spoil(DAY, DAY + 2 * HOUR).spoil(0, 6 * HOUR, Grade.FAIR, Reason.MAINS, lead=0)
    page = report(script.spoil(3 * DAY, 4 * DAY, Grade.ABSENT, Reason.FLAT).mark(HOUR, HOUR + 20))
    assert "Yes: clean 70 h can be analysed, 97% of the time worn. Worn for only 3 d of 4 d" in text(page, ".answers")
    assert text(page, "#answer-lead .answer") == "ECG2"
    assert "Tue 4 Mar, 09:30 to 11:30 Electrode motion" in text(page, "#answer-skip")
    assert "Thu 6 Mar, 09:30 to Fri 7 Mar, 09:30 Not worn" in text(page, "#answer-skip")
    assert "1 Possible VT or VF 20.0 s, beats not countable Mon 3 Mar, 10:30:00" in text(page, "#answer-review")
    box = page.locator(".answers").bounding_box()
    assert box["y"] + box["height"] < 600
    assert "Not a certified medical device" in text(page, "nav")

    assert "Day 2 from Tue 4 Mar, 09:30 24 h 22 h 92%" in text(page, "#per-day")
    assert text(page, "#day-and-night") == "Day, 06:00 to 22:00 48 h 46 h 96% Night, 22:00 to 06:00 24 h 24 h 100%"
    assert "Not worn 24 h Electrode motion 2 h" in text(page, "#causes")
    assert "24 h All Absent Not worn" in text(page, "#longest")
    assert page.locator(".charts .threshold").count() == 6
    assert text(page, "#strips").count("25 mm/s, 10 mm/mV") == len(Grade)


def test_ten_bad_seconds_in_a_fortnight_stay_visible_and_can_be_zoomed_to(report):
    page = report(Script(14 * DAY).spoil(7 * DAY, 7 * DAY + 10).mark(10 * DAY, 10 * DAY + 10))
    for canvas in ("#days", "#lanes"):
        assert 1 <= len(columns_with(page, canvas, UNUSABLE)) <= 4
        assert len(columns_with(page, canvas, REVIEW)) > 4
    for _ in range(12):
        if page.is_enabled("#zoom-in"):
            page.click("#lanes", position={"x": np.median(columns_with(page, "#lanes", UNUSABLE)) + 0.5, "y": 25})
    assert re.fullmatch(r"Mon 10 Mar, 09:29:\d0 to 09:30:\d0", text(page, "#zoom-range"))
    segment = columns_with(page, "#lanes", UNUSABLE)
    assert len(segment) > 100
    page.hover("#lanes", position={"x": np.median(segment), "y": 25})
    assert text(page, "#tip") == "Mon 10 Mar, 09:30:00 to 09:30:10 Combined: unusable Electrode motion"
    page.click("#next-review")
    assert text(page, "#zoom-range").startswith("Thu 13 Mar, 09:27:")
    page.click("#zoom-all")
    assert text(page, "#zoom-range") == "Whole recording: Mon 3 Mar, 09:30 to Mon 17 Mar, 09:30"


def test_day_rows_show_one_lead_on_request_and_zoom_by_dragging(report):
    page = report(Script(DAY, time="00:00").spoil(6 * HOUR, 12 * HOUR, lead=1))
    assert not len(columns_with(page, "#days", UNUSABLE))
    page.click("#lane-buttons >> text=ECG2")
    bad, box = columns_with(page, "#days", UNUSABLE), page.locator("#days").bounding_box()
    page.mouse.move(box["x"] + int(bad[0]), box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + int(bad[-1]), box["y"] + 40)
    page.mouse.up()
    assert re.fullmatch(r"(05:5[6-9]|06:0[0-3])\S* to (11:5[6-9]|12:0[0-3])\S*", text(page, "#zoom-range"))


def test_the_worst_fortnight_of_twelve_leads_is_small_and_accounts_for_every_review(report, tmp_path):
    script = fortnight().scramble()
    page = report(script)
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    total = len(script.episodes)
    drawn, listed = page.locator("#review h4 a").count(), page.locator("#review li").count()
    assert 20 <= drawn <= MAX_DRAWN
    assert f"{total:,} episodes" in text(page, "#answer-review")
    assert drawn + listed == total


@pytest.mark.parametrize("marked", [False, True])
def test_the_review_answer_is_no_clean_bill_of_health(report, marked):
    script = Script(HOUR).spoil(600, 960).spoil(0, HOUR, lead=1)
    answer = text(report(script.mark(20, 25) if marked else script), "#answer-review")
    assert ("Nothing marked This does not rule out an arrhythmia" in answer) != marked
    assert re.search(r"Looked for: ventricular runs of 4 or more .* pauses of 3 s .* can be missed", answer)
    assert "Not looked for: AF, SVT, heart block" in answer
    assert "Unreadable on every lead: 6 min, 10% of the recording" in answer


def test_like_runs_stay_one_line_and_bury_nothing(report, tmp_path):
    script = Script(DAY, time="00:00").mark(80_000.4, 80_031.2, beats=92, rate=180, priority=0.9)
    script.mark(70_000, 70_007.5, Suspicion.PAUSE, priority=0.2)  # below every short run
    for k in range(500):
        rate = 120 + k % 61
        script.mark(100 * k + 2, 100 * k + 2 + 240 / rate, beats=4, rate=rate, priority=0.5 - abs(k - 36.2) / 2000)
    page = report(script)
    assert text(page, "#answer-review table") == (
        "1 Possible VT or VF 30.8 s, 92 beats, 180/min 22:13:20 "
        "500 Possible ventricular run, under 5 s 1.3 to 2.0 s, 4 beats, 120 to 180/min gravest 01:00:02 "
        "1 Possible pause or asystole 7.5 s 19:26:40"
    )
    assert page.locator("#review h4 a:visible").all_inner_texts() == [
        *("22:13:20", "01:00:02", "01:01:42", "00:58:22", "19:26:40")
    ]
    assert text(page, "#review-2 h4") == "01:00:02 · 1.5 s, 4 beats, 156/min"
    assert (tmp_path / "report.html").stat().st_size < 350_000
    page.click("text=497 more of this kind")
    assert page.locator("#review-2 details .trace").first.is_visible()
    page.click("#review-3 h4 a")
    assert text(page, "#zoom-range") == "19:24:10 to 19:29:10"


def extents(page):
    """The shaded part of each strip, in seconds from the strip's start."""
    spans = page.locator(".extent").evaluate_all("all => all.map(e => [e.x.baseVal.value - 5, e.width.baseVal.value])")
    return [(round(x / 25, 2), round((x + width) / 25, 2)) for x, width in spans]


@pytest.mark.parametrize(
    ("start_s", "stop_s", "expected"),
    [
        (28.7, 31.1, [(3.7, 6.1)]),  # across two segments
        (20.3, 51.8, [(5.3, 10), (0, 4.8)]),
        (0.2, 2, [(0.2, 2)]),
        (62, 64.5, [(7, 9.5)]),
    ],
)
def test_a_strip_is_centred_on_its_episode_and_shades_it(report, start_s, stop_s, expected):
    script, counts = Script(65, ("II",)).mark(start_s, stop_s), np.zeros(65 * 250, np.int16)
    counts[round(start_s * 250)] = COUNTS_PER_MV
    page = report(script, source=LoopSource(script.recording, counts))
    assert extents(page) == expected
    x, y = trace(page).T
    assert (x[y.argmin()] - 5) / 25 == pytest.approx(expected[0][0], abs=0.01)


def test_an_episode_is_drawn_on_the_clearest_leads_that_have_a_signal(report):
    script = Script(600, TWELVE_LEADS).mark(101, 104, priority=0.9).mark(201, 204)
    script.spoil(100, 110, lead=slice(9)).spoil(200, 210, Grade.ABSENT, Reason.FLAT, lead=slice(1, None))
    assert report(script).locator("#review figcaption bdi").all_inner_texts() == ["V4", "V5", "V6", "I"]


@pytest.mark.parametrize(
    ("episodes", "expected"),
    [
        ([(30, Suspicion.PAUSE)], "30.0 s or more"),
        ([(125, Suspicion.VENTRICULAR, None, 310)], "2 min 5 s, 310/min, beats not countable"),
        ([(6, Suspicion.VENTRICULAR, 12), (9, Suspicion.VENTRICULAR)], "6.0 to 9.0 s, 12 beats, some not countable"),
    ],
)
def test_figures_that_are_not_known_are_not_made_up(episodes, expected):
    figures = wording.episode_figures([ReviewEpisode(0, *episode, priority=1) for episode in episodes])
    assert figures.replace("\xa0", " ") == expected


def test_a_pause_says_how_much_of_it_noise_covered(report):
    script = Script(600).mark(100, 115, Suspicion.PAUSE, covered_s=5.2).mark(200, 204, Suspicion.PAUSE)
    text = report(script).locator("#review").inner_text().replace("\xa0", " ")
    assert "15.0 s, of which 5 s covered by noise" in text
    assert "4.0 s, of which" not in text


def test_heart_rate_has_gaps_where_the_lanes_are_unreadable_at_any_zoom(report):
    page = report(Script(HOUR).spoil(1500, 1900))
    for _ in range(2):
        drawn, unreadable = columns_with(page, "#rate", RATE_MEDIAN), columns_with(page, "#lanes", UNUSABLE)
        (gap,) = np.flatnonzero(np.diff(drawn) > 1)
        assert (drawn[gap], drawn[gap + 1]) == pytest.approx((unreadable[0], unreadable[-1]), abs=2)
        page.click("#zoom-in")
    page.hover("#rate", position={"x": 600, "y": 50})
    assert "Heart rate cannot be read" in text(page, "#tip")


def test_ten_fast_and_ten_slow_seconds_in_a_fortnight_show_in_the_heart_rate(report):
    script = Script(14 * DAY)
    script.heart_rate[30_000], script.heart_rate[90_000] = 280, 28
    page = report(script)
    spikes = columns_with(page, "#rate", RATE_RANGE)
    assert 2 <= len(spikes) <= 6
    for x, expected in ((spikes[0], "72 to 280/min"), (spikes[-1], "28 to 72/min")):
        page.hover("#rate", position={"x": x + 1.0, "y": 50})
        assert f"Heart rate {expected}" in text(page, "#tip")


@pytest.mark.parametrize(("peak_mv", "mm_per_mv"), [(1, 10), (6, 5)])
def test_strips_are_true_to_their_stated_scale_and_keep_a_one_sample_spike(report, peak_mv, mm_per_mv):
    script, counts = Script(10, ("II",), fs=1000), np.full(10_000, 300, np.int16)
    counts[4001] += peak_mv * COUNTS_PER_MV
    page = report(script, source=LoopSource(script.recording, counts))
    x, y = trace(page).T
    assert np.ptp(y) == pytest.approx(peak_mv * mm_per_mv, abs=0.02)
    assert x[y.argmin()] - x[0] == pytest.approx(4 * 25, abs=0.2)
    assert f"{mm_per_mv} mm/mV" in text(page, ".strip .scale")
    page.emulate_media(media="print")
    assert page.locator(".strip svg").bounding_box()["width"] == pytest.approx(255 / 25.4 * 96, abs=1)


def test_a_gap_is_left_blank_and_never_drawn_as_a_flat_line(report):
    script = Script(20, ("II",)).spoil(10, 20, Grade.ABSENT, Reason.GAP)
    whole = script.source()

    def read(start_s, stop_s):
        (samples,) = whole.read(start_s, stop_s)
        return [replace(samples, missing=np.arange(250 * start_s, 250 * stop_s) >= 250 * 8)]

    page = report(script, source=SimpleNamespace(recording=script.recording, read=read))
    assert np.ptp(trace(page)[:, 0]) == pytest.approx(8 * 25, abs=0.2)
    assert "L" not in page.locator(".strip .trace").last.get_attribute("d")
    assert text(page, "#strips").count("Nothing was recorded") == 1


def test_three_uncalibrated_seconds_from_the_year_2704(report):
    page = report(Script(3, ("ECG",), date="2704-05-04", calibrated=False))
    assert "3 s, 1 lead, started 4 May 2704 at 09:30" in text(page, ".subtitle")
    assert "no mV scale" in text(page, ".strip .scale")
    assert np.ptp(trace(page)[:, 0]) == pytest.approx(75, abs=0.2)
    assert not re.search(r"\b(nan|undefined)\b", text(page, "body"), re.IGNORECASE)


def test_an_all_absent_recording_with_no_start_time(report):
    page = report(Script(2 * DAY, TWELVE_LEADS, date="", time="").spoil(0, 2 * DAY, Grade.ABSENT, Reason.FLAT))
    assert page.locator(".answer").all_inner_texts()[:2] == ["No: no readable ECG", "None"]
    assert text(page, "#zoom-range") == "Whole recording: 0:00:00 to 48:00:00"
    assert "The heart rate cannot be read at any time" in text(page, "#timeline")
    assert "24 to 48 h" in text(page, "#per-day")
    assert not re.search(r"\b(nan|undefined)\b", text(page, "body"), re.IGNORECASE)
    assert page.pdf().startswith(b"%PDF")


def test_names_stay_text(report):
    page = report(Script(DAY, (ATTACK, "{{ 1 + 1 }}")).spoil(0, DAY, lead=1).mark(0, 10), name=ATTACK)
    assert text(page, "h1") == text(page, "#answer-lead .answer") == ATTACK
    assert page.locator("#lane-buttons button").all_inner_texts() == ["Combined", ATTACK, "{{ 1 + 1 }}"]
    assert page.locator("img").count() == 0


def test_minutes_to_skip_are_rounded_away_from_what_lies_beside_them():
    clock = wording.Clock(Timeline.from_quality(Script(DAY, time="00:00").quality()))
    assert clock.span(HOUR + 20, 2 * HOUR + 50) == "01:01 to 02:00"
    assert clock.span(23 * HOUR, DAY) == "23:00 to 24:00"


def test_shares_never_round_to_nothing_or_everything():
    assert [wording.percent(share) for share in (0, 0.001, 0.5, 0.999, 1)] == ["0%", "<1%", "50%", ">99%", "100%"]


def test_the_page_has_room_for_every_reason():
    assert max(Reason) < 1 << 14


def test_screening_pages_import_nothing_slow():
    code = "import sys, holterqc_flows.pages.recording, holterqc_flows.pages.worklist; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"matplotlib", "wfdb", "scipy.stats", "prefect"} & set(modules)


def test_the_first_screen_gives_the_heart_rate_and_the_events_and_each_leads_to_its_ecg(report):
    script = Script(900).spoil(300, 360)
    script.beats_s = np.concatenate([np.arange(0, 600, 1.0), np.arange(600, 660, 2.5), np.arange(660, 900, 0.75)])
    script.events = [Event(100, "button"), Event(330, "diary", "<img src=x onerror=alert(1)>")]
    page = report(script)
    assert "lowest 24/min, highest 80/min" in page.inner_text("#answer-rate")
    assert "In part: 1 of 2 events readable. Not readable: 09:35:30" in " ".join(
        page.inner_text("#answer-events").split()
    )
    box = page.locator("#answer-events").bounding_box()
    assert box["y"] + box["height"] < 800
    assert page.locator("#events path.event").count() == 2
    page.click("#answer-rate a")
    assert "from 09:40:25" in page.inner_text(":target + .moment")


@pytest.mark.parametrize(("rate", "said"), [(207, True), (70, False)])
def test_the_highest_heart_rate_does_not_hide_a_faster_marked_run(report, rate, said):
    script = Script(900)
    script.mark(300, 400, rate=rate)
    text = report(script).inner_text("#answer-rate")
    assert "highest 72/min" in text
    assert ("A marked run is faster." in text) == said


def test_a_highest_heart_rate_that_cannot_be_counted_is_said_and_linked(report):
    script = Script(900)
    script.mark(300, 400, rate=207)
    script.beats_s = script.beats_s[(script.beats_s < 300) | (script.beats_s > 400)]
    page = report(script)
    text = " ".join(page.inner_text("#answer-rate").split())
    assert "lowest 72/min. The highest rate cannot be counted: see the minute from" in text
    assert page.locator("#answer-rate a[href='#zoom']").get_attribute("data-from") == "300.0"
