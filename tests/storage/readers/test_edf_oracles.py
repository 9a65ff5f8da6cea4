"""Files that other libraries write, and real ones, read the same here as there."""

import datetime as dt

import edfio
import numpy as np
import pyedflib
import pytest

from holterqc_storage.readers import ReadOptions, open_recording
from support.recordings import assert_blocks_join, millivolts, read_all


def random_leads(rng, bits):
    duration = int(rng.integers(1, 9))
    for position in range(rng.integers(1, 6)):
        fs = int(rng.choice([50, 125, 128, 360, 1000]))
        low, high = -int(rng.integers(1, 2 ** (bits - 1) + 1)), int(rng.integers(1, 2 ** (bits - 1)))
        physical = -int(rng.integers(1, 9000)), int(rng.integers(1, 9000))
        yield f"ECG{position}", fs, (low, high), physical, rng.integers(low, high + 1, fs * duration, dtype=np.int32)


def assert_equals_pyedflib(path, positions):
    source = open_recording(path, ReadOptions(leads=tuple(str(position + 1) for position in positions)))
    with pyedflib.EdfReader(path) as oracle:
        for k, lead, trace, values in zip(
            positions, source.recording.leads, read_all(source), millivolts(source), strict=True
        ):
            assert float(lead.fs) == pytest.approx(oracle.getSampleFrequency(k))
            np.testing.assert_array_equal(trace.counts, oracle.readSignal(k, digital=True))
            np.testing.assert_allclose(values * 1000, oracle.readSignal(k), atol=1e-6)
    return source


@pytest.mark.parametrize("seed", range(40))
def test_what_pyedflib_writes(tmp_path, seed):
    kind = (pyedflib.FILETYPE_EDF, pyedflib.FILETYPE_EDFPLUS, pyedflib.FILETYPE_BDF, pyedflib.FILETYPE_BDFPLUS)[
        seed % 4
    ]
    leads = list(random_leads(np.random.default_rng(seed), 16 if seed % 4 < 2 else 24))
    path = str(tmp_path / "r.edf")
    with pyedflib.EdfWriter(path, len(leads), kind) as writer:
        writer.setSignalHeaders(
            [
                pyedflib.highlevel.make_signal_header(label, "uV", fs, *physical, *digital)
                for label, fs, digital, physical, _ in leads
            ]
        )
        writer.writeSamples([counts for *_, counts in leads], digital=True)
    source = assert_equals_pyedflib(path, range(len(leads)))
    assert not source.recording.notes
    assert_blocks_join(source, 3)


@pytest.mark.parametrize("seed", range(40))
def test_what_edfio_writes(tmp_path, seed):
    rng = np.random.default_rng(seed)
    signals = [
        edfio.EdfSignal(
            np.interp(counts, digital, physical),
            fs,
            label=label,
            physical_dimension="uV",
            physical_range=physical,
            digital_range=digital,
        )
        for label, fs, digital, physical, counts in random_leads(rng, 16)
    ]
    start = dt.datetime(1990, 1, 1) + dt.timedelta(milliseconds=int(rng.integers(2 * 10**12)))
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(0.5, None, "évènement")],
    ).write(tmp_path / "r.edf")
    source = open_recording(str(tmp_path / "r.edf"))
    assert dt.datetime.combine(source.recording.start_date, source.recording.start_time) == start
    oracle = edfio.read_edf(tmp_path / "r.edf", lazy_load_data=False)
    for signal, trace, values in zip(oracle.signals, read_all(source), millivolts(source), strict=True):
        np.testing.assert_array_equal(trace.counts, signal.digital)
        np.testing.assert_allclose(values * 1000, signal.data, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "positions"),
    [("vitalsqi_2ch_patch.edf", [0, 1]), ("faros180.EDF", [0]), ("pyedflib_rec0p5.bdf", [0, 3, 4])],
)
def test_real_files(data, name, positions):
    assert_equals_pyedflib(str(data / "formats" / "edf" / name), positions)
