"""Signals of every sort come back from the EDF+ and BDF+ that holterqc writes."""

import datetime as dt
from fractions import Fraction
from pathlib import Path

import mne
import numpy as np
import pyedflib
import pytest

from holterqc_storage.exports.edf_signal import Annotation, EdfSignal
from holterqc_storage.recording import Calibration, Lead, Recording
from support.scripted import LoopSource


def write(folder: Path, source: LoopSource, annotations: tuple[Annotation, ...] = ()) -> str:
    signal = EdfSignal(source)
    (path := folder / f"a.{signal.kind.lower()}").write_bytes(b"".join(signal.pieces(annotations, "test")))
    return str(path)


@pytest.mark.parametrize(
    ("counts", "calibration", "ending"),
    [
        (np.int16([-32768, 5, 32767]), Calibration(1 / 200), "edf"),
        (np.int16([0, 1024, 3000]), Calibration(-1 / 273, 3.7, (0, 2047)), "edf"),
        (np.int32([0, 40_000, 65_535]), Calibration(0.001, -32.768, (0, 65_535)), "edf"),
        (np.int32([100_000, 100_001, 100_700]), Calibration(0.001), "edf"),
        (np.int16([0]), Calibration(0.001, 0, (0, 0)), "edf"),
        (np.int32([-40_000, 1, 40_000]), Calibration(1e-5), "bdf"),
        (np.int32([-(2**23), 1, 2**23 - 1]), Calibration(1e-3 / 32, 1e-3 / 64), "bdf"),
        (np.float32([-1.2345678, 0.001, 2.5]), Calibration(1), "bdf"),
    ],
)
def test_no_count_is_lost(tmp_path: Path, counts: np.ndarray, calibration: Calibration, ending: str) -> None:
    path = write(tmp_path, LoopSource(Recording("test", (Lead("II", Fraction(100), 300, (calibration,)),)), counts))
    expected = np.resize(counts, 300).astype(float) * calibration.gain + calibration.offset
    assert path.endswith(ending)
    with pyedflib.EdfReader(path) as reader:
        digital, values = reader.readSignal(0, digital=True), reader.readSignal(0)
    is_whole = counts.dtype.kind == "i"
    assert not is_whole or np.ptp(digital - np.resize(counts, 300)) == 0
    tolerance = 0.51 * abs(calibration.gain) if is_whole else 1e-6  # the header has only eight digits
    assert values == pytest.approx(expected, abs=tolerance)
    assert mne.io.read_raw(path, verbose="error").get_data()[0] * 1000 == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("rates", [("128", "256"), ("1000/3",), ("130.0137",), ("62.5", "125")])
def test_any_rate_keeps_its_samples_and_times_across_blocks(tmp_path: Path, rates: tuple[str, ...]) -> None:
    leads = tuple(Lead(f"Ω{fs}", Fraction(fs), int(Fraction(fs) * 3700.3), (Calibration(0.01),)) for fs in rates)
    source = LoopSource(Recording("test", leads), np.arange(997, dtype=np.int16))
    with pyedflib.EdfReader(write(tmp_path, source)) as reader:
        assert reader.getSignalLabels() == ["ECG 1", "ECG 2"][: len(leads)]
        for k, lead in enumerate(leads):
            assert reader.getSampleFrequency(k) == pytest.approx(float(lead.fs), rel=1e-8)
            assert np.array_equal(reader.readSignal(k, digital=True)[: lead.n_samples], np.arange(lead.n_samples) % 997)


def test_crowded_annotations_all_keep_their_times_after_a_start_within_a_second(tmp_path: Path) -> None:
    leads = (Lead("II", Fraction(100), 300, (Calibration(0.01),)),)
    source = LoopSource(Recording("test", leads, dt.date(2025, 3, 3), dt.time(9, 30, 0, 250_000)), np.int16([1, 2]))
    path = write(tmp_path, source, tuple((k / 100, 0.5, f"żal\x14{k}") for k in range(200)))
    annotations = mne.io.read_raw_edf(path, verbose="error").annotations
    with pyedflib.EdfReader(path) as reader:
        for onsets, texts in (reader.readAnnotations()[::2], (annotations.onset, annotations.description)):
            assert onsets == pytest.approx(np.arange(200) / 100)
            assert [*texts] == [f"żal {k}" for k in range(200)]
