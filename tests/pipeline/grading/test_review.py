"""A real arrhythmia is marked and never hidden as noise, and artefact is not marked."""

import numpy as np
import pytest

from holterqc import assess
from holterqc.variables import Grade, Reason, Suspicion
from holterqc_flows.demo.simulate import Event
from support.ecg import clean_minutes, has, real, recorded_noise, simulated


def with_pause(signal, fs, start_s, seconds, hiss_mv):
    first, last = round(start_s * fs), round((start_s + seconds) * fs)
    hiss = hiss_mv * np.random.default_rng(0).normal(size=(len(signal), last - first))
    signal[:, first:last] = np.median(signal[:, first - round(fs) : first], axis=1, keepdims=True) + hiss
    return signal


@pytest.mark.parametrize(("start_s", "seconds"), [(52, 5), (57.5, 5), (50, 20), (55, 20)])
@pytest.mark.parametrize("name", ["mitdb/100", "mitdb/107", "svdb/800"])
def test_a_pause_in_a_real_ecg_is_marked(data, name, start_s, seconds):
    signal, fs = clean_minutes(data, name, 2)
    quality = assess(with_pause(signal, fs, start_s, seconds, 0.01), fs)
    inside = slice(int(start_s // 10), int(np.ceil((start_s + seconds) / 10)))
    assert (quality["review_reasons"][inside] & Suspicion.PAUSE).all()
    assert not quality["review"][:4].any()
    assert not quality["review"][9:].any()
    assert quality.attrs["wear_s"] == 120
    assert quality["acceptable"].all()
    assert quality["episode_start_s"].item() == pytest.approx(start_s - 0.5, abs=0.8)
    assert quality["episode_duration_s"].item() == pytest.approx(seconds + 1, abs=1.3)


@pytest.mark.parametrize(("start_s", "seconds"), [(0.5, 6), (2, 7), (3, 5), (4, 6)])
def test_a_pause_is_marked_in_a_lone_segment(start_s, seconds):
    assert assess(with_pause(simulated(11)[:1], 250, start_s + 1, seconds, 0.005)[:, 250:], 250)["review"].all()


def test_asystole_to_the_end_is_marked_where_it_begins():
    quality = assess(with_pause(simulated(600), 250, 120, 480, 0.005), 250)
    assert quality["review"][12:15].all()
    assert not quality["review"][16:].any()


def test_one_still_lead_is_no_pause_while_another_beats():
    signal = simulated(60)
    signal[0, 5000:10000] = 0
    assert not assess(signal, 250)["review"].any()


def test_a_gap_is_no_pause():
    signal = simulated(60)
    signal[:, 5500:9000] = np.nan
    assert not assess(signal, 250)["review"].any()


def test_ventricular_tachycardia_is_marked_and_readable():
    quality = assess(simulated(120, events=(Event("tachycardia", 40, 80),)), 250)
    assert (quality["review_reasons"][4:8] == Suspicion.VENTRICULAR).all()
    assert quality["acceptable"].all()
    assert quality.attrs["verdict"] == "clean"


@pytest.mark.parametrize("drift_mv", [0, 0.5])
@pytest.mark.parametrize("resolution_mv", [None, 0.005])
@pytest.mark.parametrize(("start_s", "seconds"), [(12, 6), (18.5, 3), (13, 1.9)])
def test_constant_or_straight_samples_are_lost_data_and_no_pause(start_s, seconds, resolution_mv, drift_mv):
    signal, lost = simulated(40, heart_rate=55)[0], slice(round(250 * start_s), round(250 * (start_s + seconds)))
    signal[lost] = np.linspace(0, drift_mv, lost.stop - lost.start)
    quality = assess(np.round(signal / resolution_mv) * resolution_mv if resolution_mv else signal, 250)
    assert not quality["review"].any()
    if seconds > 3:
        assert quality["grade"][1].item() == Grade.UNUSABLE
        assert has(quality, Reason.FLAT)[1].all()


@pytest.mark.parametrize("spike_mv", [1, -4])
def test_pacing_spikes_are_not_beats(spike_mv):
    signal = simulated(30, events=(Event("pause", 11, 19),))[0]
    signal[round(11.5 * 250) : 19 * 250 : 250] += spike_mv
    quality = assess(signal, 250)
    assert quality["review_reasons"][1] == Suspicion.PAUSE
    assert not ((quality["beat_s"] > 11) & (quality["beat_s"] < 19)).any()


def test_ordinary_beats_after_a_large_artefact_are_no_pause(data):
    signal, fs = clean_minutes(data, "mitdb/117", 2)
    time = np.arange(round(40 * fs)) / fs
    signal[:, : time.size] += 6 * np.exp(-0.5 * ((time % 0.45 - 0.2) / 0.025) ** 2)
    assert not (assess(signal[0], fs)["review_reasons"] & Suspicion.PAUSE).any()


@pytest.mark.parametrize("beats", [3, 4, 9])
def test_a_run_is_marked_from_four_beats_with_its_time_count_and_rate(beats):
    quality = assess(simulated(60, events=(Event("tachycardia", 28.5, 28.5 + 0.31 * (beats - 0.5)),)), 250)
    assert quality.sizes["episode"] == (beats >= 4)
    assert ((quality["review_priority"] > 0) == quality["review"]).all()
    if beats >= 4:
        assert quality["episode_start_s"].item() == pytest.approx(28.5, abs=0.3)
        assert quality["episode_beats"].item() == beats
        assert quality["episode_rate"].item() == pytest.approx(60 / 0.31, rel=0.05)


def test_a_run_is_marked_and_kept_when_motion_fills_the_rest_of_its_segment(data):
    signal = real(data, "mitdb/223").signal[0, 560 * 360 : 590 * 360].copy()  # VT from 18 s on
    signal[10 * 360 : 17 * 360] += 2 * recorded_noise(data, "em", 7)[0]
    quality = assess(signal[: 23 * 360], 360)
    assert quality["review_reasons"][1] == Suspicion.VENTRICULAR
    assert quality["grade"][1].item() == Grade.FAIR


@pytest.mark.parametrize("hz", [3, 4.5, 6])
def test_a_lead_with_the_ordinary_rhythm_rules_out_vt_on_another(data, hz):
    signal, fs = clean_minutes(data, "mitdb/100", 1)
    time = np.arange(signal.shape[1]) / fs
    hiss = 0.01 * np.random.default_rng(0).normal(size=time.size)
    signal[1] = 0.4 * np.sin(2 * np.pi * hz * time + np.sin(time)) + hiss
    quality = assess(signal, fs)
    assert not quality["review"].any()
    assert (quality["grade"] == [Grade.GOOD, Grade.UNUSABLE]).all()
    assert quality.sizes["beat"] == pytest.approx(assess(signal[0], fs).sizes["beat"], abs=1)


def test_footsteps_over_a_sinus_rhythm_are_motion(data):
    signal, fs = clean_minutes(data, "mitdb/115", 1)
    phase = 2 * np.pi * 2.8 * np.arange(signal.shape[1]) / fs
    quality = assess(signal[0] + 2 * np.sin(phase) + 0.5 * np.sin(2 * phase + 1), fs)
    assert not quality["review"].any()
    assert has(quality, Reason.MOTION).all()
    assert quality.attrs["verdict"] == "noisy"


def test_a_mark_makes_no_bad_lead_readable_beside_one_that_shows_the_rhythm():
    events = (Event("tachycardia", 20, 40), Event("motion", 0, 60, 2.0, leads=("ECG2",)))
    quality = assess(simulated(60, events=events), 250)
    assert quality["review"][2:4].all()
    assert (quality["grade"][:, 1] == Grade.UNUSABLE).all()


def test_longer_episodes_rank_higher_and_a_long_one_stays_one():
    events = [
        Event("tachycardia", 20, 21.5),
        Event("tachycardia", 65, 135),
        Event("pause", 170, 172.5),
        Event("pause", 200, 209),
    ]
    quality = assess(simulated(240, events=tuple(events)), 250)
    short_run, long_run, short_pause, long_pause = quality["episode_priority"].values
    assert 0 < max(short_run, short_pause) < min(long_run, long_pause) <= quality.attrs["review_priority"] <= 1
    assert quality["episode_duration_s"][1] == pytest.approx(70, abs=0.6)
    assert quality["episode_rate"][1].item() == pytest.approx(60 / 0.31, rel=0.03)
