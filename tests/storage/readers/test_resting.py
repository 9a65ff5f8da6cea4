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
from support.containers import NAME, aecg_bytes, muse_bytes, philips_bytes, scp_bytes, scp_waveforms, sequence_set, xli
from support.recordings import beats, millivolts, notes, open_bytes, read_all
from support.text_exports import described, start

ONE, TWO, CHEST = beats(600), beats(600, 1) * 2, -beats(600, 2)
LEADS = {"I": ONE, "II": TWO, "V1": CHEST}
CODED = {1: ONE, 2: TWO, 3: CHEST}
ALL = np.array([ONE, TWO, TWO - ONE, -(ONE + TWO) / 2, ONE - TWO / 2, TWO - ONE / 2, CHEST])
PULSE = np.repeat([0, 200, 0], [20, 20, 10])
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
    "SCP, without checksums": (scp_bytes(CODED, checksums=0xFFFF), 5),
    "SCP, a damaged section unused": (scp_bytes(CODED, {5: b"unused"}).replace(b"unused", b"broken"), 5),
    "SCP, counted from 0": (scp_bytes(CODED, origin=0).replace(b"SCPECG", bytes(6)), 5),
    "MUSE, without types": (re.sub(rb"<WaveformType>\w+</WaveformType>", b"", muse_bytes(LEADS)), 4.88),
    "Philips, with its pulse": (philips_bytes(b"".join(xli(np.r_[v, PULSE]) for v in LEADS.values()), LEADS, 650), 5),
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


EMPTY = np.array([], int)
WITH_AN_EMPTY_LEAD = {
    "MUSE": muse_bytes(LEADS | {"V2": EMPTY}).replace(b"Total>0<", b"Total>600<"),
    "Philips": philips_bytes(PACKED + bytes(8), [*LEADS, "V2"], 600),
    "SCP": scp_bytes(CODED | {4: EMPTY}),
    "SCP, counted": scp_bytes(CODED | {4: ONE}, {6: scp_waveforms([*CODED.values(), EMPTY])}),
    "aECG": aecg_bytes(sequence_set(LEADS | {"V2": EMPTY})),
}


@pytest.mark.parametrize("kind", WITH_AN_EMPTY_LEAD)
def test_an_empty_lead_is_missing_and_the_others_are_read(tmp_path, kind):
    source = open_bytes(tmp_path, WITH_AN_EMPTY_LEAD[kind], "r")
    *_, chest, empty = read_all(source)
    assert (chest.counts.tolist(), empty.missing.tolist()) == (CHEST.tolist(), [True] * 600)
    assert "V2" in notes(source)


def test_a_philips_limb_lead_that_rests_on_an_empty_one_is_missing_too(tmp_path):
    packed = xli(ONE) + xli(TWO) + bytes(8) + xli(0 * ONE) * 3
    traces = read_all(open_bytes(tmp_path, philips_bytes(packed, TWELVE_LEADS[:6], 600), "r"))
    assert [trace.missing is not None for trace in traces] == [False, False, True, False, True, True]


def test_leads_beyond_the_twelve_keep_their_names(tmp_path):
    for content in scp_bytes({20: ONE, 19: TWO, 66: CHEST}), muse_bytes({"CM5": ONE, "CC5": TWO, "V8": CHEST}):
        assert [name for name, *_ in described(open_bytes(tmp_path, content, "r"))] == ["CM5", "CC5", "V8"]


def test_a_long_term_section_is_never_passed_over_in_silence(tmp_path):
    assert "section 12" in notes(open_bytes(tmp_path, scp_bytes(CODED, {12: b"samples"}), "r"))
    with pytest.raises(RecordingError, match="section 12") as caught:
        open_bytes(tmp_path, scp_bytes(CODED, {6: None, 12: b"samples"}), "r")
    assert caught.type is RecordingError


REFUSED = {
    "holds no samples": muse_bytes({"I": EMPTY, "II": EMPTY}),
    "damaged or": scp_bytes(CODED).replace(struct.pack("<H", 19999), b"\1\0"),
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


@pytest.mark.parametrize(("name", "stop"), [("philips-1.03.xml", 5264), ("philips-1.04.xml", 5300)])
def test_real_philips_files_equal_sierraecgs_reading_up_to_the_pulse(data, name, stop):
    source, leads = open_recording(path := str(data / "exports" / name)), sierraecg.read_file(path).leads
    assert described(source) == [(lead.label, 500, stop) for lead in leads]
    np.testing.assert_array_equal([trace.counts for trace in read_all(source)], [lead.samples[:stop] for lead in leads])
    assert {count for lead in leads for count in lead.samples[stop:]} == {0, 200}


def test_a_real_muse_file_has_its_beats_where_muse_found_them(data):
    leads, text = by_name(path := data / "exports/muse.xml"), path.read_text("latin-1")
    written = re.findall(r"<WaveFormData>(.*?)<", text, re.DOTALL)[8:]
    stored = [np.frombuffer(base64.b64decode(each), "<i2") * 0.00488 for each in written]
    np.testing.assert_allclose([leads[name] for name in ("I", "II", *TWELVE_LEADS[6:])], stored)
    for at in (int(ms) // 2 for ms in re.findall(r"<Time>(\d+)<", text)):
        assert np.ptp(leads["V5"][at - 25 : at + 25]) > 0.7 * np.ptp(leads["V5"])
