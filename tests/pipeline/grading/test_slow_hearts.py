"""A heart that stops or crawls is seen as it is. All scenes are synthetic or stitched."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal as dsp

from holterqc import assess
from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.grading.review.candidate import Candidate
from holterqc.grading.review.safeguards import without_pauses_in_runs
from holterqc.variables import TRUSTED, Grade, Reason, Suspicion
from holterqc_flows.demo.simulate import Event
from support.ecg import clean_minutes, has, real, recorded_noise, simulated

FS = 360
TIME = np.arange(90 * FS) / FS


def bells(times, *waves):
    return sum(mv * np.exp(-0.5 * ((TIME - times[:, None] - at) / width) ** 2).sum(axis=0) for at, width, mv in waves)


def heart_block(beat_s, p_wave_mv):
    broad = bells(beat_s, (0, 0.03, -1.1), (0.07, 0.02, 0.25), (0.3, 0.07, 0.35))
    hiss = 0.008 * np.random.default_rng(0).normal(size=TIME.size)
    return broad + bells(np.arange(0.2, 90, 0.68), (0, 0.02, p_wave_mv)) + hiss


def between(*spans):
    return sum(np.interp(TIME, (start - 0.2, start, stop, stop + 0.2), (0, 1, 1, 0)) for start, stop in spans)


def artefact(data):
    muscle, motion = (
        dsp.sosfiltfilt(dsp.butter(2, 0.7, "high", fs=FS, output="sos"), recorded_noise(data, name, 90))
        for name in ("ma", "em")
    )
    return 0.2 * muscle / muscle.std() + 0.35 * motion / motion.std()


def only_pause(quality):
    assert quality["episode_reason"].values.tolist() == [Suspicion.PAUSE]
    start = quality["episode_start_s"].item()
    return start, start + quality["episode_duration_s"].item()


@pytest.mark.parametrize("p_wave_mv", [0.12, 0.25])
@pytest.mark.parametrize("per_minute", [24, 38])
def test_p_waves_in_heart_block_are_neither_beats_nor_noise(per_minute, p_wave_mv):
    beat_s = np.arange(0.9, 89.5, 60 / per_minute)
    quality = assess(heart_block(beat_s, p_wave_mv), FS)
    np.testing.assert_allclose(quality["beat_s"], beat_s, atol=0.06)
    np.testing.assert_allclose(quality["heart_rate"], per_minute, atol=1)
    assert (quality["grade"] == Grade.GOOD).all()
    assert not quality["review"].any()


@pytest.mark.parametrize("seconds", [6, 24])
def test_a_standstill_with_p_waves_is_a_pause_without_beats(seconds):
    beat_s = np.concatenate([np.arange(1, 33.1, 1.6), np.arange(33 + seconds, 89.5, 1.6)])
    quality = assess(heart_block(beat_s, 0.18), FS)
    assert only_pause(quality) == pytest.approx((33, 33 + seconds), abs=0.2)
    np.testing.assert_allclose(quality["beat_s"], beat_s, atol=0.06)
    assert quality["episode_covered_s"].item() == 0


@pytest.mark.parametrize("leads", [1, 2])
def test_a_faint_is_timed_across_its_jerks(data, leads):
    signal = simulated(90, FS, events=(Event("pause", 36, 52),)) + between((39, 40.5), (44, 46), (49, 50)) * artefact(
        data
    )
    quality = assess(signal[:leads], FS)
    start, stop = only_pause(quality)
    assert (start, stop) == pytest.approx((35.3, 52.7), abs=0.6)
    assert 1 < quality["episode_covered_s"].item() < 8
    assert not ((quality["beat_s"] > start + 0.2) & (quality["beat_s"] < stop)).any()
    assert quality["acceptable"].all()


def test_a_pause_shows_through_muscle_noise(data):
    muscle = np.diff(recorded_noise(data, "ma", 90)[0], prepend=0)
    quality = assess(simulated(90, FS, events=(Event("pause", 40, 48),))[0] + 0.12 * muscle / muscle.std(), FS)
    assert only_pause(quality) == pytest.approx((39.3, 48.7), abs=0.6)


@pytest.mark.parametrize("gain", [0.2, -0.4])
@pytest.mark.parametrize("name", ["mitdb/100", "mitdb/109", "mitdb/117"])
def test_a_qrs_that_shrinks_or_turns_over_is_still_a_beat(data, name, gain):
    signal = dsp.detrend(clean_minutes(data, name, 2)[0][0, : TIME.size])
    quality = assess(signal * (1 + (gain - 1) * between((40, 55))), FS)
    assert not quality["review"].any()
    assert quality.sizes["beat"] == pytest.approx(assess(signal, FS).sizes["beat"], abs=1)


def test_small_beats_between_large_ectopic_ones_are_beats():
    usual, ectopic = np.arange(0.5, 89, 1.7), np.arange(1.05, 89, 1.7)
    signal = bells(usual, (-0.16, 0.02, 0.05), (0, 0.011, 0.5), (0.03, 0.01, -0.1), (0.26, 0.05, 0.12))
    signal += bells(ectopic, (0, 0.035, -2.5), (0.25, 0.07, 0.8)) + 0.006 * np.random.default_rng(0).normal(
        size=TIME.size
    )
    np.testing.assert_allclose(assess(signal, FS)["beat_s"], np.sort([*usual, *ectopic]), atol=0.06)


@pytest.mark.parametrize("unit", ["mV", None])
def test_on_a_coarse_converter_a_still_baseline_is_a_pause(unit):
    signal = simulated(60, events=(Event("pause", 24, 31),))[0]
    signal = dsp.sosfiltfilt(dsp.butter(2, 0.7, "high", fs=250, output="sos"), signal)
    coarse = assess(np.round(signal / 0.09) * 0.09, 250, unit=unit)
    assert only_pause(coarse) == pytest.approx((23.3, 31.7), abs=0.6)
    assert not has(coarse, Reason.FLAT).any()
    assert "resolution of" in " ".join(coarse.attrs["notes"])
    assert assess(np.round(signal / 0.005) * 0.005, 250, unit=unit).attrs["notes"] == []


def test_pauses_of_any_length_give_the_same_results_in_any_block():
    spans = ((55, 64), (150, 181), (235, 300), (359, 363), (400, 428))
    events = [Event("pause", *span) for span in spans] + [Event("motion", at, at + 1.5) for at in (58, 170, 240, 419)]
    source = ArraySource.checked(simulated(600, 128, events=tuple(events)), 128)
    whole = assess_source(source, Options())
    assert whole.sizes["episode"] >= len(spans)
    xr.testing.assert_identical(assess_source(source, Options(), 60), whole)


def test_noise_lowers_the_confidence_and_rates_rest_on_trusted_beats(data):
    record = real(data, "nstdb/118e_6")
    quality = assess(record.signal[:, 240 * FS : 420 * FS], FS)
    beat_s, trusted = quality["beat_s"].values, quality["beat_confidence"].values >= TRUSTED
    assert trusted[beat_s < 58].all()
    assert 0.1 < np.mean(trusted[beat_s > 60]) < 0.9
    for segment in np.flatnonzero(quality["grade"][:, 0] <= Grade.FAIR):
        within = beat_s // 10 == segment
        intervals = np.diff(beat_s)[(within & trusted)[1:] & (within & trusted)[:-1]]
        assert quality["heart_rate"][segment, 0].item() == pytest.approx(60 / intervals.mean(), rel=1e-4)


@pytest.mark.parametrize("name", ["em", "ma", "bw"])
def test_noise_without_a_heart_has_no_pauses(data, name):
    quality = assess(recorded_noise(data, name, 1500), FS)
    assert not (quality["review_reasons"] & Suspicion.PAUSE).any()


def test_a_pause_counts_only_outside_marked_runs():
    showing = np.ones(1, bool)
    run = Candidate(Suspicion.VENTRICULAR, 0, 80, showing, log_odds=1)
    within, after = (Candidate(Suspicion.PAUSE, 8, stop, showing, log_odds=1) for stop in (96, 120))
    assert [each.stop for each in without_pauses_in_runs([run, within, after])] == [80, 120]
    assert [each.stop for each in without_pauses_in_runs([run._replace(log_odds=-1), within])] == [80, 96]


@pytest.mark.parametrize("rail_mv", [0.35, 0.6])
def test_vt_that_clips_is_marked_and_readable(rail_mv):
    quality = assess(simulated(90, events=(Event("tachycardia", 40, 70),))[0].clip(-rail_mv, rail_mv), 250)
    assert (quality["review_reasons"][4:7] == Suspicion.VENTRICULAR).sum() >= 2
    assert quality["acceptable"][4:7].all()


@pytest.mark.parametrize("band", [(0.2, 1), (0.3, 1.5), (1, 10), (2, 14), (1, 25)])
def test_a_swinging_cable_is_not_analysable(band):
    """Smooth noise that lies wholly between about 2 and 5 Hz looks like fibrillation, and is marked as such."""
    rng = np.random.default_rng(0)
    swing = dsp.sosfilt(dsp.butter(2, band, "band", fs=FS, output="sos"), rng.normal(size=TIME.size))
    fits = np.interp(TIME, np.arange(46) * 2, rng.choice([0.15, 1], 46, p=(0.7, 0.3)))
    hum = 0.3 * np.sin(2 * np.pi * 50 * TIME) + 0.01 * rng.normal(size=TIME.size)
    quality = assess(swing / swing.std() * fits + hum, FS)
    assert not quality["review"].any()
    assert quality.attrs["analysable_s"] <= 10 * (band == (0.3, 1.5))  # one segment of it passes for coarse VF
