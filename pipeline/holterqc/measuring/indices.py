"""Compute the stored indices and per-minute features from the kernels' measurements."""

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Floats, Mask
from holterqc.measuring.blocks import LeadSignal
from holterqc.measuring.kernels.minute import PUBLISHED_ROW, published_features
from holterqc.measuring.measurements import Measurements
from holterqc.variables import SEGMENTS_PER_MINUTE
from holterqc_storage.recording import Lead


def lead_indices(measured: Measurements, calibrated: Mask) -> dict[str, Floats]:
    """Return each index as (segment, lead). Those that describe a waveform are NaN where there is none."""
    column = measured.column
    hum = column("mains") ** 2 / 2
    of_waveform = {
        "kurtosis": np.exp(column("log_kurtosis")),
        "skewness": column("skewness"),
        "qrs_power_ratio": column("qrs_power_ratio"),
        "baseline_power_ratio": column("baseline_power_ratio"),
        "high_frequency_power_ratio": np.exp(2 * column("high_power_level")),
        "mains_power_ratio": hum / (hum + column("power") + np.finfo(np.float32).tiny),
        "snr": column("snr"),
        "detector_agreement": column("detector_agreement"),
        "template_correlation": column("template_correlation"),
        "heart_rate": np.where(column("heart_rate") > 0, column("heart_rate"), np.nan),
        "qrs_amplitude": np.where(calibrated, column("qrs_height"), np.nan),
    }
    blank = (column("missing_share") == 1) | (column("flat_share") == 1)
    shares = {name: column(name) for name in ("missing_share", "clipped_share")}
    shares["flat_share"] = np.maximum(column("flat_share") - column("missing_share"), 0)
    return shares | {name: np.where(blank, np.float32(np.nan), values) for name, values in of_waveform.items()}


def lead_agreement(beats: Mask, present: Mask) -> Floats:
    """Return for each segment the mean share of the other leads that also have a beat within a cell.

    It is NaN with one lead.
    """
    beats = beats & present[..., np.newaxis]
    near = beats.copy()
    near[..., 1:] |= beats[..., :-1]
    near[..., :-1] |= beats[..., 1:]
    found, leads_near = beats.sum(axis=1, dtype=np.int16), near.sum(axis=1, dtype=np.int16)
    pairs = found.sum(axis=1) * (present.sum(axis=1) - 1)
    return np.asarray((found * (leads_near - 1)).sum(axis=1) / np.where(pairs > 0, pairs, np.nan), dtype=np.float32)


def published_minutes(signal: LeadSignal, lead: Lead, minutes: int) -> NDArray[np.void]:
    """Return a row of the published features for each minute. Saturation is NaN where no limits are declared."""
    out = np.empty(minutes, PUBLISHED_ROW)
    if minutes:
        bounds = np.ascontiguousarray(signal.bounds[: minutes * SEGMENTS_PER_MINUTE + 1 : SEGMENTS_PER_MINUTE])
        starts = [calibration.first_sample for calibration in lead.calibrations]
        levels = np.array(
            [
                np.array([*(c.adc_limits or (np.nan, np.nan)), c.adc_zero]) * c.gain + c.offset
                for c in lead.calibrations
            ],
            dtype=np.float32,
        )[np.searchsorted(starts, signal.first_sample + (bounds[:-1] + bounds[1:]) // 2, side="right") - 1]
        published_features(signal.values, bounds, levels[:, :2].copy(), levels[:, 2].copy(), out)
        out["saturation"][np.isnan(levels[:, 0])] = np.nan
    return out


def minute_features(published: NDArray[np.void], measured: Measurements) -> dict[str, Floats]:
    """Return each per-minute feature as (minute, lead), from `published_minutes` stacked along the second dimension."""
    minutes, leads = published.shape

    def per_minute(values: Floats) -> Floats:
        return values[: minutes * SEGMENTS_PER_MINUTE].reshape(minutes, SEGMENTS_PER_MINUTE, leads)

    clipping = per_minute(measured.column("clipped_share")).mean(axis=1)
    return {
        "saturation": np.where(np.isnan(published["saturation"]), clipping, published["saturation"]),
        "scaled_amplitude": published["scaled_amplitude"],
        "peak_count": published["peak_count"],
        "clipping": clipping,
        "relative_amplitude": per_minute(np.exp(measured.column("relative_amplitude"))).mean(axis=1),
        "significant_peaks": per_minute(np.expm1(measured.column("significant_peaks"))).sum(axis=1).round(),
    }
