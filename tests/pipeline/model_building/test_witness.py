"""The witness finds artefact that was put on one lead of a synthetic recording."""

import numpy as np
from scipy import signal as dsp

from holterqc_model_building.datasets import Record
from holterqc_model_building.examples.hearts import found_heart
from holterqc_model_building.examples.waves import LENGTH, RATE
from holterqc_model_building.examples.witness import witness
from support.ecg import simulated

THIRD = slice(2 * LENGTH, 3 * LENGTH)


def witnessed(signal):
    return list(witness(found_heart(Record("made/1", "made/1", signal, RATE, ["ECG1", "ECG2"], "mV"))))


def test_artefact_comes_back_without_the_heart():
    signal, rng = simulated(60), np.random.default_rng(0)
    added = 2 * dsp.sosfilt(dsp.butter(2, (1, 15), "band", fs=RATE, output="sos"), rng.normal(size=LENGTH))
    signal[1, THIRD] += added
    (found,) = witnessed(signal)
    assert (found.lead, found.segment, found.is_pure, found.artefact.vanished_s) == (1, 2, True, 0)
    assert found.swamped > 0.95
    assert np.std(found.artefact.wave * found.size - added) < np.std(signal[1, :LENGTH])
    assert np.corrcoef(found.artefact.wave, added)[0, 1] > 0.95


def test_beats_that_vanish_far_from_the_baseline_are_a_blocked_amplifier():
    signal = simulated(60)
    signal[0, 22 * RATE : 28 * RATE] = np.linspace(4, 3, 6 * RATE)
    (found,) = witnessed(signal)
    assert 4 < found.artefact.vanished_s < 6.5
    assert found.artefact.is_blocked


def test_without_a_clean_lead_nothing_is_witnessed():
    signal = simulated(60)
    signal[:, THIRD] += np.random.default_rng(0).normal(size=(2, LENGTH))
    assert witnessed(signal) == []
