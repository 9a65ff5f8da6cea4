"""Whatever the heart does is readable, and what is no ECG never passes for one."""

import numpy as np
import pytest
from scipy import signal as dsp

from holterqc import assess
from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.variables import Grade, Reason, Suspicion
from holterqc_flows.demo.simulate import Event
from support.ecg import clean_minutes, has, real, simulated


@pytest.mark.parametrize("counts_per_mv", [30, 1000])
@pytest.mark.parametrize("t_wave_mv", [0.8, 1.4])
def test_tall_t_waves_are_neither_motion_nor_saturation_nor_beats(t_wave_mv, counts_per_mv):
    phase = np.arange(30 * 250) / 250 % 1
    waves = ((0.14, 0.02, 0.1), (0.3, 0.01, 1), (0.33, 0.01, -0.25), (0.6, 0.05, t_wave_mv))
    signal = sum(mv * np.exp(-0.5 * ((phase - at) / width) ** 2) for at, width, mv in waves)
    signal += 0.005 * np.random.default_rng(0).normal(size=phase.size)
    quality = assess(np.round(signal * counts_per_mv) / counts_per_mv, 250)
    assert (quality["grade"] == Grade.GOOD).all()
    assert quality.attrs["verdict"] == "clean"
    np.testing.assert_allclose(quality["heart_rate"], 60, atol=0.5)
    np.testing.assert_allclose(quality["beat_s"], np.arange(30) + 0.3, atol=0.03)


class RejectsEverything:
    identity = "strict"

    def p_unusable(self, lead, indices):
        return np.ones(len(indices["snr"]))


def test_a_sites_model_rejects_noise_but_not_a_rhythm_whose_beats_are_plain(data):
    def grades(signal, fs):
        return assess_source(ArraySource.checked(signal, fs), Options(segment_model=RejectsEverything()))["grade"]

    fibrillating = real(data, "mitdb/219").signal[0, : 60 * 360]
    racing = real(data, "mitdb/209").signal[0, 575 * 360 : 635 * 360]
    assert (grades(fibrillating, 360) <= Grade.FAIR).all()
    assert (grades(racing, 360) <= Grade.FAIR).all()
    noisy = simulated(60, events=(Event("motion", 0, 60, 0.3),))[0]
    assert (grades(noisy, 250) == Grade.UNUSABLE).all()
    assert (assess(noisy, 250)["grade"] == Grade.FAIR).any()


@pytest.mark.parametrize(("heart_rate", "gain"), [(30, 1), (200, 1), (70, 0.15)])
def test_slow_fast_and_small_ecgs_stay_readable(heart_rate, gain):
    quality = assess(gain * simulated(60, heart_rate=heart_rate), 250)
    assert (quality["grade"] <= Grade.FAIR).all()
    assert not (quality["review_reasons"] & Suspicion.PAUSE).any()


def test_a_paced_ecg_stays_readable(data):
    assert assess(*clean_minutes(data, "mitdb/107", 5))["acceptable"].all()


@pytest.mark.parametrize("unit", ["mV", None])
@pytest.mark.parametrize("fs", [100, 200, 512])
def test_nothing_without_an_ecg_passes(fs, unit):
    rng, t = np.random.default_rng(fs), np.arange(300 * fs) / fs
    white = rng.normal(size=t.size)
    traces = [
        np.full(t.size, -1.0),
        white,
        0.01 * np.round(white / 2),
        np.cumsum(white) / 30,
        np.sin(2 * np.pi * 0.25 * t) + 0.01 * white,
        np.sin(2 * np.pi * 49.9 * t) + 0.05 * white,
        dsp.square(2 * np.pi * t, 0.2) + 0.01 * white,
        np.clip(30 * np.sin(2 * np.pi * 0.2 * t) + white, -4, 4),
    ]
    quality = assess(np.array(traces), fs, unit=unit)
    assert (quality["grade"] >= Grade.UNUSABLE).all()
    assert not quality["review"].any()
    assert (quality.attrs["verdict"], quality.attrs["analysable_s"]) == ("noisy", 0)


@pytest.mark.parametrize(("hz", "duty"), [(1, 0.5), (2, 0.5), (1, 0.1)])
def test_calibration_pulses_are_absent(hz, duty):
    quality = assess(dsp.square(2 * np.pi * hz * np.arange(128 * 30) / 128, duty) / 2, 128)
    assert (quality["grade"] == Grade.ABSENT).all()
    assert has(quality, Reason.CALIBRATION).all()
