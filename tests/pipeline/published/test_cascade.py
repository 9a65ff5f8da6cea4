from fractions import Fraction
from itertools import groupby

import numpy as np
import pytest

from holterqc.published import cascade
from holterqc.published.cascade import Check
from support.segments import ecg, lead_signal


def checks(*signals, fs=500):
    result = cascade.run([lead_signal(values, fs, f"ECG{k}") for k, values in enumerate(signals)])
    assert result["cascade_acceptable"][0] == (not result["cascade_reasons"].any())
    return [Check(int(bits)) for bits in result["cascade_reasons"][0]]


@pytest.mark.parametrize("fs", [125, 500, 2000])
class TestAtEachRate:
    def test_flat_takes_a_second_and_names_its_lead(self, fs):
        short, long = ecg(fs=fs), ecg(fs=fs)
        short[fs : 2 * fs - 1], long[fs : 2 * fs] = 0, 0
        assert checks(short, long, fs=fs) == [0, Check.FLAT]

    def test_saturation_takes_more_than_200_ms(self, fs):
        short, long = ecg(fs=fs), ecg(fs=fs)
        short[fs : fs + fs // 5], long[fs : fs + fs // 5 + 1] = -2.1, -2.1
        assert [Check.SATURATION in fired for fired in checks(short, long, fs=fs)] == [False, True]

    def test_a_pacemaker_is_blanked_but_a_second_spike_while_refractory_is_not(self, fs):
        paced, noisy = ecg(fs=fs) / 2, ecg(fs=fs) / 2
        paced[fs // 10 :: fs] += 5
        noisy[[fs, fs + round(0.15 * fs)]] += 5
        assert [Check.STEEP_SLOPE in fired for fired in checks(paced, noisy, fs=fs)] == [False, True]


def test_drift_counts_only_after_two_seconds():
    t = np.arange(5000) / 500
    early, late = ecg() + 3 * np.exp(-t), ecg() + 0.3 * t
    assert [Check.DRIFT in fired for fired in checks(early, late)] == [False, True]


def test_low_amplitude_in_one_lead_or_in_three():
    low, rather_low = ecg() * 0.1, ecg() * 0.16
    assert checks(ecg(), low) == [0, Check.LOW_AMPLITUDE]
    assert checks(ecg(), rather_low, rather_low) == [0, 0, 0]
    assert checks(ecg(), rather_low, rather_low, rather_low) == [0, *[Check.LOW_AMPLITUDE] * 3]


def test_high_amplitude_is_measured_from_the_baseline():
    assert checks(ecg() * 3 + 1, ecg() * -4.5) == [0, Check.HIGH_AMPLITUDE]


def test_blanking_equals_a_plain_statement():
    x = np.random.default_rng(0).standard_t(2, (20, 5000)) * 0.02
    steepest, spikes = cascade.slopes_after_blanking(x, Fraction(500))
    for row, slopes in enumerate(np.abs(np.diff(x))):
        taken = []
        for at in np.flatnonzero(slopes > 0.25):
            if not taken or at > taken[-1] + 100:
                taken.append(at)
        offsets = np.arange(len(slopes))[:, None] - taken
        assert spikes[row] == len(taken)
        assert steepest[row] == slopes[~((offsets >= -40) & (offsets <= 50)).any(axis=1)].max()


def test_longest_stretches_equal_a_plain_statement():
    masks = np.random.default_rng(0).random((30, 40)) < np.linspace(0, 1, 30)[:, None]
    expected = [max((len(list(run)) for value, run in groupby(mask) if value), default=0) for mask in masks]
    assert list(cascade.longest_stretches(masks)) == expected
