import datetime as dt
import re

import numpy as np
import pytest

from holterqc_storage import limits
from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import open_recording
from support.containers import NAME, aecg_bytes, sequence_set
from support.recordings import beats, millivolts, notes, open_bytes, read_all
from support.text_exports import described, gaps

COUNTS = beats(500)
SET = sequence_set({"II": COUNTS})


@pytest.mark.parametrize("head", ["20240301093007.000", 7])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_sets_keep_their_place_in_time(tmp_path, head, encoding):
    content = aecg_bytes(sequence_set({"II": COUNTS, "AVF": -COUNTS}), sequence_set({"II": COUNTS}, head))
    source = open_bytes(tmp_path, content.decode().encode(encoding), "r.xml")
    assert [(lead.name, lead.fs) for lead in source.recording.leads] == [("II", 100), ("aVF", 100)]
    assert source.recording.start_time == dt.time(9, 30)
    values, gap = COUNTS * 0.005, np.full(200, np.nan)
    expected = [np.r_[values, gap, values], np.r_[-values, gap, np.nan * values]]
    np.testing.assert_allclose(millivolts(source), np.add(expected, 0.1))


def test_sets_keep_their_order_across_a_change_of_clocks(tmp_path):
    sets = sequence_set({"II": -COUNTS}, "20241027020000+0100"), sequence_set({"II": COUNTS}, "20241027025955+0200")
    source = open_bytes(tmp_path, aecg_bytes(*sets), "r.xml")
    assert read_all(source)[0].counts.tolist() == [*COUNTS, *-COUNTS]
    assert (source.recording.start_time, source.recording.notes) == (dt.time(2, 59, 55), ())


@pytest.mark.parametrize("zone", ["+0000", "Z"])
def test_a_start_in_utc_is_noted(tmp_path, zone):
    assert "UTC" in notes(open_bytes(tmp_path, aecg_bytes(sequence_set({"II": COUNTS}, f"20240301093000{zone}"))))


@pytest.mark.parametrize(
    ("step", "fs"), [("0.002778", 360), ("0.00195", 512), ("0.00769231", 130), ("0.003", 1000 / 3)]
)
def test_a_rounded_increment_splits_no_lead(tmp_path, step, fs):
    sets = [sequence_set({"II": beats(round(30 * fs))}, head, f'value="{step}" unit="s"') for head in (0, 30)]
    source = open_bytes(tmp_path, aecg_bytes(*sets))
    assert (described(source), gaps(source)) == ([("II", pytest.approx(fs), round(60 * fs))], [])


REFUSED = {
    "entities": aecg_bytes(SET, prolog='<!DOCTYPE a [<!ENTITY b "cc"><!ENTITY d "&b;&b;">]>'),
    "document type": aecg_bytes(SET, prolog='<!DOCTYPE a SYSTEM "absent.dtd">'),
    "nested deeper": aecg_bytes("<a>" * 101 + "</a>" * 101),
    "limit of 999 elements": aecg_bytes("<a/>" * 1000),
    "over the limit": aecg_bytes(SET, " " * 2**20),
    "cut off": aecg_bytes(SET)[:-99],
    "whole numbers": aecg_bytes(sequence_set({"II": [1, "2-3", 4]})),
    "not all whole": aecg_bytes(sequence_set({"II": [1, 2.5, NAME]})),
    "no digits": aecg_bytes(sequence_set({"II": []})),
    "not a number": aecg_bytes(sequence_set({"II": COUNTS}, step=f'value="{NAME}"')),
    "no rhythm": aecg_bytes(SET).replace(b"RHYTHM", b"REPRESENTATIVE_BEAT"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_quote_nothing(tmp_path, monkeypatch, cause):
    monkeypatch.setattr(limits, "MAX_XML_ELEMENTS", 999)
    monkeypatch.setattr(limits, "MAX_XML_BYTES", 2**20)
    with pytest.raises(RecordingError, match=cause) as caught:
        open_bytes(tmp_path, REFUSED[cause], "r.xml")
    assert NAME not in str(caught.value)


def test_a_real_file_gives_its_rhythm_and_not_its_average_beat(data):
    source = open_recording(str(path := data / "containers/resting_aecg.xml"))
    written = re.findall(r"<digits>(.*?)</digits>", path.read_text(), re.DOTALL)
    assert len(written) == 24
    assert [trace.counts.tolist() for trace in read_all(source)] == [[*map(int, w.split())] for w in written[:12]]
    leads = dict(zip((lead.name for lead in source.recording.leads), millivolts(source), strict=True))
    np.testing.assert_allclose(leads["II"], leads["I"] + leads["III"], atol=1e-9)
