"""Compute the 43 features of Albaba et al., Computers in Biology and Medicine 130, 2021.

They carry no decision of their own: `holterqc train segments` fits a classifier to them.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import fft, signal

from holterqc.array_types import Doubles, Floats, Mask
from holterqc.measuring.blocks import LeadSignal
from holterqc.published.entropy import approximate_entropy
from holterqc.published.moments import standard_moment
from holterqc.published.segments import batches, segment_count
from holterqc.variables import PER_SEGMENT_AND_LEAD, Variable
from holterqc_storage.recording import Recording

FS = 256
BAND_HZ, FILTER_ORDER = (0.5, 40.0), 3
SPECTRUM_HZ = 40
WAVELET, LEVELS = "db6", 6

_BANDPASS = signal.butter(FILTER_ORDER, BAND_HZ, "bandpass", fs=FS, output="sos")


def _median(x: Doubles) -> Doubles:
    ranked = np.sort(x, axis=1)  # NumPy's vectorised sort beats np.median
    return np.asarray((ranked[:, (x.shape[1] - 1) // 2] + ranked[:, x.shape[1] // 2]) / 2)


_STATISTICS: dict[str, Callable[[Doubles], Doubles]] = {
    "mean": lambda x: np.abs(x).mean(axis=1),  # only the wavelet details are ever negative
    "max": lambda x: x.max(axis=1),
    "std": lambda x: x.std(axis=1, ddof=1),
    "kurt": lambda x: standard_moment(x, 4),
    "skew": lambda x: standard_moment(x, 3),
    "mad": lambda x: _median(np.abs(x - _median(x)[:, None])),
    "apen": approximate_entropy,
}
_ACF_FEATURES = ("max_amp_acf", "max_loc_acf", "min_amp_acf", "min_loc_acf", "zero_loc_acf", "zcr_acf", "zero_std_acf")

FEATURES = (
    *(f"{statistic}_raw" for statistic in ("mean", "std", "kurt", "skew", "mad", "apen")),
    *(f"{statistic}_fft" for statistic in ("mean", "max", "std", "kurt", "skew", "apen")),
    *(f"{statistic}_swt_{level + 1}" for level in range(LEVELS) for statistic in ("mean", "std", "mad", "apen")),
    *_ACF_FEATURES,
)

variables = (
    Variable(
        "features43",
        (*PER_SEGMENT_AND_LEAD, "features43_feature"),
        "time, spectrum, wavelet and autocorrelation features of the scaled segment",
        coords={"features43_feature": FEATURES},
    ),
)


def note(recording: Recording) -> str | None:
    return None


def run(leads: list[LeadSignal]) -> dict[str, NDArray[Any]]:
    return {"features43": np.stack([compute(lead) for lead in leads], axis=1)}


def compute(lead: LeadSignal, names: Sequence[str] = FEATURES, wanted: Mask | None = None) -> Floats:
    """Compute the named features as (segment, feature), and no others.

    A flat, incomplete or unwanted segment gets NaN.
    """
    features = np.full((segment_count(lead), len(names)), np.nan, np.float32)
    for batch in batches([lead], Fraction(FS)):
        varies = np.ptp(batch.samples[:, 0], axis=1) > 0
        if wanted is not None:
            varies &= wanted[batch.rows]
        if varies.any():
            views = _Views(preprocess(batch.samples[varies, 0]))
            features[batch.rows[varies]] = np.stack([views.feature(name) for name in names], axis=1)
    return features


def preprocess(samples: Doubles) -> Doubles:
    """Band-pass each row and scale it to the range 0 to 1."""
    filtered = signal.sosfiltfilt(_BANDPASS, samples - samples[:, :1])
    filtered -= filtered.min(axis=1, keepdims=True)
    return np.asarray(filtered / filtered.max(axis=1, keepdims=True))


class _Views:
    """Hold the transforms of a batch of segments, each made when a feature first asks for it."""

    def __init__(self, scaled: Doubles) -> None:
        self._size = scaled.shape[1] - scaled.shape[1] % 2**LEVELS  # the wavelet transform needs a multiple
        self._scaled = np.ascontiguousarray(scaled[:, : self._size])
        self._views = {"raw": self._scaled}

    def feature(self, name: str) -> Doubles:
        if name in _ACF_FEATURES:
            return self._acf_features[_ACF_FEATURES.index(name)]
        statistic, view = name.split("_", 1)
        if view not in self._views:
            self._views[view] = self._amplitudes() if view == "fft" else self._detail(int(view.removeprefix("swt_")))
        return _STATISTICS[statistic](self._views[view])

    @cached_property
    def _centred(self) -> Doubles:
        return np.asarray(self._scaled - self._scaled.mean(axis=1, keepdims=True))

    @cached_property
    def _spectrum(self) -> NDArray[np.complex128]:
        return np.asarray(fft.rfft(self._centred))

    def _amplitudes(self) -> Doubles:
        return np.asarray(np.abs(self._spectrum[:, : SPECTRUM_HZ * self._size // FS + 1]) * (2 / self._size))

    def _detail(self, level: int) -> Doubles:
        return np.asarray(fft.irfft(self._spectrum * _wavelet_responses(self._size)[level - 1]))

    @cached_property
    def _acf_features(self) -> list[Doubles]:
        spectrum = fft.rfft(self._centred, 2 * self._size)
        acf = fft.irfft(spectrum.real**2 + spectrum.imag**2)[:, : self._size]
        acf = acf / acf[:, :1]
        rising = acf[:, 1:] > acf[:, :-1]
        crossing = (acf[:, 1:] < 0) != (acf[:, :-1] < 0)
        maximum = (rising[:, :-1] & ~rising[:, 1:]).argmax(axis=1) + 1
        minimum = rising.argmax(axis=1)
        rows = np.arange(len(acf))
        gaps = [np.diff(np.flatnonzero(row)) for row in crossing]
        return [
            acf[rows, maximum],
            maximum / FS,
            acf[rows, minimum],
            minimum / FS,
            (crossing.argmax(axis=1) + 1) / FS,
            crossing.sum(axis=1) * (FS / self._size),
            np.array([gap.std(ddof=1) / FS if len(gap) > 1 else 0.0 for gap in gaps]),
        ]


@lru_cache(maxsize=4)
def _wavelet_responses(size: int) -> NDArray[np.complex128]:
    """Return each level's frequency response.

    The stationary transform is a circular convolution, so any one level is a product of spectra.
    """
    levels = pywt.swt(signal.unit_impulse(size), WAVELET, level=LEVELS)
    return np.asarray(fft.rfft([detail for _, detail in reversed(levels)]))
