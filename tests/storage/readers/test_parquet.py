import datetime as dt

import numpy as np
import pandas as pd
import pytest

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.readers.parquet import reader
from holterqc_storage.sources.discovery import search
from support.containers import NAME
from support.recordings import assert_blocks_join, beats, millivolts

COUNTS = 5 * beats(3000)
MILLISECONDS = 4 * np.arange(3000) + 2000 * (np.arange(3000) >= 1000)
ELAPSED = pd.to_timedelta(MILLISECONDS, "ms")
START = pd.Timestamp("2024-03-01 09:30:00", tz="Europe/Prague")
TIMES = {
    "stamps": pd.Index((START + ELAPSED).as_unit("ns")),
    "naive stamps": pd.Index((START.tz_localize(None) + ELAPSED).as_unit("ms"), name="timestamp"),
    "durations": pd.Index(ELAPSED),
    "numbers": pd.Index(MILLISECONDS, name="time_ms"),
}


@pytest.mark.parametrize("kind", TIMES)
def test_rate_gaps_and_nulls(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(reader, "_BATCH_ROWS", 300)
    table = pd.DataFrame({"who": NAME, "ECG (uV)": pd.array(COUNTS, "Int16"), "acc_x": 0.5}, TIMES[kind])
    table.iloc[7, 1] = None
    table.to_parquet(tmp_path / "r.parquet", row_group_size=700)
    source = open_recording(str(tmp_path / "r.parquet"))
    expected = np.r_[COUNTS[:1000], np.full(500, np.nan), COUNTS[1000:]] / 1000
    expected[7] = np.nan
    np.testing.assert_allclose(millivolts(source), [expected])
    assert (source.recording.leads[0].fs, NAME in repr(source)) == (250, False)
    assert source.recording.start_time == (dt.time(9, 30) if "stamps" in kind else None)
    assert_blocks_join(source, 3)


def test_without_time_the_rate_must_be_given_and_other_tables_are_counted(tmp_path):
    pd.DataFrame({"II": COUNTS / 1000}).to_parquet(path := tmp_path / "r.parquet")
    pd.DataFrame({"file": ["a"] * 300, "age": range(300, 0, -1), "ecg": [0, 1, 2] * 100}).to_parquet(tmp_path / "m")
    (tmp_path / "cut.parquet").write_bytes(path.read_bytes()[:-20])
    found = search([str(tmp_path)])
    assert ([each.path for each in found.recordings][1:], sum(found.unread.values())) == ([str(path)], 1)
    for name, cause in {"r.parquet": "--fs", "cut.parquet": "damaged"}.items():
        with pytest.raises(RecordingError, match=cause):
            open_recording(str(tmp_path / name))
    np.testing.assert_array_equal(millivolts(open_recording(str(path), ReadOptions(fs=250))), [COUNTS / 1000])
