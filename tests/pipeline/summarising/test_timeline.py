import numpy as np
import pytest

from holterqc.stretches import find_stretches
from holterqc.summarising.review_episodes import gravest_first
from holterqc.summarising.timeline import Timeline, seconds_by_cause
from holterqc.variables import Grade, Reason, Suspicion
from support.scripted import HOUR, Script


def skipped(script, shortest_s=0):
    runs = Timeline.from_quality(script.quality()).stretches_to_skip(shortest_s)
    return list(zip(10 * runs.first, 10 * runs.stop, strict=True))


def test_runs_split_where_the_value_changes_and_gather_their_flags():
    runs = find_stretches(np.array([1, 1, 0, 2, 3, 3]))
    assert (runs.first.tolist(), runs.stop.tolist()) == ([0, 3, 4], [2, 4, 6])
    assert runs.union(np.array([1, 2, 64, 4, 8, 16])).tolist() == [3, 4, 24]
    assert find_stretches(np.zeros(3, int)).union(np.ones(3, int)).size == 0


def test_one_readable_lead_is_enough():
    script = Script(60).spoil(0, 30, lead=0).spoil(20, 40, Grade.FAIR, Reason.MAINS, lead=1)
    timeline = Timeline.from_quality(script.quality())
    assert timeline.combined.tolist() == [0, 0, 1, 0, 0, 0]
    assert timeline.combined_reasons[2] == Reason.MAINS
    assert skipped(script) == []


def test_a_few_readable_seconds_do_not_split_a_bad_stretch():
    script = Script(HOUR).spoil(100, 700).spoil(720, 1300).spoil(2000, 2010).spoil(2030, 2040)
    assert skipped(script) == [(100, 1300), (2000, 2010), (2030, 2040)]
    assert skipped(script, shortest_s=60) == [(100, 1300)]


@pytest.mark.parametrize("seed", range(5))
def test_nothing_marked_for_review_is_ever_advised_to_be_skipped(seed):
    script = Script(2 * HOUR, ("ECG",)).scramble(seed).spoil(1000, 3000).mark(2000, 2010)
    stretches = skipped(script)
    assert len(stretches) > 10
    assert not any(script.suspicion[start // 10 : stop // 10].any() for start, stop in stretches)


def test_times_by_cause_add_up():
    reasons = np.array(
        [Reason.MOTION | Reason.NO_ECG, Reason.MOTION | Reason.MAINS, Reason.FLAT | Reason.NOT_WORN, 0], np.uint16
    )
    found = seconds_by_cause(reasons, np.array([10, 10, 10, 3.0]))
    assert list(found.items()) == [("motion", 15), ("not_worn", 10), ("mains", 5), ("other", 3)]


def test_times_agree_with_the_datasets_own_figures():
    quality = Script(HOUR + 4).scramble().spoil(0, 600, Grade.ABSENT, Reason.FLAT).quality()
    timeline = Timeline.from_quality(quality)
    assert timeline.duration_s == quality.attrs["duration_s"]
    assert timeline.wear_s.sum() == quality.attrs["wear_s"] < HOUR
    assert timeline.analysable_s.sum() == quality.attrs["analysable_s"]


def test_episodes_are_the_stored_ones_or_else_the_runs_of_marked_segments():
    script = Script(64).mark(11, 13, beats=5, rate=150, priority=0.25).mark(17, 21, Suspicion.PAUSE).mark(61, 63)
    stored = Timeline.from_quality(script.quality()).review_episodes
    assert stored == [
        (11, 2, 1, 5, 150, 0.25, -1, 0),
        (17, 4, 2, None, None, 0.5, -1, 0),
        (61, 2, 1, None, None, 0.5, -1, 0),
    ]
    assert [episode.start_s for episode in gravest_first(stored)] == [17, 61, 11]
    runs = Timeline.from_quality(script.as_release_0_1_0().quality()).review_episodes
    assert runs == [(10, 20, 3, None, None, None, -1, 0), (60, 4, 1, None, None, None, -1, 0)]


def test_heart_rate_comes_from_the_best_readable_lead_that_gives_one():
    script = Script(50).spoil(10, 20, Grade.FAIR, lead=0).spoil(20, 30).spoil(30, 50, Grade.FAIR, lead=1)
    script.spoil(40, 50, lead=1).heart_rate[:] = 60, 90
    script.heart_rate[3:, 0] = np.nan
    np.testing.assert_array_equal(Timeline.from_quality(script.quality()).heart_rate, [60, 90, np.nan, 90, np.nan])
    assert np.isnan(Timeline.from_quality(script.as_release_0_1_0().quality()).heart_rate).all()
