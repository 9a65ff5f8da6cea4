"""A run is marked from its onset until the beats change back, and fast beats are counted. All ECG is synthetic."""

import math

import numpy as np
import pytest
import xarray as xr

from holterqc import assess
from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.summarising.episode_variables import PART, review_variables
from holterqc.summarising.sustained_runs import Rhythm, hold_runs
from holterqc.variables import Suspicion

FS = 128
# Each wave's time from the beat, width and height in mV.
NARROW = ((-0.025, 0.008, -0.1), (0, 0.011, 1), (0.028, 0.01, -0.25))
BROAD = ((-0.01, 0.022, -1.3), (0.05, 0.02, 0.35))


def ecg(*stretches):
    """Each stretch is its seconds, its rate and its QRS."""
    rng, signal, start = np.random.default_rng(0), np.zeros(FS * (sum(each[0] for each in stretches) + 2)), 0.5
    for seconds, rate, qrs in stretches:
        pace = min(60 / rate, 0.8)
        t_wave = (0.1 + 0.22 * pace, 0.02 + 0.04 * pace, 0.25)
        for beat in np.arange(start, start + seconds - 0.2, 60 / rate):
            at = int(beat * FS) + np.arange(-32, 64)
            signal[at] += sum(
                mv * np.exp(-0.5 * ((at / FS - beat - t) / width) ** 2) for t, width, mv in (*qrs, t_wave)
            )
        start += seconds
    return (signal + 0.008 * rng.normal(size=signal.size))[: -2 * FS]


def spans(quality):
    assert (quality["episode_reason"] == Suspicion.VENTRICULAR).all()
    start = quality["episode_start_s"].values
    return np.column_stack([start, start + quality["episode_duration_s"].values])


def test_an_hour_of_vt_is_one_episode_in_any_blocks():
    source = ArraySource.checked(ecg((304, 70, NARROW), (3600, 150, BROAD), (296, 80, NARROW)), FS)
    quality = assess_source(source, Options())
    np.testing.assert_allclose(spans(quality), [[304.5, 3904.5]], atol=1)
    assert quality["episode_rate"].item() == pytest.approx(150, abs=1)
    assert quality["episode_beats"].item() == pytest.approx(9000, abs=3)
    assert quality["acceptable"].all()
    xr.testing.assert_identical(assess_source(source, Options(), 600), quality)


def test_a_run_that_began_before_the_recording_is_marked_back_from_its_end():
    np.testing.assert_allclose(spans(assess(ecg((200, 160, BROAD), (60, 75, NARROW)), FS)), [[0, 200.5]], atol=1)


def test_a_run_ends_when_the_shape_changes_back_even_at_the_same_rate():
    quality = assess(ecg((60, 70, NARROW), (120, 140, BROAD), (300, 138, NARROW)), FS)
    np.testing.assert_allclose(spans(quality), [[60.5, 180.5]], atol=5)


def test_a_run_is_held_across_noise():
    signal = ecg((60, 70, NARROW), (480, 170, BROAD), (60, 70, NARROW))
    signal[200 * FS : 320 * FS] += 3 * np.random.default_rng(1).normal(size=120 * FS)
    quality = assess(signal, FS)
    np.testing.assert_allclose(spans(quality), [[60.5, 540.5]], atol=1)
    assert quality["episode_beats"].item() == 0
    assert not quality["acceptable"][21:31].any()


@pytest.mark.parametrize("rate", [220, 280, 300])
def test_narrow_beats_are_counted_up_to_300_a_minute(rate):
    quality = assess(ecg((60, 70, NARROW), (120, rate, NARROW), (60, 70, NARROW)), FS)
    assert quality.attrs["hr_max"] == pytest.approx(rate, rel=0.02)
    assert quality["acceptable"].all()


def test_a_minute_of_fibrillation_leaves_the_highest_rate_unsaid():
    signal, time = ecg((300, 70, NARROW)), np.arange(80 * FS) / FS
    signal[120 * FS : 200 * FS] = (0.5 + 0.2 * np.sin(2 * time)) * np.sin(
        2 * np.pi * 4.7 * time + 2 * np.sin(1.3 * time)
    )
    figures = assess(signal, FS).attrs
    assert math.isnan(figures["hr_max"])
    assert 120 <= figures["hr_max_at_s"] <= 140
    assert figures["hr_min"] == pytest.approx(70, abs=0.5)
    assert "highest heart rate is not given" in " ".join(figures["notes"])


def held(stretches, marked):
    """Each stretch is its segments, its rate, and a number for its shape, or None where it is unreadable."""
    rates, kinds = ([each[k] for each in stretches for _ in range(each[0])] for k in (1, 2))
    beat_s = np.concatenate([10 * k + np.arange(0.1, 10, 60 / rate) for k, rate in enumerate(rates)])
    shapes = np.array([[120 * (np.arange(16) == kind)] for kind in kinds], np.int8)
    parts = np.array([(*span, Suspicion.VENTRICULAR, 0.9, 0, math.nan, 0) for span in marked], PART)
    found = hold_runs(parts, Rhythm(beat_s, np.ones(beat_s.size), shapes, shapes.any(axis=2)))
    return [(round(start), round(stop)) for start, stop in sorted(found[["start_s", "stop_s"]].tolist())]


def test_a_false_mark_on_the_patients_own_fast_beats_does_not_grow():
    assert held([(30, 90, 0), (300, 120, 0), (30, 90, 0)], [(1000, 1012)]) == [(1000, 1012)]


def test_a_short_run_within_a_sinus_tachycardia_does_not_grow():
    assert held([(30, 60, 1), (300, 120, 0)], [(1002, 1007)]) == [(1002, 1007)]


def test_marks_that_come_and_go_on_one_rhythm_are_joined():
    assert held([(12, 120, 0)], [(10, 30), (50, 70), (90, 100)]) == [(0, 120)]


@pytest.mark.parametrize(
    ("first_s", "beats", "expected"), [(12, [], [[0, 40]]), (4, [], [[0, 4]]), (12, [13, 14], [[0, 12]])]
)
def test_a_long_run_goes_on_over_likely_parts_until_beats_come_back(first_s, beats, expected):
    found = [(0, first_s, 0.9), (first_s + 3, 30, 0.1), (30, 40, 0.2), (50, 55, 0.4)]
    parts = np.array([(*span, Suspicion.VENTRICULAR, p, 0, math.nan, 0) for *span, p in found], PART)
    rhythm = Rhythm(np.array(beats, float), np.ones(len(beats)), np.zeros((6, 1, 16), np.int8), np.ones((6, 1), bool))
    episodes = review_variables(hold_runs(parts, rhythm), 6, 60)
    assert np.column_stack([episodes["episode_start_s"], episodes["episode_duration_s"]]).tolist() == expected


def test_long_unreadable_time_is_no_part_of_an_episode_but_does_not_end_the_run():
    stretches = [(6, 60, 0), (6, 180, 1), (60, 30, None), (6, 180, 1), (6, 60, 0)]
    assert held(stretches, [(60, 80)]) == [(60, 120), (720, 780)]
