import numpy as np
import pytest
from scipy import signal, stats

from holterqc.published import rules16
from holterqc.published.rules16 import Rule
from support.segments import ecg, lead_signal

T = np.arange(5000) / 500
NOISE = np.random.default_rng(1).normal(0, 1, 5000)


def judge(**signals):
    result = rules16.run([lead_signal(values, name=name) for name, values in signals.items()])
    features = dict(zip(rules16.FEATURES, result["rules16_features"][0], strict=True))
    return result["rules16_acceptable"][0], Rule(int(result["rules16_reasons"][0])), features


def test_a_clean_ecg_is_measured_rightly_whatever_its_unit():
    acceptable, failed, features = judge(II=ecg())
    assert acceptable
    assert (features["beat_count"], round(features["heart_rate"])) == (12, 75)
    assert judge(II=ecg() * 1000 + 2048)[1] == failed


@pytest.mark.parametrize("hz", [50, 60])
def test_either_mains_frequency_is_removed(hz):
    acceptable, _, features = judge(II=ecg() + 0.3 * np.sin(2 * np.pi * hz * T))
    assert acceptable
    assert features["high_frequency_ratio"] < 0.1


def test_noise_fails_the_rules_that_describe_it():
    acceptable, failed, _ = judge(II=NOISE)
    assert not acceptable
    assert Rule.SNR | Rule.CARDIAC_POWER | Rule.HIGH_FREQUENCY_NOISE | Rule.MAXIMUM_SPREAD in failed


def test_lead_two_is_judged_and_otherwise_the_first():
    assert judge(I=NOISE, II=ecg())[0]
    assert not judge(A=NOISE, B=ecg())[0]


def test_lead_correlation_ignores_polarity_and_is_not_asked_of_one_lead():
    assert judge(II=ecg(), aVR=-ecg(seed=1))[2]["lead_correlation"] > 0.95
    assert Rule.LEAD_CORRELATION in judge(II=ecg(), V1=NOISE)[1]
    assert Rule.LEAD_CORRELATION not in judge(II=ecg())[1]


def test_four_rules_may_fail_unless_one_is_critical():
    minor = [rule for rule in rules16.LIMITS if rule not in rules16.CRITICAL]
    failed = np.array([0, sum(minor[:4]), sum(minor[:5]), *rules16.CRITICAL, Rule.INCOMPLETE], np.uint32)
    assert list(rules16.decide(failed)) == [True, True, False, False, False, False, False]


def test_spectral_parameters_follow_their_definitions():
    x = ecg()
    hz, power = signal.periodogram(x, 500)
    power[-1] *= 2  # SciPy doubles every bin but this one
    spectrum = stats.rv_discrete(values=(hz, power / power.sum()))
    expected = {
        "f_peak": hz[power.argmax()],
        "f_mean": spectrum.mean(),
        "f_std": spectrum.std(),
        "f_median": spectrum.ppf(0.5),
        "f_iqr": spectrum.ppf(0.75) - spectrum.ppf(0.25),
        "spectral_skewness": spectrum.stats(moments="s"),
        "spectral_kurtosis": spectrum.stats(moments="k"),
        "spectral_entropy": stats.entropy(power) / np.log(len(hz)),
        "spectral_flatness": stats.gmean(power[1:]) / power[1:].mean(),
        "high_frequency_ratio": spectrum.sf(40),
    }
    measured = rules16.spectral_features(x[None])
    assert {name: measured[name][0] for name in expected} == pytest.approx(expected, rel=1e-3)
