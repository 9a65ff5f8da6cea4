import itertools

import numpy as np
import pytest

from holterqc.grading import rhythm
from holterqc.grading.rhythm import follow_rhythm

STEADY = dict.fromkeys(range(0, 320, 16), 1.0)


def followed(beats, in_doubt=lambda ticks: ticks >= 0):
    ticks, confidence = np.array(sorted(beats)), np.float32([beats[tick] for tick in sorted(beats)])
    return ticks[
        follow_rhythm(ticks, np.zeros_like(confidence), confidence, confidence >= 0.4, in_doubt(ticks))
    ].tolist()


def test_in_noise_a_faint_beat_fills_a_hole_and_a_doubtful_extra_one_goes():
    beats = STEADY | {48: 0.15, 54: 0.2, 102: 0.5}
    assert followed(beats) == [*STEADY]
    assert followed(beats, lambda ticks: ticks > 200) == sorted({*STEADY, 102} - {48})


def test_likely_beats_stand_at_any_time():
    irregular = np.cumsum(np.random.default_rng(0).integers(6, 25, 60)).tolist()
    assert followed(dict.fromkeys(irregular, 0.9)) == irregular
    assert followed(STEADY | {103: 0.95}) == sorted([*STEADY, 103])


@pytest.mark.parametrize("seed", range(10))
def test_the_best_of_all_choices_is_taken(seed):
    rng = np.random.default_rng(seed)
    between = rng.choice(np.arange(51, 94, 3), 7, replace=False).tolist()
    doubtful = dict(zip(between, rng.uniform(0.1, 0.6, 7), strict=True))
    certain = {tick: 1.0 for tick in STEADY if not 48 < tick < 96}

    def score(chosen):
        ratios, confidence = np.log(np.diff([48, *chosen, 96]) / 16), np.array([doubtful[tick] for tick in chosen])
        steady, unsteady = (np.exp(-((ratios / spread) ** 2) / 2) for spread in (rhythm._STEADY, rhythm._UNSTEADY))
        intervals = np.log(steady + rhythm._UNSTEADY_SHARE * unsteady + 1e-4).sum()
        return rhythm._SAY * intervals + (np.log((confidence + 0.01) / (1.01 - confidence)) + rhythm._BONUS).sum()

    choices = (chosen for size in range(8) for chosen in itertools.combinations(sorted(doubtful), size))
    found = followed(certain | doubtful, lambda ticks: (ticks > 48) & (ticks < 96))
    assert found == sorted([*certain, *max(choices, key=score)])
