import contextlib
import datetime as dt
import random
import re

import pytest

from holterqc_storage.errors import InputError
from holterqc_storage.tables.typed_times import may_give_a_date, possible_moments

DAYS = [dt.date(2025, 3, 3), dt.date(2025, 3, 4)]


def meanings(typed):
    return sorted(moment.isoformat() for moment in possible_moments(typed, DAYS, dated=True))


@pytest.mark.parametrize(
    "typed",
    [
        *("14:30", "14.30", "14h30", "1430", "2:30 PM", "2.30pm", "2:30 p.m.", "14:30:00", "ca. 14:30 Uhr", "~14:30"),
        *("14:30-14:45", "2:30 - 2:45 pm", "0.604166667", "\uff11\uff14\uff1a\uff13\uff10", "14:30h", "1430 hrs"),
    ],
)
def test_a_time_alone_can_be_on_any_day(typed):
    assert meanings(typed) == ["2025-03-03T14:30:00", "2025-03-04T14:30:00"]


@pytest.mark.parametrize(
    "typed",
    [
        *("2025-03-04 14:30", "2025-03-04T14:30:00", "04.03.2025 14:30", "4.3.25 14.30", "4.3. 14:30", "Tue 14:30"),
        *("Tuesday, 2:30pm", "4 March 14:30", "March 4th, 2025 at 2:30 PM", "14:30 on 4 Mar", "day 2 14:30"),
        *("45720.604166667", "2025/03/04 14:30", "20250304 1430", "04-Mar-25 14:30"),
    ],
)
def test_a_day_settles_it(typed):
    assert meanings(typed) == ["2025-03-04T14:30:00"]


def test_slashes_leave_day_and_month_open_and_a_zone_is_kept():
    assert meanings("04/03/2025 12am") == ["2025-03-04T00:00:00", "2025-04-03T00:00:00"]
    assert meanings("2025-03-04T14:30:00-05:00") == ["2025-03-04T14:30:00-05:00"]
    assert meanings("2025-03-04 24:00") == ["2025-03-05T00:00:00"]


@pytest.mark.parametrize(
    "typed", ["", "2025-03-04", "04.03.2025", "4 March 2025", "morning", "25:10", "14:75", "soon 14:30"]
)
def test_what_gives_no_time_is_refused(typed):
    with pytest.raises(InputError):
        meanings(typed)


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("Mon 2025-03-04 14:30", "weekday"),
        ("Mon 4 March 14:30", "weekday"),
        ("14:30 am", "part of the day"),
        ("9:00 in the afternoon", "part of the day"),
        ("2025-03-04 22:30-05:00", "offset"),
        ("03:00 -05:00", "offset"),
        ("March 2025", "cannot be read"),
        ("14:30 5", "cannot be read"),
        ("9999-12-31 24:00", "cannot be read"),
    ],
)
def test_a_contradiction_or_a_doubt_is_named(typed, cause):
    with pytest.raises(InputError, match=cause):
        meanings(typed)


def test_what_can_be_read_in_two_ways_keeps_both():
    assert meanings("Mon 2:00 at night") == ["2025-03-03T02:00:00", "2025-03-04T02:00:00"]
    assert {"2025-03-04T04:03:00", "2025-03-04T14:30:00"} < {*meanings("04.03 - 14.30")}


def test_a_range_or_a_days_number_is_no_date():
    assert not any(map(may_give_a_date, ["9-10pm", "day 2 14:30-15:00", "14:30 UTC+1", "after lunch"]))
    assert all(map(may_give_a_date, ["March 4 - 10:30pm", "4.3. after lunch", "14:30 in March"]))


def spellings_of_time(rng, at):
    """Each names this minute alone, or a range that starts with it."""
    end = at + dt.timedelta(minutes=rng.randrange(1, 240))
    (twelve, half), (end_twelve, end_half) = ((f"{t.hour % 12 or 12}:{t:%M}", "ap"[t.hour // 12]) for t in (at, end))
    part = "morning" if at.hour < 12 else "afternoon" if at.hour < 18 else "evening"
    to = rng.choice(["-", " - ", "\u2013", " to "])
    yield from (f"{at:%H:%M}", f"{at:%H:%M:%S}", f"{at.hour}h{at:%M}", f"{at:%H:%M} Uhr", f"about {at:%H:%M}")
    yield from (
        f"{twelve}{half}",
        f"{twelve} {half}m",
        f"{twelve.replace(':', '.')}{half}.m.",
        f"{twelve} in the {part}",
    )
    yield from (f"{twelve}{to}{end_twelve}{end_half}m", f"{twelve}{half}m{to}{end_twelve}{end_half}m")
    yield f"{at:%H:%M} to {end:%H:%M}"
    if not at.minute:
        yield from (
            f"{twelve[:-3]}{half}m",
            f"{twelve[:-3]} in the {part}",
            f"{twelve[:-3]}{to}{end_twelve}{end_half}m",
        )


def generated(seed):
    """Yield a moment, the days of a recording around it, and the spellings of its day and its time."""
    rng = random.Random(seed)
    for _ in range(400):
        at = dt.datetime(2023, 1, 1) + dt.timedelta(minutes=rng.randrange(10**6))
        at = at.replace(minute=0) if rng.random() < 0.3 else at
        number = rng.randrange(3)
        days = [at.date() + dt.timedelta(k - number) for k in range(4)]
        forms = [
            "%Y-%m-%d",
            "%d.%m.%Y",
            "%d.%m.",
            "%d/%m/%y",
            "%m/%d/%Y",
            "%a",
            "%A,",
            "%d %b",
            "%a %B %d, %Y",
            "%Y%m%d",
        ]
        day = at.strftime(rng.choice([*forms, f"day {number + 1}"]))
        yield rng, at, days, day, rng.choice([*spellings_of_time(rng, at)])


def test_generated_spellings_mean_their_moment_and_no_other_in_the_recording():
    for rng, at, days, day, time in generated(0):
        typed = rng.choice([str, str.upper])(rng.choice([f"{day} {time}", f"{day} at {time}", f"{time} on {day}"]))
        assert {each for each in possible_moments(typed, days, True) if each.date() in days} == {at}, typed
        undated = {each.time() for each in possible_moments(typed, days, False)}
        # Without a date to test it against, the 9 of "15 Jun 9 - 9:53am" can be a year.
        assert undated == {at.time()} or (at.time() in undated and re.search(r" \d+ - ", typed)), typed


def test_generated_offsets_are_kept():
    for rng, at, days, _, _ in generated(1):
        at = at.replace(tzinfo=dt.timezone(dt.timedelta(minutes=30 * rng.randrange(-24, 29))))
        forms = [at.isoformat(), at.isoformat(" "), at.isoformat(timespec="minutes"), f"{at:%Y-%m-%d %H:%M %z}"]
        typed = rng.choice([*forms, f"{at:%d %b %Y %I:%M %p %Z}", f"{at:%Y-%m-%dT%H:%M%z}"])
        assert [each.isoformat() for each in possible_moments(typed, days, True)] == [at.isoformat()], typed


def test_one_word_that_is_not_understood_places_nothing():
    strange = ["before", "after", "yesterday", "last", "not", "or", "and", "of", "CET", "abends", "half", "x", "晚上"]
    for rng, _, days, day, time in generated(2):
        words = f"{day} {time}".split()
        words.insert(rng.randrange(len(words) + 1), rng.choice(strange))
        for dated in (True, False):
            with pytest.raises(InputError):
                pytest.fail(f"{words} gives {possible_moments(' '.join(words), days, dated)}")


def test_a_generated_weekday_that_contradicts_its_date_places_nothing():
    for rng, at, days, _, time in generated(3):
        other = at + dt.timedelta(rng.randrange(1, 7))
        typed = f"{other:%a} {at.strftime(rng.choice(['%Y-%m-%d', '%d.%m.', '%d %B %Y']))} {time}"
        with contextlib.suppress(InputError):
            assert not {each.date() for each in possible_moments(typed, days, True)} & {*days}, typed
