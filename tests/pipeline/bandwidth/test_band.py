"""The band of a lead, from its signal and its header."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as dsp

import holterqc
from holterqc.analysis.array_source import ArraySource
from holterqc.bandwidth.check import check_band
from holterqc.bandwidth.stretches import PLACES, SEGMENTS_A_PLACE, choose_places
from support.ecg import real, simulated


def filtered(signal, fs, low_hz, high_hz):
    return dsp.sosfilt(dsp.butter(3, (low_hz, high_hz), "bandpass", fs=fs, output="sos"), signal).round(3)


def band_of(signal, fs=250, stated=(None, None)):
    """Give the edges as (lead, edge), and the narrow leads."""
    source = ArraySource.checked(signal, fs)
    leads = tuple(replace(lead, stated_band_hz=stated) for lead in source.recording.leads)
    band = check_band(replace(source, recording=replace(source.recording, leads=leads)), holterqc.assess(signal, fs))
    return np.column_stack([values for _, values, _ in band.variables.values()]), band.attrs["narrow_band"]


@pytest.mark.parametrize("band_hz", [(3, 40), (8, 20), (0.5, 12)])
def test_only_the_filtered_lead_is_narrow_and_its_edges_are_found(data, band_hz):
    signal = real(data, "mitdb/100").signal[:, : 120 * 360].copy()
    signal[1] = filtered(signal[1], 360, *band_hz)
    edges, narrow = band_of(signal, 360)
    assert narrow == ["ECG2"]
    assert edges[1] == pytest.approx(band_hz, rel=0.4)


@pytest.mark.parametrize("name", ["mitdb/109", "mitdb/208", "mitdb/203", "mitdb/207"])
def test_broad_beats_and_arrhythmias_are_not_taken_for_a_filter(data, name):
    edges, narrow = band_of(real(data, name).signal[:, : 300 * 360], 360)
    assert np.isfinite(edges).any()
    assert narrow == []


def test_a_lead_that_its_filter_made_unreadable_is_narrow_and_noise_is_not(data):
    sos = dsp.butter(4, (8, 20), "bandpass", fs=360, output="sos")
    signal = real(data, "mitdb/118").signal[:1, : 120 * 360]
    signal = np.vstack([dsp.sosfiltfilt(sos, signal), np.random.default_rng(0).normal(size=signal.shape).cumsum() / 50])
    quality = holterqc.assess(signal, 360)
    assert (quality.grade >= holterqc.Grade.UNUSABLE).all()
    assert quality.narrow_band == ["ECG1"]
    assert np.isnan(quality.band_low_hz[1])


def test_gain_offset_and_polarity_change_nothing():
    signal = filtered(simulated(60), 250, 4, 20)
    quality = holterqc.assess(signal, 250)
    plain, other = (check_band(ArraySource.checked(each, 250), quality) for each in (signal, 1e6 - 500 * signal))
    assert plain.attrs == other.attrs == {"narrow_band": ["ECG1", "ECG2"]}
    assert plain.variables["band_low_hz"][1] == pytest.approx(other.variables["band_low_hz"][1])


@pytest.mark.parametrize("signal", [simulated(10), np.zeros((2, 15000))], ids=["short", "flat"])
def test_too_little_ecg_leaves_the_band_unknown(signal):
    edges, narrow = band_of(signal)
    assert np.isnan(edges).all()
    assert narrow == []


def test_a_header_counts_only_where_the_signal_agrees(data):
    signal = dsp.resample_poly(real(data, "mitdb/100").signal[0, : 60 * 360], 250, 360)[np.newaxis]
    assert band_of(signal, stated=(0.05, 100))[0][0] == pytest.approx((0.05, 100))
    assert band_of(signal[:, :2500], stated=(0.05, 150))[0][0] == pytest.approx((0.05, 125))
    assert band_of(signal, stated=(8, 20))[1] == []
    edges, narrow = band_of(filtered(signal, 250, 8, 20), stated=(0.05, 100))
    assert narrow == ["ECG"]
    assert edges[0] == pytest.approx((8, 20), rel=0.4)


def test_places_are_few_spread_out_and_serve_a_lead_that_is_seldom_readable():
    telling = np.zeros((8640, 2), bool)
    telling[:, 0], telling[100:104, 1] = True, True
    places = choose_places(telling)
    assert [len(place) for place in places] == [SEGMENTS_A_PLACE] * PLACES
    assert [place.start * PLACES // len(telling) for place in places] == [*range(PLACES)]
    assert telling[places[0], 1].sum() == 4
