"""The filters that headers state."""

import json
from fractions import Fraction

import pytest

from holterqc_storage.readers import open_recording
from holterqc_storage.readers.stated_band import band_of_prefiltering
from holterqc_storage.sources.joined import JoinedSource, Placed
from holterqc_storage.stores.signal_store import open_signal
from support.recordings import beats, edf_bytes, edf_signal, open_bytes, store


def edf(folder, filters, name="r.edf"):
    return open_bytes(folder, edf_bytes([edf_signal(beats(1000), filters=filters)]), name)


def stated(source):
    return {lead.stated_band_hz for lead in source.recording.leads}


@pytest.mark.parametrize(
    ("text", "band"),
    [
        ("HP:0.1Hz LP:75Hz N:50Hz", (0.1, 75)),
        ("HP: DC; LP: 417 Hz", (None, 417)),
        ("lpf=1.5kHz hpf=0,05", (0.05, 1500)),
        ("HP:0.3s LP:0Hz", (None, None)),
        ("HP:40Hz LP:0.5Hz", (None, None)),
        ("HP:nan LP:-1", (None, None)),
    ],
)
def test_prefiltering_is_read_as_writers_spell_it(text, band):
    assert band_of_prefiltering(text) == band


@pytest.mark.parametrize(
    ("name", "band"),
    [
        ("exports/muse.xml", (0.16, 150)),
        ("exports/philips-1.03.xml", (0.05, 150)),
        ("exports/philips-1.04.xml", (0.05, 150)),
        ("containers/resting.dcm", (0.05, 300)),
    ],
)
def test_real_files(data, name, band):
    assert stated(open_recording(str(data / name))) == {band}


def test_it_is_stored_where_earlier_releases_do_not_look(tmp_path):
    path = tmp_path / "signal.zarr"
    store(str(path), edf(tmp_path, "HP:0.5Hz LP:35Hz"))
    assert stated(open_signal(str(path))) == {(0.5, 35)}
    described = json.loads((path / "zarr.json").read_text())
    assert described["attributes"]["leads"][0].keys() == {"name", "fs", "n_samples", "calibrations", "calibrated"}


@pytest.mark.parametrize(("later", "band"), [("HP:0.5Hz LP:35Hz", (0.5, 35)), ("HP:5Hz LP:35Hz", (None, None))])
def test_joined_parts_keep_a_band_that_all_of_them_state(tmp_path, later, band):
    parts = edf(tmp_path, "HP:0.5Hz LP:35Hz"), edf(tmp_path, later, "later.edf")
    placed = [Placed(part, *map(Fraction, (10 * k, 10 * k, 10 * k + 10))) for k, part in enumerate(parts)]
    assert stated(JoinedSource.of(parts[0].recording, placed, Fraction(20))) == {band}
