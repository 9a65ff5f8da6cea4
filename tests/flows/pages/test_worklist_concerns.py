"""What needs a person besides an episode."""

import datetime as dt
import time

import pytest

from holterqc.summarising.timeline import Timeline
from holterqc.variables import Grade, Reason
from holterqc_flows.archive.summary.rows import figures_of
from holterqc_flows.pages.concerns import find_concerns
from holterqc_flows.pages.recording import glance_of
from holterqc_flows.pages.worklist import write_worklist
from support.scripted import DAY, HOUR, Script

TODAY = dt.date.today().isoformat()


def stored(script):
    quality = script.quality()
    return {**figures_of(quality), "status": "ok"}, glance_of(quality, Timeline.from_quality(quality))


def worsening(date):
    return Script(12 * HOUR, date=date).spoil(8 * HOUR, 11 * HOUR)


@pytest.mark.parametrize("by_earlier_release", [False, True])
def test_a_patch_that_came_off_says_when_and_is_not_getting_worse(by_earlier_release):
    row, glance = stored(Script(12 * HOUR, date=TODAY).spoil(9 * HOUR, 12 * HOUR, Grade.ABSENT))
    if by_earlier_release:
        del row["wear_end_s"]
    assert find_concerns(row, glance) == {"came_off": ("Came off", "after 9\xa0h")}


@pytest.mark.parametrize("by_earlier_release", [False, True])
@pytest.mark.parametrize("absent_h", [(0, 3), (2, 5), (11.75, 12), (0, 12)])
def test_other_absences_are_no_patch_that_came_off(absent_h, by_earlier_release):
    row, glance = stored(Script(12 * HOUR).spoil(*(int(h * HOUR) for h in absent_h), Grade.ABSENT))
    if by_earlier_release:
        del row["wear_end_s"]
    assert find_concerns(row, glance) == {}


@pytest.mark.parametrize(
    ("date", "days_ago", "grew", "expected"),
    [
        (TODAY, 0, False, True),
        ("2001-01-01", 0, False, False),
        ("2001-01-01", 0, True, True),
        ("2001-01-01", 3, True, False),
        (None, 1, False, True),
        (None, 3, False, False),
    ],
)
def test_only_a_patch_that_is_still_worn_is_getting_worse(date, days_ago, grew, expected):
    row, glance = stored(worsening(date))
    glance |= {"arrived": time.time() - days_ago * DAY, "grew": grew}
    assert ("worse" in find_concerns(row, glance)) == expected


def test_each_is_counted_filtered_shown_on_a_tablet_and_ranked_above_clean_recordings(tmp_path, visit):
    cases = {
        "a-clean": (Script(HOUR), {}),
        "cables": (Script(HOUR), {"electrode_swap": "RA-LA"}),
        "came_off": (Script(HOUR).spoil(HOUR // 2, HOUR, Grade.ABSENT), {}),
        "dead_lead": (Script(HOUR).spoil(0, HOUR, Grade.ABSENT, Reason.FLAT, lead=1), {}),
        "unplaced": (Script(HOUR), {"note_codes": "unplaced"}),
        "worse": (worsening(TODAY), {}),
    }
    rows, glances = [], {}
    for name, (script, cells) in cases.items():
        row, glances[name] = stored(script)
        rows.append({**row, **cells, "recording": name, "triage_state": "in_progress"})
        rows[-1] |= dict.fromkeys(("triage_reopened", "triage_by", "triage_note"))
    write_worklist(str(tmp_path), rows, glances)
    page = visit(tmp_path / "index.html")
    page.set_viewport_size({"width": 768, "height": 1024})
    names, marks = page.locator("tbody td:first-child"), page.locator("tbody .concern")
    assert names.all_inner_texts() == [*list(cases)[1:], "a-clean"]
    assert "5 with a patch, lead or diary to check" in page.inner_text(".subtitle")
    assert [" ".join(words.split()) for words in marks.all_inner_texts()] == [
        *("Check cables RA-LA", "Came off after 30 min", "Dead lead ECG2", "Diary not wholly placed", "Getting worse")
    ]
    assert page.locator(".scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
    for tag in list(cases)[1:]:
        page.click(f"[data-filter={tag}]")
        assert (names.all_inner_texts(), page.inner_text(f"[data-filter={tag}] span")) == ([tag], "1")
