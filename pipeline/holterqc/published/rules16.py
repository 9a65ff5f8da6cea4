"""Apply the sixteen rules of an unsigned report from the Universitat Politècnica de Catalunya.

Its title is "Rule-Based ECG Quality Classification Using Spectral and Morphological Features".

The report names neither its lead nor several of its settings. The constants marked "ours" fill those gaps.
"""

from enum import IntFlag, auto
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from holterqc.array_types import Doubles, Mask
from holterqc.measuring.blocks import LeadSignal
from holterqc.published.moments import ratio, standard_moment
from holterqc.published.pan_tompkins import detect_beats
from holterqc.published.segments import batches, segment_count
from holterqc.variables import PER_SEGMENT, SEGMENT_S, Variable
from holterqc_storage.recording import Recording

FS = 500
BAND_HZ, FILTER_ORDER = (0.5, 100.0), 4
MAINS_HZ, NOTCH_Q = (50.0, 60.0), 30.0
MEDIAN_WINDOWS_S = (0.2, 0.6)
CARDIAC_HZ = (0.5, 40.0)
PASS_SHARE = 0.7

PREFERRED_LEADS = ("II", "MLII")  # ours
QRS_REACH_S = 0.05  # ours: either side of a beat
FRAME, FRAME_STEP = 256, 128  # ours: samples of a Hann window
ARTIFACT_POWER = 5.0  # ours: times the power of the frame at the upper quartile, which usually holds a beat


class Rule(IntFlag):
    """The rules are in the report's order. A set bit is a failed rule."""

    SNR = auto()
    BEAT_COUNT = auto()
    HEART_RATE = auto()
    RR_REGULARITY = auto()
    BASELINE_WANDER = auto()
    CARDIAC_POWER = auto()
    HIGH_FREQUENCY_NOISE = auto()
    ARTIFACTS = auto()
    STATIONARITY = auto()
    LEAD_CORRELATION = auto()
    SPECTRAL_FLATNESS = auto()
    MAXIMUM_SPREAD = auto()
    SPECTRAL_KURTOSIS = auto()
    SPECTRAL_CENTROID = auto()
    MINIMUM_SPREAD = auto()
    SPECTRAL_RANGE = auto()
    INCOMPLETE = auto()


CRITICAL = Rule.SNR | Rule.BEAT_COUNT | Rule.CARDIAC_POWER
LIMITS = {
    Rule.SNR: ("snr_db", 5.0, np.inf),
    Rule.BEAT_COUNT: ("beat_count", 5.0, 30.0),
    Rule.HEART_RATE: ("heart_rate", 30.0, 200.0),
    Rule.RR_REGULARITY: ("rr_cv", 0.0, 0.5),
    Rule.BASELINE_WANDER: ("baseline_ratio", 0.0, 0.3),
    Rule.CARDIAC_POWER: ("cardiac_ratio", 0.5, np.inf),
    Rule.HIGH_FREQUENCY_NOISE: ("high_frequency_ratio", 0.0, 0.3),
    Rule.ARTIFACTS: ("artifact_ratio", 0.0, 0.2),
    Rule.STATIONARITY: ("stationarity", 0.3, np.inf),
    Rule.LEAD_CORRELATION: ("lead_correlation", 0.3, np.inf),
    Rule.SPECTRAL_FLATNESS: ("spectral_flatness", 0.0, 0.4),
    Rule.MAXIMUM_SPREAD: ("f_std", 0.0, 25.0),
    Rule.SPECTRAL_KURTOSIS: ("spectral_kurtosis", 1.0, np.inf),
    Rule.SPECTRAL_CENTROID: ("f_mean", 8.5, np.inf),
    Rule.MINIMUM_SPREAD: ("f_std", 11.0, np.inf),
    Rule.SPECTRAL_RANGE: ("f_iqr", 7.0, np.inf),
}
FEATURES = (
    "snr_db",
    *("baseline_ratio", "baseline_std", "baseline_range"),
    *("beat_count", "heart_rate", "rr_mean_s", "rr_std_s", "rr_cv"),
    *("cardiac_ratio", "high_frequency_ratio"),
    *("skewness", "kurtosis", "zero_crossing_rate"),
    *("temporal_variance", "stationarity", "artifact_ratio"),
    "lead_correlation",
    *("f_peak", "f_mean", "f_median", "f_std", "f_q25", "f_q75", "f_iqr"),
    *("spectral_entropy", "spectral_skewness", "spectral_kurtosis", "spectral_flatness"),
)

variables = (
    Variable("rules16_acceptable", PER_SEGMENT, "the critical rules and 70% of all 16 passed", dtype="bool"),
    Variable("rules16_reasons", PER_SEGMENT, "the rules that failed", dtype="uint32", flags=Rule),
    Variable(
        "rules16_features",
        (*PER_SEGMENT, "rules16_feature"),
        "features of lead II, or else of the first lead, and the correlation between all leads",
        coords={"rules16_feature": FEATURES},
    ),
)

_BANDPASS = signal.butter(FILTER_ORDER, BAND_HZ, "bandpass", fs=FS, output="sos")
_FILTERS = [np.vstack([_BANDPASS, np.concatenate(signal.iirnotch(hz, NOTCH_Q, FS))]) for hz in MAINS_HZ]


def note(recording: Recording) -> str | None:
    return None


def run(leads: list[LeadSignal]) -> dict[str, NDArray[Any]]:
    main = next((k for k, lead in enumerate(leads) if lead.name.upper() in PREFERRED_LEADS), 0)
    features = np.full((segment_count(leads[0]), len(FEATURES)), np.nan)
    for batch in batches(leads, Fraction(FS)):
        whole = batch.complete[:, main]
        if whole.any():
            measured = measure(batch.samples[whole], main)
            features[batch.rows[whole]] = np.stack([measured[name] for name in FEATURES], axis=1)
    failed = failed_rules(features, single_lead=len(leads) == 1)
    return {
        "rules16_acceptable": decide(failed),
        "rules16_reasons": failed,
        "rules16_features": features.astype(np.float32),
    }


def decide(failed: NDArray[np.uint32]) -> Mask:
    enough = len(LIMITS) - np.bitwise_count(failed) >= PASS_SHARE * len(LIMITS)
    return np.asarray(enough & (failed & int(CRITICAL | Rule.INCOMPLETE) == 0))


def failed_rules(features: Doubles, single_lead: bool) -> NDArray[np.uint32]:
    """Return the bits of each segment's failed rules.

    A rule fails where its feature is undefined, but one lead alone is not asked to correlate.
    """
    failed = np.zeros(len(features), np.uint32)
    for rule, (name, lowest, highest) in LIMITS.items():
        values = features[:, FEATURES.index(name)]
        if not (single_lead and rule is Rule.LEAD_CORRELATION):
            failed[~((values >= lowest) & (values <= highest))] |= int(rule)
    failed[np.isnan(features).all(axis=1)] = Rule.INCOMPLETE
    return failed


def measure(samples: Doubles, main: int) -> dict[str, Doubles]:
    """Compute every feature from samples of the shape (segment, lead, sample) at 500 Hz."""
    filtered = _filter(samples, main)
    baseline = np.stack([_median_baseline(row) for row in filtered[:, main]])
    clean = filtered[:, main] - baseline
    return {
        "baseline_ratio": ratio(baseline.var(axis=1), filtered[:, main].var(axis=1)),
        "baseline_std": baseline.std(axis=1),
        "baseline_range": np.ptp(baseline, axis=1),
        "skewness": standard_moment(clean, 3),
        "kurtosis": standard_moment(clean, 4),
        "zero_crossing_rate": np.diff(clean < 0).mean(axis=1) * FS,
        "lead_correlation": _lead_correlation(filtered),
        **_beat_features(clean),
        **spectral_features(clean),
        **_frame_features(clean),
    }


def _filter(samples: Doubles, main: int) -> Doubles:
    """Band-pass, and notch whichever mains frequency is the stronger in the segment."""
    centred = samples - samples.mean(axis=2, keepdims=True)
    amplitudes = np.abs(fft.rfft(centred[:, main]))
    frequencies = fft.rfftfreq(samples.shape[2], 1 / FS)
    mains = np.argmax([amplitudes[:, np.abs(frequencies - hz) <= 0.5].max(axis=1) for hz in MAINS_HZ], axis=0)
    for choice in np.unique(mains):
        centred[mains == choice] = signal.sosfiltfilt(_FILTERS[choice], centred[mains == choice])
    return np.asarray(centred)


def _median_baseline(row: Doubles) -> Doubles:
    for seconds in MEDIAN_WINDOWS_S:
        row = ndimage.median_filter(row, round(seconds * FS) | 1)  # SciPy is fast in one dimension only
    return row


def _lead_correlation(filtered: Doubles) -> Doubles:
    """Return the mean |r| over the pairs of leads. A flat lead correlates with none."""
    if filtered.shape[1] == 1:
        return np.full(len(filtered), np.nan)
    centred = filtered - filtered.mean(axis=2, keepdims=True)
    products = centred @ centred.transpose(0, 2, 1)
    a, b = np.triu_indices(filtered.shape[1], 1)
    correlations = ratio(np.abs(products[:, a, b]), np.sqrt(products[:, a, a] * products[:, b, b]))
    return np.asarray(np.nan_to_num(correlations).mean(axis=1))


def _beat_features(clean: Doubles) -> dict[str, Doubles]:
    count, rr_mean, rr_std, qrs_power, other_power = np.full((5, len(clean)), np.nan)
    reach = np.arange(-round(QRS_REACH_S * FS), round(QRS_REACH_S * FS) + 1)
    for k, (power, beats) in enumerate(zip(clean * clean, detect_beats(clean, FS), strict=True)):
        count[k] = len(beats)
        if len(beats) > 0:
            qrs = np.zeros(len(power), np.bool_)
            qrs[(beats[:, None] + reach).clip(0, len(power) - 1)] = True
            qrs_power[k], other_power[k] = power[qrs].mean(), power[~qrs].mean()
        if len(beats) > 1:
            intervals = np.diff(beats) / FS
            rr_mean[k], rr_std[k] = intervals.mean(), intervals.std()
    return {
        "snr_db": -10 * np.log10(ratio(other_power, qrs_power).clip(min=1e-12)),
        "beat_count": count * (SEGMENT_S * FS / clean.shape[1]),  # a short tail counts at the same rate
        "heart_rate": 60 / rr_mean,
        "rr_mean_s": rr_mean,
        "rr_std_s": rr_std,
        "rr_cv": rr_std / rr_mean,
    }


def spectral_features(clean: Doubles) -> dict[str, Doubles]:
    """Describe the periodogram as a distribution over frequency."""
    spectrum = fft.rfft(clean - clean.mean(axis=1, keepdims=True))
    hz = fft.rfftfreq(clean.shape[1], 1 / FS)
    power = spectrum.real**2 + spectrum.imag**2
    share = ratio(power, power.sum(axis=1, keepdims=True))
    mean = (share * hz).sum(axis=1)
    offsets = hz - mean[:, None]
    second = share * offsets * offsets
    variance = second.sum(axis=1)
    cumulative = share.cumsum(axis=1)
    places = [power.argmax(axis=1), *((cumulative >= q).argmax(axis=1) for q in (0.25, 0.5, 0.75))]
    peak, q25, median, q75 = np.where(np.isnan(mean), np.nan, hz[np.array(places)])
    logs = np.log(share.clip(min=1e-300))
    return {
        "cardiac_ratio": share[:, (hz >= CARDIAC_HZ[0]) & (hz <= CARDIAC_HZ[1])].sum(axis=1),
        "high_frequency_ratio": share[:, hz > CARDIAC_HZ[1]].sum(axis=1),
        "f_peak": peak,
        "f_mean": mean,
        "f_median": median,
        "f_std": np.sqrt(variance),
        "f_q25": q25,
        "f_q75": q75,
        "f_iqr": q75 - q25,
        "spectral_entropy": -(share * logs).sum(axis=1) / np.log(len(hz)),
        "spectral_skewness": ratio((second * offsets).sum(axis=1), variance**1.5),
        "spectral_kurtosis": ratio((second * offsets * offsets).sum(axis=1), variance**2) - 3,
        "spectral_flatness": np.exp(logs[:, 1:].mean(axis=1)) * (len(hz) - 1),  # 0 Hz is empty
    }


def _frame_features(clean: Doubles) -> dict[str, Doubles]:
    """Describe how the short-time spectrum changes through the segment."""
    frames = np.lib.stride_tricks.sliding_window_view(clean, FRAME, axis=1)[:, ::FRAME_STEP]
    amplitudes = np.abs(fft.rfft(frames * np.hanning(FRAME)))
    power = (amplitudes * amplitudes).sum(axis=2)
    mean_spectrum = amplitudes.mean(axis=1, keepdims=True)
    similarity = ratio((amplitudes * mean_spectrum).sum(axis=2), np.sqrt(power * (mean_spectrum**2).sum(axis=2)))
    return {
        "temporal_variance": ratio(power.var(axis=1), power.mean(axis=1) ** 2),
        "stationarity": np.nan_to_num(similarity).mean(axis=1),
        "artifact_ratio": (power > ARTIFACT_POWER * np.quantile(power, 0.75, axis=1, keepdims=True)).mean(axis=1),
    }
