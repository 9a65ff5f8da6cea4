import numpy as np
import pytest
import pywt
from scipy import signal, stats

from holterqc.published import features43
from holterqc.published.entropy import approximate_entropy
from support.segments import ecg, lead_signal


@pytest.fixture(scope="module")
def antropy():
    import antropy  # it compiles for seconds, which every worker would otherwise do while it collects

    return antropy


def plain_features(values, antropy):
    x = signal.sosfiltfilt(signal.butter(3, (0.5, 40), "bandpass", fs=256, output="sos"), values)
    x = (x - x.min()) / np.ptp(x)
    amplitudes = 2 * np.abs(np.fft.rfft(x - x.mean()))[np.fft.rfftfreq(2560, 1 / 256) <= 40] / 2560
    features = [x.mean(), x.std(ddof=1), stats.kurtosis(x, fisher=False), stats.skew(x)]
    features += [stats.median_abs_deviation(x), antropy.app_entropy(x)]
    features += [amplitudes.mean(), amplitudes.max(), amplitudes.std(ddof=1), stats.kurtosis(amplitudes, fisher=False)]
    features += [stats.skew(amplitudes), antropy.app_entropy(amplitudes)]
    for _, d in reversed(pywt.swt(x, "db6", level=6)):
        features += [np.abs(d).mean(), d.std(ddof=1), stats.median_abs_deviation(d), antropy.app_entropy(d)]
    acf = np.correlate(x - x.mean(), x - x.mean(), "full")[2559:] / (2560 * x.var())
    peak, trough = signal.argrelmax(acf)[0][0], signal.argrelmin(acf)[0][0]
    zeros = np.flatnonzero(np.diff(np.sign(acf))) + 1
    features += [acf[peak], peak / 256, acf[trough], trough / 256, zeros[0] / 256]
    return [*features, len(zeros) / 10, np.diff(zeros).std(ddof=1) / 256]


@pytest.mark.parametrize("noise", [0.01, 0.5])
def test_all_43_equal_pywavelets_scipy_and_antropy(antropy, noise):
    lead = lead_signal(ecg(fs=256, noise=noise), 256)
    assert len(set(features43.FEATURES)) == 43
    np.testing.assert_allclose(
        features43.compute(lead)[0], plain_features(lead.values.astype(float), antropy), rtol=1e-5
    )


def test_other_rates_and_units_give_nearly_the_same_features():
    names = ["mean_raw", "std_raw", "kurt_raw", "max_fft", "std_swt_4", "zero_loc_acf"]
    native = features43.compute(lead_signal(ecg(fs=256, noise=0), 256), names)
    counts = features43.compute(lead_signal(ecg(fs=360, noise=0) * 200 + 1024, 360), names)
    np.testing.assert_allclose(counts, native, rtol=0.01)


def test_only_the_features_asked_for_are_computed(monkeypatch):
    lead = lead_signal(ecg(20))
    names = ["std_swt_3", "mad_raw"]
    expected = features43.compute(lead)[:, [features43.FEATURES.index(name) for name in names]]
    inverse_transforms = []
    irfft = features43.fft.irfft
    monkeypatch.setattr(features43.fft, "irfft", lambda x: inverse_transforms.append(x) or irfft(x))
    monkeypatch.delitem(features43._STATISTICS, "apen")
    np.testing.assert_array_equal(features43.compute(lead, names), expected)
    assert len(inverse_transforms) == 1


@pytest.mark.parametrize("size", [4, 63, 64, 65, 128, 129, 401, 2560])
def test_approximate_entropy_equals_antropy_with_ties_too(antropy, size):
    rng = np.random.default_rng(size)
    rows = np.array([rng.normal(size=size), rng.normal(size=size).cumsum(), np.arange(size) % 3, np.arange(size) > 1])
    np.testing.assert_allclose(approximate_entropy(rows), [antropy.app_entropy(row) for row in rows], atol=1e-10)
