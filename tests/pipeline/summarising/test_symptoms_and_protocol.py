import math
from dataclasses import replace

import numpy as np
import pytest

from holterqc.summarising.diary import describe_clock, place_rows
from holterqc.summarising.heart_rate import heart_rate_figures
from holterqc.summarising.protocol import Requirement, is_getting_worse
from holterqc.summarising.timeline import Timeline
from holterqc.variables import Grade, Suspicion
from holterqc_storage.recording import Event
from support.scripted import DAY, HOUR, Script


def placed(script, *times, zone=""):
    events, _, notes = place_rows(script.recording, [("", time, "") for time in times], zone)
    return [event.at_s for event in events], " ".join(notes)


def test_a_time_without_a_date_is_placed_only_if_it_can_be_one():
    at_s, notes = placed(Script(30 * HOUR), "08:00", "10:00", "Tue 10:00", "04/03/2025 9:30", "2025-03-09 10:00")
    assert at_s == [22.5 * HOUR, 24.5 * HOUR, DAY]
    assert "'10:00' is not placed: it could be any of 2 moments" in notes
    assert "'2025-03-09 10:00' is not placed: it lies outside the recording" in notes
    assert "needs the time of day" in placed(Script(60, date=None, time=None), "09:30")[1]
    assert placed(Script(HOUR, date=None, time="09:30:40"), "9:30", "1 May 9:40") == ([0, 560], "")


def test_a_time_zone_keeps_a_diary_right_across_a_change_of_clocks():
    autumn = Script(2 * DAY, date="2025-10-25", time="12:00")
    assert placed(autumn, "Sun 12:00")[0] == [24 * HOUR]
    at_s, notes = placed(autumn, "Sun 12:00", "Sun 02:30", "2025-10-26T11:00Z", zone="Europe/Berlin")
    assert (at_s, "the clocks changed" in notes) == ([25 * HOUR, 25 * HOUR], True)
    assert "local time is 1 h earlier" in describe_clock(autumn.recording.clock, 2 * DAY, "Europe/Berlin")
    autumn.recording = replace(autumn.recording, utc_offset_s=0)
    assert placed(autumn, "Sat 15:00", zone="Europe/Berlin")[0] == [HOUR]
    assert "needs the setting time_zone" in placed(autumn, "Sat 15:00")[1]


def test_an_event_is_readable_with_any_lead_for_four_fifths_of_its_minute_and_a_notice_is_none():
    script = Script(600).spoil(100, 200).spoil(300, 400, lead=0)
    script.events = [*(Event(at_s, "button") for at_s in (5, 81, 83, 350)), Event(20, "notice")]
    quality = script.quality()
    assert quality["event_s"].values.tolist() == [5, 81, 83, 350]
    assert quality["event_readable"].values.tolist() == [True, True, False, True]
    assert (quality.attrs["patient_events"], quality.attrs["patient_events_readable"]) == (4, 3)


@pytest.mark.parametrize(
    ("requirement", "daily_h", "reason"),
    [
        (Requirement(), [], ""),
        (Requirement(14), [], "enough"),
        (Requirement(18), [], "too little: 14 h of 18"),
        (Requirement(10, 18), [], "too little: 14 h of 18"),
        (Requirement(None, 18), [], "too little: 14 h of 18"),
        (Requirement(10, 18), [20, 17.99], "too little: 17.9 h of 18 on day 2"),
    ],
)
def test_the_requirement_is_of_all_and_of_each_whole_day(requirement, daily_h, reason):
    judged = requirement.judge(14 * HOUR, [HOUR * hours for hours in daily_h])
    met = reason and ("yes" if reason == "enough" else "no")
    assert (judged["protocol_met"], judged["protocol_reason"]) == (met, reason)


def test_a_patch_that_came_off_is_getting_worse_and_one_that_was_always_poor_is_not():
    came_off = Script(DAY).spoil(21 * HOUR, DAY, Grade.ABSENT).quality().attrs
    assert came_off["recent_analysable"] == 0.5
    assert is_getting_worse(0.5, came_off["analysable_s"], DAY)
    assert not is_getting_worse(0.5, DAY / 2, DAY)


def test_the_highest_rate_is_not_given_if_it_would_lie_under_the_mean():
    script = Script(300)
    for start in range(70, 300, 40):
        script.spoil(start, start + 20)
    script.beats_s = np.concatenate([np.arange(70.0), np.arange(70, 300, 0.5)])
    figures = heart_rate_figures(Timeline.from_quality(script.quality()))
    assert (figures["hr_min"], math.isnan(figures["hr_max"])) == (60, True)
    assert figures["hr_mean"] > 90


def test_rates_come_from_trusted_beats_in_whole_readable_minutes():
    script = Script(630).spoil(300, 360).mark(422, 430, Suspicion.PAUSE)
    slow, fast, noise = np.linspace(120, 180, 26, endpoint=False), np.arange(600, 630, 0.3), np.arange(300, 360, 0.25)
    usual = np.r_[0:120, 180:300, 360:422, 431:480, 500:600]  # a pause, and then beats that were missed
    script.beats_s = np.sort(np.concatenate([usual, slow, fast, noise, [30.5]]))
    script.doubtful = [31]
    figures = heart_rate_figures(Timeline.from_quality(script.quality()))
    assert [figures[name] for name in ("hr_min", "hr_min_at_s", "hr_max")] == [26, 120, 129.6]  # half at 200
    script.beats_s = usual[usual >= 360]
    assert heart_rate_figures(Timeline.from_quality(script.quality()))["hr_min"] == pytest.approx(51, abs=0.5)
    short = heart_rate_figures(Timeline.from_quality(Script(10).quality()))
    assert (short["hr_mean"], math.isnan(short["hr_min"])) == (72, True)
