"""With no second lead to cover for it, a lost signal is named and is no pause. All scenes are synthetic or stitched."""

import numpy as np
import pytest
from scipy import signal as dsp

from holterqc import assess
from holterqc.variables import TRUSTED, Grade, Reason, Suspicion
from holterqc_flows.demo.simulate import Event
from holterqc_model_building import datasets
from support.ecg import clean_minutes, has, simulated

FS = 360
TIME = np.arange(120 * FS) / FS
RECORDS = ["mitdb/100", "mitdb/109", "mitdb/117"]


def hiss(mv):
    return mv * np.random.default_rng(0).normal(size=TIME.size)


def lead(data, name):
    return dsp.detrend(clean_minutes(data, name, 2)[0][0])


def instead(signal, other, start_s, stop_s):
    return np.where((start_s <= TIME) & (stop_s > TIME), other, signal)


@pytest.mark.parametrize("rail_mv", [5, -4])
@pytest.mark.parametrize("name", RECORDS)
def test_a_blocked_amplifier_is_named_and_is_no_pause(data, name, rail_mv):
    offset = 40 * rail_mv * (TIME > 51) * np.exp(-(TIME - 51).clip(0) / 2.2)
    quality = assess(rail_mv * np.tanh((lead(data, name) + offset) / rail_mv) + hiss(0.006), FS)
    assert not quality["review"].any()
    assert quality["grade"][5].item() >= Grade.UNUSABLE
    assert has(quality, Reason.BLOCKED_AMPLIFIER)[:, 0].nonzero()[0].tolist() == [5]


@pytest.mark.parametrize("name", RECORDS)
def test_a_lead_that_is_off_is_named_and_is_no_pause(data, name):
    open_input = 0.8 * np.sin(2 * np.pi * 50 * TIME) + 0.3 * np.sin(0.5 * TIME) + hiss(0.06)
    quality = assess(instead(lead(data, name), open_input, 40, 70), FS)
    assert not quality["review"].any()
    assert has(quality, Reason.LEAD_OFF)[4:7].sum() >= 2  # a segment with the step in it can pass for motion
    assert quality.attrs["analysable_s"] == 90
    assert quality.attrs["main_cause"] == "lead_off"


@pytest.mark.parametrize("sag_hz", [0.05, 0.5])
@pytest.mark.parametrize("name", RECORDS)
def test_calibration_pulses_beside_the_ecg_are_named_and_are_no_pause(data, name, sag_hz):
    pulses = dsp.sosfilt(
        dsp.butter(1, (sag_hz, 40), "band", fs=FS, output="sos"), dsp.square(2 * np.pi * TIME, 0.3) / 2
    )
    quality = assess(instead(lead(data, name), pulses + hiss(0.01), 0, 30), FS)
    assert not quality["review"].any()
    assert has(quality, Reason.CALIBRATION)[:3].all()
    assert quality.attrs["analysable_s"] == 90


@pytest.mark.parametrize("name", RECORDS)
def test_beats_at_a_twentieth_of_their_height_are_no_pause(data, name):
    signal = lead(data, name)
    assert not assess(instead(signal, signal / 20, 50, 70), FS)["review"].any()


@pytest.mark.parametrize("seconds", [5, 14])
@pytest.mark.parametrize("flutter_mv", [0.15, 0.3])
def test_a_pause_with_only_flutter_waves_is_marked(flutter_mv, seconds):
    flutter = flutter_mv / 2 * dsp.sawtooth(2 * np.pi * 4.8 * TIME, 0.75)
    quality = assess(simulated(120, FS, events=(Event("pause", 52, 52 + seconds),))[0] + flutter, FS)
    assert quality["episode_reason"].values.tolist() == [Suspicion.PAUSE]
    assert quality["episode_duration_s"].item() == pytest.approx(seconds + 1, abs=1.3)


@pytest.mark.parametrize("steps_hz", [1.9, 2.7])
@pytest.mark.parametrize("name", RECORDS)
def test_footsteps_from_rail_to_rail_are_not_marked_and_seldom_trusted(data, name, steps_hz):
    """At the pace of a run they are like enough to VT to be left for the analyst, as fair."""
    signal, rng = lead(data, name), np.random.default_rng(1)
    rough = dsp.sosfilt(dsp.butter(2, (3, 15), "band", fs=FS, output="sos"), rng.normal(size=TIME.size))
    steps = 2 * np.sin(2 * np.pi * steps_hz * TIME) + 4 * np.sin(np.pi * steps_hz * TIME) ** 2 * rough / rough.std()
    quality = assess((signal + instead(0, steps, 30, 90)).clip(-2, 2), FS)
    assert (quality["grade"][3:9] >= (Grade.UNUSABLE if steps_hz < 2 else Grade.FAIR)).sum() >= 5
    assert not quality["review"].any()
    true_s, trusted_s = assess(signal, FS)["beat_s"].values, quality["beat_s"][quality["beat_confidence"] >= TRUSTED]
    assert (np.abs(trusted_s.values[:, np.newaxis] - true_s).min(axis=1) > 0.15).sum() < 0.05 * 60 * steps_hz


def test_a_real_minute_of_running_from_rail_to_rail_is_unusable_and_has_no_trusted_beats(data):
    (record,) = (each for each in datasets.ctu(data) if each.name == "ctu/04_01_beh")
    quality = assess(record.signal, record.fs, unit=None)
    assert (quality["grade"] >= Grade.UNUSABLE).all()
    assert not (quality["beat_confidence"] >= TRUSTED).any()
    assert not quality["review"].any()


def test_a_pause_lifts_no_lead_whose_amplifier_is_blocked():
    events = (Event("pause", 39, 61),)
    signal = simulated(120, FS, events=events)
    signal[0] = 5 * np.tanh((signal[0] + 500 * (TIME > 41) * np.exp(-(TIME - 41).clip(0) / 4)) / 5) + hiss(0.004)
    quality = assess(signal, FS)
    assert (quality["review_reasons"][4:6] == Suspicion.PAUSE).all()
    assert (quality["grade"][4:6] >= Grade.UNUSABLE).values.tolist() == [[True, False]] * 2


def test_a_real_blocked_amplifier_is_no_pause_and_is_not_analysable(data):
    (record,) = (each for each in datasets.unlabelled(data, "afpdb") if each.name == "afpdb/n27")
    quality = assess(record.signal[0], record.fs)
    assert not quality["review"].any()
    assert (quality["grade"][[2, 9, 55, 85, 136, 162]] >= Grade.UNUSABLE).all()
    assert has(quality, Reason.BLOCKED_AMPLIFIER)[[2, 9, 162]].all()


def test_the_waveforms_of_a_test_bench(data):
    """In the second kind, 30 s of triangular beats at 80 a minute are followed by a minute of VT."""
    rates, records = {"3a": 80, "3b": 60, "3c": 120, "3d": 90}, list(datasets.unlabelled(data, "ec13"))
    assert len(records) == 10
    for record in records:
        quality = assess(record.signal, record.fs)
        if rate := rates.get(record.name[-2:]):
            assert quality.attrs["hr_mean"] == pytest.approx(rate, abs=3), record.name
        else:
            np.testing.assert_allclose(quality["heart_rate"][:3], 80, atol=1, err_msg=record.name)
            assert quality["review_reasons"][:9].values.tolist() == [0] * 3 + [Suspicion.VENTRICULAR] * 6, record.name
            assert quality["acceptable"][:9].all(), record.name
