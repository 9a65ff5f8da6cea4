import numpy as np
import pytest
from scipy import signal as dsp

from holterqc import assess
from holterqc.variables import Grade, Reason
from holterqc_model_building.datasets import noise_record
from support.ecg import clean_minutes, has, real, simulated

FS = 128
TIME = np.arange(1800 * FS) / FS
WHITE = np.random.default_rng(0).normal(size=(2, TIME.size))


@pytest.mark.parametrize(
    "off_body",
    [0 * WHITE, 0.2 * WHITE, np.cumsum(WHITE, axis=1) / 20, np.clip(40 * np.sin(TIME) + WHITE, -5, 5)],
    ids=["flat", "hiss", "drift", "rail to rail"],
)
def test_a_clean_recording_stays_clean_when_its_end_is_off_the_body(off_body):
    pulses = np.tile(dsp.square(4 * np.pi * TIME[: 100 * FS]) / 2, (2, 1))
    quality = assess(np.hstack([pulses, simulated(600, FS), off_body]), FS)
    assert quality.attrs["verdict"] == "clean"
    assert 600 <= quality.attrs["analysable_s"] <= quality.attrs["wear_s"] <= 640
    assert (quality["grade"][74:] == Grade.ABSENT).all()
    assert has(quality, Reason.NOT_WORN)[74:].all()


@pytest.mark.parametrize("name", ["em", "ma", "bw"])
def test_real_noise_without_an_ecg_is_not_wear_time(data, name):
    signal, fs = clean_minutes(data, "mitdb/100", 10)
    attrs = assess(np.hstack([signal, noise_record(data, name).signal]), fs).attrs
    assert attrs["verdict"] == "clean"
    assert attrs["wear_s"] == pytest.approx(600, abs=60)


@pytest.mark.parametrize(("name", "level"), [("em", 1), ("em", 2.5), ("ma", 4)])
def test_a_noisy_end_with_an_ecg_under_it_is_wear_time(data, name, level):
    signal = real(data, "mitdb/100").signal.copy()
    signal[:, 600 * 360 :] += level * noise_record(data, name).signal[:, 600 * 360 :]
    attrs = assess(signal, 360).attrs
    assert attrs["verdict"] == "noisy"
    assert attrs["wear_s"] > 1700


@pytest.mark.parametrize(
    "artefact", [2.5 * dsp.square(2 * np.pi * 11 * TIME, 0.2), 1.5 * WHITE[0]], ids=["stimulator", "hiss"]
)
def test_an_ecg_that_is_buried_to_the_end_is_worn_and_noisy(artefact):
    signal = simulated(900, FS)[0]
    signal[120 * FS :] += artefact[: 780 * FS]
    attrs = assess(signal, FS).attrs
    assert (attrs["wear_s"], attrs["verdict"]) == (900, "noisy")


def test_only_long_absences_are_left_out_of_wear_time():
    signal = simulated(1200, FS)
    signal[:, 100 * FS : 160 * FS] = signal[:, 400 * FS : 1000 * FS] = np.nan
    attrs = assess(signal, FS).attrs
    assert (attrs["wear_s"], attrs["analysable_s"]) == (600, 540)
