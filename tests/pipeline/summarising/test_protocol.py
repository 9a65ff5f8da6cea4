"""The answer to a site's requirement, on synthetic wears."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

from holterqc.summarising.protocol import Period, Requirement, by_whole_day
from holterqc.variables import Grade
from support.scripted import HOUR, Script

DAILY = Requirement(min_daily_h=18)


def judged(requirement, length_h, *lost_h, **period):
    """The file is readable but for the spans of `lost_h`."""
    edges_h = np.unique(np.clip([0, length_h, *(end for span in lost_h for end in span)], 0, length_h))
    readable = [not any(start <= at < stop for start, stop in lost_h) for at in edges_h[:-1]]
    seconds = np.diff(edges_h) * HOUR * readable
    return requirement.judge(seconds.sum(), by_whole_day(edges_h * HOUR, seconds), Period(length_h * HOUR, **period))


def random_losses(rng):
    return [(start, start + rng.exponential(4)) for start in rng.uniform(0, 80, rng.integers(5))]


@pytest.mark.parametrize(
    ("requirement", "wear", "period", "reason"),
    [
        (DAILY, (48, (20, 48)), {}, "too little: 0 h of 18 on day 2"),
        (DAILY, (48 - 5 / 60, (20, 48)), {}, "too little: 0 h of 17.94 on day 2"),
        (DAILY, (36, (24, 27)), {}, "enough"),
        (DAILY, (36, (24, 27.5)), {}, "too little: 8.5 h of 9 on day 2"),
        (DAILY, (24.5, (24, 25)), {}, "enough"),
        (DAILY, (48, (24, 48)), {"planned_h": 24}, "enough"),
        (DAILY, (12,), {"planned_h": 12}, "enough"),
        (DAILY, (48,), {"planned_h": 168}, "too little: 0 h of 18 on day 3"),
        (Requirement(140, 18, 0.9), (30,), {"planned_h": 168, "is_still_worn": True}, "enough so far"),
        (Requirement(84), (30, (0, 20)), {"planned_h": 168, "is_still_worn": True}, "too little so far: 10 h of 15"),
        (Requirement(min_share=0.8), (48,), {"planned_h": 168}, "too little: 28% of the planned 168 h, under 80%"),
        (Requirement(min_share=0.8), (24, (0, 4.8)), {"planned_h": 24}, "enough"),
        (Requirement(10, min_share=0.8), (24,), {}, ""),
        (Requirement(30, min_share=0.8), (24,), {}, "too little: 24 h of 30"),
    ],
)
def test_the_answer(requirement, wear, period, reason):
    assert judged(requirement, *wear, **period)["protocol_reason"] == reason


def test_the_planned_share_is_of_all_the_ordered_hours_and_at_most_one():
    shares = [judged(Requirement(), 30, planned_h=hours)["planned_share"] for hours in (120, 24, None)]
    assert shares == pytest.approx([0.25, 1, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("seconds", "n_leads", "own_h", "met"),
    [(10, 1, None, ""), (120, 12, None, ""), (120, 1, None, "no"), (600, 12, None, "no"), (10, 12, 24, "no")],
)
def test_a_resting_ecg_is_not_judged_in_hours_but_a_holter_that_stopped_is(seconds, n_leads, own_h, met):
    requirement = Requirement(18, 18, 0.8, planned_h=24)
    answer = requirement.judge(seconds, [], requirement.period(seconds, n_leads, own_h))
    assert (answer["protocol_met"], math.isnan(answer["planned_h"])) == (met, not met)


def test_adding_a_requirement_never_turns_a_no_into_anything_else():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(400):
        wear = rng.choice([0.003, rng.uniform(0.1, 24), rng.uniform(24, 80)]), *random_losses(rng)
        planned_h = rng.choice([None, 12, 24, 72])
        period = {"planned_h": planned_h, "is_still_worn": bool(planned_h and rng.integers(2))}
        period["is_resting"] = wear[0] < 0.01
        needs = {"min_analysable_h": rng.uniform(1, 40), "min_daily_h": rng.uniform(1, 24), "min_share": rng.random()}
        requirement, was_no = Requirement(), False
        for name in rng.permutation([*needs]).tolist():
            requirement = replace(requirement, **{name: needs[name]})
            is_no = judged(requirement, *wear, **period)["protocol_met"] == "no"
            assert is_no or not was_no, (requirement, wear, period)
            refused, was_no = refused + was_no, is_no
    assert refused > 100


def test_five_minutes_of_file_more_or_less_change_only_a_close_answer():
    """What is enough at one length lacks at most 20 minutes, as they are rounded, at the other."""
    rng, met = np.random.default_rng(1), 0
    for _ in range(600):
        length_h = rng.choice([rng.uniform(1, 80), 24, 25, 26, 48, 72]) + rng.uniform(-0.04, 0.04)
        losses = [*random_losses(rng), (rng.choice([length_h - 0.04, rng.uniform(0, 160)]), 200)]
        planned_h = rng.choice([None, None, 24, 36, 72])
        period = {"planned_h": planned_h, "is_still_worn": bool(planned_h and rng.integers(2))}
        requirement = Requirement(rng.uniform(1, 24), rng.uniform(6, 22))
        answers = [judged(requirement, length_h + change, *losses, **period) for change in (-1 / 24, 1 / 24)]
        if "yes" in (answer["protocol_met"] for answer in answers):
            met += 1
            for has, needed in re.findall(r"([\d.]+) h of ([\d.]+)", str(answers)):
                assert float(needed) - float(has) <= 1 / 3, (length_h, losses, period, requirement)
    assert met > 100


@pytest.mark.parametrize(
    ("absent", "end_s"), [((600, 1200), 1805), ((1200, 1810), 1200), ((1800, 1810), 1805), ((0, 1810), 0)]
)
def test_wear_ends_when_it_ends_for_good(absent, end_s):
    assert Script(1805).spoil(*absent, Grade.ABSENT).quality().attrs["wear_end_s"] == end_s
