"""The witness finds artefact that was put on one lead of a synthetic recording."""

import numpy as np
from scipy import signal as dsp

from holterqc_model_building.datasets import Record
from holterqc_model_building.examples.hearts import found_heart
from holterqc_model_building.examples.waves import LENGTH, RATE
from holterqc_model_building.examples.witness import witness
from support.ecg import simulated

FOURTH = slice(3 * LENGTH, 4 * LENGTH)
"""This segment has no ectopic beat."""


def witnessed(signal):
    return list(witness(found_heart(Record("made/1", "made/1", signal, RATE, ["ECG1", "ECG2"], "mV"))))


def test_artefact_comes_back_without_the_heart():
    signal, rng = simulated(60), np.random.default_rng(0)
    added = 1.5 * dsp.sosfilt(dsp.butter(2, (1, 15), "band", fs=RATE, output="sos"), rng.normal(size=LENGTH))
    signal[1, FOURTH] += added
    (found,) = witnessed(signal)
    assert (found.lead, found.segment, found.is_pure, found.artefact.vanished_s) == (1, 3, True, 0)
    assert found.swamped > 0.95
    left, heart = found.artefact.wave * found.size - added, signal[1, FOURTH] - added
    assert np.diff(left) @ np.diff(heart) < 0.5 * np.diff(heart) @ np.diff(heart)  # the slopes are those of the QRS
    assert np.corrcoef(found.artefact.wave, added)[0, 1] > 0.95


def test_beats_that_vanish_far_from_the_baseline_are_a_blocked_amplifier():
    signal = simulated(60)
    signal[0, 22 * RATE : 28 * RATE] = np.linspace(4, 3, 6 * RATE)
    (found,) = witnessed(signal)
    assert 4 < found.artefact.vanished_s < 6.5
    assert found.artefact.is_blocked


def test_without_a_clean_lead_nothing_is_witnessed():
    signal = simulated(60)
    signal[:, FOURTH] += np.random.default_rng(0).normal(size=(2, LENGTH))
    assert witnessed(signal) == []
