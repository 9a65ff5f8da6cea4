"""GE MUSE, Philips and SCP-ECG. All files are synthetic but those from `data`."""

import base64
import datetime as dt
import re
import struct

import numpy as np
import pytest
import sierraecg

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.readers import open_recording, patient_fields
from support.containers import NAME, muse_bytes, philips_bytes, scp_bytes, scp_waveforms, xli
from support.recordings import beats, millivolts, notes, open_bytes, read_all
from support.text_exports import described, start

ONE, TWO, CHEST = beats(600), beats(600, 1) * 2, -beats(600, 2)
LEADS = {"I": ONE, "II": TWO, "V1": CHEST}
CODED = {1: ONE, 2: TWO, 3: CHEST}
ALL = np.array([ONE, TWO, TWO - ONE, -(ONE + TWO) / 2, ONE - TWO / 2, TWO - ONE / 2, CHEST])
PACKED = b"".join(map(xli, LEADS.values()))

# The first table has one code, 1, which switches to the second. There 0 is zero, and 10 comes before 12 bits.
OWN_TABLES = struct.pack("<2H" + "BBBhI" + "H" + "BBBhI" * 2, 2, 1, 1, 1, 0, 2, 1, 2, 1, 1, 1, 0, 0, 2, 14, 1, 0, 1)


def own_code():
    position = iter(range(9999))
    return lambda value: "1" * (next(position) % 600 == 0) + (f"10{value & 0xFFF:012b}" if value else "0")


def with_reference_beat():
    beat = np.arange(30) % 7
    residual = {code: counts.copy() for code, counts in CODED.items()}
    for counts in residual.values():
        counts[95:111] -= 2 * beat[4:20]
    places = struct.pack("<3H" + "H3I" * 2, 300, 10, 2, 0, 96, 101, 111, 1, 200, 205, 215)
    return scp_bytes(residual, {4: places, 5: scp_waveforms([beat] * 3, nanovolts=10_000)}, flags=5)


FILES = {
    "MUSE": (muse_bytes(LEADS), 4.88),
    "Philips": (philips_bytes(PACKED, LEADS, 600), 5),
    "Philips, plain": (philips_bytes(np.array([*LEADS.values()], "<i2").tobytes(), LEADS, 600, "Uncompressed"), 5),
    "SCP": (scp_bytes(CODED), 5),
    "SCP, without its mark": (scp_bytes(CODED).replace(b"SCPECG", bytes(6)), 5),
    "SCP, plain": (scp_bytes(CODED, {2: None, 6: scp_waveforms(CODED.values(), None, 0)}), 5),
    "SCP, own tables": (scp_bytes(CODED, {2: OWN_TABLES, 6: scp_waveforms(CODED.values(), own_code(), 1)}), 5),
    "SCP, reference beat": (with_reference_beat(), 5),
}


@pytest.mark.parametrize("kind", FILES)
def test_the_rhythm_is_read_and_the_limb_leads_are_derived(tmp_path, kind):
    content, microvolts = FILES[kind]
    source = open_bytes(tmp_path, content, "r")
    assert described(source) == [(name, 100, 600) for name in TWELVE_LEADS[:7]]
    np.testing.assert_allclose(millivolts(source), ALL * microvolts / 1000)
    assert (start(source), source.recording.notes) == ((dt.date(2024, 3, 1), dt.time(9, 30)), ())
    assert patient_fields(str(tmp_path / "r")).get("id", "") == NAME.lower()
    assert NAME not in repr(source.recording)


def test_free_text_names_no_lead_and_a_wrong_checksum_is_noted(tmp_path):
    source = open_bytes(tmp_path, muse_bytes({NAME: ONE}).replace(b"<LeadDataCRC32>", b"<LeadDataCRC32>1"))
    assert (described(source), "checksum" in notes(source)) == ([("ECG1", 100, 600)], True)


REFUSED = {
    "no rhythm": muse_bytes(LEADS, kinds=["Median"]),
    "entities": muse_bytes(LEADS, '<!DOCTYPE RestingECG [<!ENTITY b "c">]>'),
    "as many samples": muse_bytes(LEADS).replace(b">600<", b">500<"),
    "limit of 5000 samples": philips_bytes(PACKED, LEADS, 6000),
    "stated length": philips_bytes(PACKED, LEADS, 500),
    "waveform is damaged": philips_bytes(struct.pack("<i", -8) + PACKED[4:], LEADS, 600),
    "another method": philips_bytes(PACKED, LEADS, 600, NAME),
    "bimodal": scp_bytes(CODED, {6: scp_waveforms(CODED.values(), bimodal=1)}),
    "no rhythm section": scp_bytes(CODED, {6: None}),
    "cut off": scp_bytes(CODED)[:-9],
    "damaged": scp_bytes(CODED)[:-99] + b"\xff" + scp_bytes(CODED)[-98:],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(tmp_path, monkeypatch, cause):
    monkeypatch.setattr(limits, "MAX_RESTING_SAMPLES", 5000)
    with pytest.raises(RecordingError, match=cause) as caught:
        open_bytes(tmp_path, REFUSED[cause], "r")
    assert NAME not in str(caught.value)


def by_name(path):
    source = open_recording(str(path))
    return dict(zip((lead.name for lead in source.recording.leads), millivolts(source), strict=True))


def test_a_real_scp_file_equals_the_same_ecg_in_aecg(data):
    scp, aecg = by_name(data / "containers/resting.scp"), by_name(data / "containers/resting_aecg.xml")
    assert tuple(scp) == TWELVE_LEADS
    np.testing.assert_allclose([*scp.values()], [aecg[name] for name in scp], atol=1e-9)


@pytest.mark.parametrize("name", ["philips-1.03.xml", "philips-1.04.xml"])
def test_real_philips_files_equal_sierraecgs_reading(data, name):
    source, leads = open_recording(path := str(data / "exports" / name)), sierraecg.read_file(path).leads
    assert described(source) == [(lead.label, 500, 5500) for lead in leads]
    np.testing.assert_array_equal([trace.counts for trace in read_all(source)], [lead.samples for lead in leads])


def test_a_real_muse_file_has_its_beats_where_muse_found_them(data):
    leads, text = by_name(path := data / "exports/muse.xml"), path.read_text("latin-1")
    written = re.findall(r"<WaveFormData>(.*?)<", text, re.DOTALL)[8:]
    stored = [np.frombuffer(base64.b64decode(each), "<i2") * 0.00488 for each in written]
    np.testing.assert_allclose([leads[name] for name in ("I", "II", *TWELVE_LEADS[6:])], stored)
    for at in (int(ms) // 2 for ms in re.findall(r"<Time>(\d+)<", text)):
        assert np.ptp(leads["V5"][at - 25 : at + 25]) > 0.7 * np.ptp(leads["V5"])
