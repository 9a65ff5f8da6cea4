import datetime as dt

import pytest

from holterqc_storage.errors import InputError
from holterqc_storage.tables.typed_times import possible_moments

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
