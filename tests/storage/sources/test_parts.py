import datetime as dt
import zlib
from fractions import Fraction

import numpy as np
import pytest

from holterqc_storage.clock import Clock
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import open_recording, patient_fields
from holterqc_storage.recording import Calibration, Lead, Recording
from holterqc_storage.sources.parts import PartFile, join_parts
from support.archives import edf_bytes, put
from support.scripted import DAY, LoopSource
from support.wfdb_records import FS, clock, ecg, put_parts, put_record


def join(folder, *bad):
    paths = [*folder.glob("*.hea"), *folder.glob("*.edf")]
    parts = [PartFile(path.name, open_recording(str(path)), patient=patient_fields(str(path))) for path in paths]
    return join_parts([*parts, *(PartFile(name, fault=RecordingError(f"{name}: cut off")) for name in bad)])[0]


def millivolts(source, step_s=7):
    """(sample, lead), read in pieces that straddle the seams."""
    leads, starts = source.recording.leads, range(0, int(source.recording.duration_s) + 1, step_s)

    def piece(start_s):
        traces = source.read(start_s, start_s + step_s)
        return [
            lead.scaled(t, *lead.sample_range(start_s, start_s + step_s)) for lead, t in zip(leads, traces, strict=True)
        ]

    return np.concatenate([*map(piece, starts)], axis=1).T


@pytest.mark.parametrize(
    ("spans", "clocks"),
    [
        ([(120, 180), (0, 60), (60, 120)], True),
        ([(0, 50.4), (50.4, 101.9), (101.9, 180)], True),
        ([(0, 70), (60, 130), (65, 80), (110.6, 180)], True),
        ([(15 * k, 15 * k + 15) for k in range(12)], False),
        ([(0, 90), (90, 180), (0, 90)], False),
    ],
    ids=["by start", "clocks in whole seconds", "overlaps", "by natural name order", "a copy without clocks"],
)
def test_parts_give_the_samples_of_the_whole(tmp_path, spans, clocks):
    source = join(put_parts(tmp_path, ecg(), *spans, clocks=clocks))
    np.testing.assert_allclose(millivolts(source), ecg() / 200)
    assert any("order of their names" in note for note in source.recording.notes) != clocks


@pytest.mark.parametrize(("clocks", "bad"), [(True, ()), (True, ("part2.hea",)), (False, ()), (False, ("part2.hea",))])
def test_a_bad_or_missing_part_is_a_named_gap_in_its_place(tmp_path, clocks, bad):
    source = join(put_parts(tmp_path, ecg(), (0, 60), None, (120, 180), clocks=clocks), *bad)
    expected = ecg() / 200
    expected[60 * FS : 120 * FS] = np.nan
    np.testing.assert_allclose(millivolts(source), expected)
    notes = " ".join(source.recording.notes)
    assert "between part1.hea and part3.hea" in notes
    assert ("part2.hea: cut off" in notes) == bool(bad)


def test_each_part_keeps_its_gain_and_leads_go_by_name(tmp_path):
    put_record(tmp_path / "a", ecg()[: 60 * FS], start=clock(0))
    put_record(tmp_path / "b", 2 * ecg()[60 * FS :, ::-1], start=clock(60), gain=400, leads=("V5", "II"))
    np.testing.assert_allclose(millivolts(join(tmp_path)), ecg() / 200)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"start": clock(170)}, "a.hea and b.hea overlap by 10 s, with other samples"),
        ({"start": clock(0)}, "overlap by 3 min"),
        ({"start": clock(5 * 86_400)}, "a.hea and b.hea lie 5.0 days apart"),
        ({"start": clock(180), "fs": 256}, "a.hea has 250 Hz, and b.hea 256 Hz"),
        ({"start": clock(180), "leads": ("II", "V1")}, "a.hea has the leads II, V5, and b.hea II, V1"),
    ],
)
def test_what_may_be_two_patients_is_refused_by_name(tmp_path, header, cause):
    put_record(tmp_path / "a", ecg(), start=clock(0))
    put_record(tmp_path / "b", ecg(seed=1), **header)
    with pytest.raises(RecordingError, match=cause):
        join(tmp_path)


def test_different_patient_ids_are_refused_and_not_told(tmp_path):
    for name, code, time in (("a", b"MRN-1", b"09.30.00"), ("b", b"MRN-2", b"09.31.00")):
        content = bytearray(edf_bytes())
        content[8:88], content[176:184] = (code + b" F X Zygmunt").ljust(80), time
        put(tmp_path / f"{name}.edf", content)
    with pytest.raises(RecordingError, match=r"the headers of a\.edf and b\.edf give different patients$"):
        join(tmp_path)


def part(name, seconds, start, fs=50):
    """Each has other samples than any other."""
    lead = Lead("II", Fraction(fs), round(seconds * fs), (Calibration(0.005),))
    counts = np.random.default_rng(zlib.crc32(name.encode())).integers(-200, 200, 997).astype("<i2")
    return PartFile(name, LoopSource(Recording("made", (lead,)).with_clock(Clock.from_text(start)), counts))


def after(seconds):
    return (dt.datetime(2025, 3, 3, 9) + dt.timedelta(seconds=seconds)).isoformat()


def test_a_skipped_number_is_a_missing_day_where_parts_have_a_time_and_no_date():
    whole, placed = join_parts([part(name, DAY, "09:00:00") for name in ("day1", "day3")])
    assert (placed["day3"].offset_s, whole.recording.notes[-1]) == (
        2 * DAY,
        "There is a gap of 24 h between day1 and day3.",
    )


def test_short_seams_do_not_add_up():
    _, placed = join_parts([part(f"{k}", 60, after(int(60.9 * k))) for k in range(151)])
    assert max(abs(placed[f"{k}"].offset_s - int(60.9 * k)) for k in range(151)) < 1


def test_parts_are_ordered_by_their_offsets_from_utc():
    whole, placed = join_parts([part("a", 30, "2025-10-26T02:00:00+01:00"), part("b", 30, "2025-10-26T02:59:30+02:00")])
    assert (placed["a"].span_s, whole.recording.clock.text) == ([30, 60], "2025-10-26T02:59:30+02:00")
    assert "offsets from UTC differ" in whole.recording.notes[0]


def test_a_fast_sample_clock_loses_no_sample():
    whole, _ = join_parts([part(f"{k}", 300, after(299 * k)) for k in range(3)])
    assert (whole.recording.duration_s, "times are up to 2 s late" in whole.recording.notes[0]) == (900, True)


def test_rates_from_time_stamps_may_differ_a_little():
    whole, _ = join_parts([part("a", 600, after(0), 130), part("b", 600, after(600), Fraction("130.2"))])
    assert whole.recording.leads[0].n_samples == 600 * 130 + 600 * Fraction("130.2")
    assert whole.recording.notes == ("The parts have 130 to 130.2 Hz, and all are taken at 130 Hz.",)
