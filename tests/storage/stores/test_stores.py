import asyncio
import datetime as dt
import json
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
import zarr

from holterqc_storage import files, limits
from holterqc_storage.errors import StoreError
from holterqc_storage.recording import BLOCK_S, Calibration, Lead, Recording, Trace
from holterqc_storage.stores.quality_store import open_quality, write_quality
from holterqc_storage.stores.signal_store import MARGIN_S, SignalWriter, open_signal
from support.recordings import TraceSource, assert_blocks_join, assert_same_traces, read_all, store

CALIBRATION = Calibration(0.005, -1.5, (-32768, 32767), 3)


def synthetic(rates, duration_s, dtype="int16", gap_s=None, calibrations=(CALIBRATION,)):
    rng = np.random.default_rng(0)
    leads, traces = [], []
    for position, fs in enumerate(map(Fraction, rates)):
        n_samples = int(duration_s * fs)
        counts = rng.integers(-32768, -32700, n_samples).astype(dtype)
        times = np.arange(n_samples) / float(fs)
        missing = (times >= gap_s[0]) & (times < gap_s[1]) if gap_s and position == 0 else None
        leads.append(Lead(f"µ{position}", fs, n_samples, calibrations))
        traces.append(Trace(0, counts / 3 if dtype == "float64" else counts, missing))
    return TraceSource(Recording("EDF", tuple(leads), dt.date(2704, 5, 4), dt.time(1, 2, 3, 4), ("A note.",)), traces)


@pytest.mark.parametrize(
    ("rates", "duration_s", "dtype"),
    [
        ([50, 50], 2 * BLOCK_S, "int16"),
        ([50], Fraction(1, 50), "int16"),
        ([50, 60, 50], BLOCK_S + 7, "int32"),
        (["50.0001"], 3 * BLOCK_S, "int16"),
        (["50.0002", "62.4725"], 3 * BLOCK_S + Fraction(1, 100), "float64"),
    ],
)
def test_the_signal_comes_back_as_it_went_in(tmp_path, rates, duration_s, dtype):
    source = synthetic(rates, duration_s, dtype, gap_s=(BLOCK_S - 20, BLOCK_S + 5))
    assert store(tmp_path / "s.zarr", source) == source.recording
    stored = pickle.loads(pickle.dumps(open_signal(str(tmp_path / "s.zarr"))))
    assert stored.recording == source.recording
    assert_same_traces(read_all(stored), read_all(source))
    assert read_all(stored)[0].counts.dtype == dtype
    assert_blocks_join(stored, 1801)
    np.testing.assert_array_equal(zarr.open_group(tmp_path / "s.zarr", mode="r")["counts"][0], source.traces[0].counts)


def test_chunks_never_drift_beyond_the_margin():
    assert limits.MAX_DURATION_S / BLOCK_S / 2 / limits.MIN_RATE_HZ < MARGIN_S


@pytest.mark.parametrize("consolidated", [None, True, False])
def test_plain_xarray_gives_unmasked_integers_and_what_it_takes_to_scale_them(tmp_path, consolidated):
    source = synthetic([50, 100, 50], BLOCK_S + 10, gap_s=(BLOCK_S - 1, BLOCK_S + 1))
    store(tmp_path / "s.zarr", source)
    signal = xr.open_zarr(tmp_path / "s.zarr", consolidated=consolidated)
    assert (signal.counts.dims, signal.counts.dtype, signal.counts.fs) == (("lead", "sample"), np.int16, 50)
    np.testing.assert_array_equal(signal.counts.sel(lead="µ2"), source.traces[2].counts)
    np.testing.assert_array_equal(signal.counts_2.sel(lead_2="µ1"), source.traces[1].counts)
    described = [signal[name].values.tolist() for name in ("gain", "offset", "adc_min", "adc_max", "calibrated")]
    assert described == [[value] * 2 for value in (0.005, -1.5, -32768, 32767, True)]
    assert signal.gaps.values.tolist() == [[0, 50 * (BLOCK_S - 1), 50 * (BLOCK_S + 1)]]


def test_a_changing_calibration_is_kept_and_not_passed_off_as_one_gain(tmp_path):
    source = synthetic([50], 10, calibrations=(CALIBRATION, Calibration(0.01, 0, (-32699, 0), first_sample=400)))
    assert "100 samples outside" in store(tmp_path / "s.zarr", source).notes[1]
    assert open_signal(str(tmp_path / "s.zarr")).recording.leads == source.recording.leads
    assert np.isnan(xr.open_zarr(tmp_path / "s.zarr").gain).all()
    assert store(None, source) == open_signal(str(tmp_path / "s.zarr")).recording


def test_blocks_may_come_in_any_order_and_twice_but_none_may_lack(tmp_path):
    path, source = str(tmp_path / "s.zarr"), synthetic([50], BLOCK_S + 10, gap_s=(1, 2))
    store(path, synthetic([60, 70], 5))
    writer = pickle.loads(pickle.dumps(SignalWriter(path, source.recording)))
    writer.begin()
    receipts = [writer.copy_block(source, BLOCK_S)]
    with pytest.raises(StoreError, match="1 of 2 blocks"):
        writer.finish(receipts)
    with pytest.raises(StoreError, match="unfinished"):
        open_signal(path)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(path)
    writer.finish([*receipts, writer.copy_block(source, 0), writer.copy_block(source, 0)])
    assert_same_traces(read_all(open_signal(path)), read_all(source))
    assert not (tmp_path / "s.zarr" / "counts_2").exists()


def test_a_lost_or_damaged_chunk_never_reads_as_signal(tmp_path):
    store(tmp_path / "s.zarr", synthetic([50], BLOCK_S + 10))
    stored, chunk = open_signal(str(tmp_path / "s.zarr")), tmp_path / "s.zarr" / "counts" / "c.0.1"
    content = chunk.read_bytes()
    for damaged in (b"", bytes(4), content[:-9], content[:50] + bytes([content[50] ^ 1]) + content[51:]):
        chunk.write_bytes(damaged)
        with pytest.raises(StoreError, match=r"counts/c\.0\.1 fails its checksum"):
            read_all(stored)
    chunk.write_bytes((tmp_path / "s.zarr" / "gain" / "c.0").read_bytes())
    with pytest.raises(StoreError, match=r"counts/c\.0\.1 has the wrong size"):
        read_all(stored)
    chunk.unlink()
    with pytest.raises(StoreError, match=r"c\.0\.1 is missing"):
        read_all(stored)
    with pytest.raises(StoreError, match=r"c\.0\.1 is missing"):
        open_signal(str(tmp_path / "s.zarr"))


def test_a_flat_signal_is_stored_like_any_other(tmp_path):
    source = synthetic([50], BLOCK_S + 10)
    source.traces[0].counts[:] = 0
    store(tmp_path / "s.zarr", source)
    assert_same_traces(read_all(open_signal(str(tmp_path / "s.zarr"))), read_all(source))


def test_the_layout_of_the_counts_is_the_documented_one(tmp_path):
    store(tmp_path / "s.zarr", synthetic([50, 50], BLOCK_S + 10))
    folder = tmp_path / "s.zarr" / "counts"
    assert sorted(path.name for path in folder.iterdir()) == ["c.0.0", "c.0.1", "zarr.json"]
    metadata = json.loads((folder / "zarr.json").read_text())
    blosc = {"cname": "zstd", "clevel": 1, "shuffle": "bitshuffle", "typesize": 2, "blocksize": 2**20}
    assert metadata["codecs"] == [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": blosc},
        {"name": "crc32c"},
    ]
    assert metadata["chunk_grid"]["configuration"]["chunk_shape"] == [2, 50 * BLOCK_S]
    # Blosc's own header: told of single bytes, it would shuffle the wrong bits and compress far worse.
    assert (folder / "c.0.0").read_bytes()[3] == 2


def test_threads_may_write_and_read_blocks_at_once(tmp_path):
    path, source = str(tmp_path / "s.zarr"), synthetic([50, 60], 4 * BLOCK_S + 10)
    writer = SignalWriter(path, source.recording)
    writer.begin()
    starts = [*writer.block_starts] * 2
    with ThreadPoolExecutor(4) as pool:
        writer.finish(pool.map(lambda start: writer.copy_block(source, start), starts))
        stored = open_signal(path)
        blocks = pool.map(lambda start: stored.read(start - 5, start + BLOCK_S), starts)
        for start, traces in zip(starts, blocks, strict=True):
            assert_same_traces(traces, source.read(start - 5, start + BLOCK_S))


def test_one_reader_works_on_one_chunk_at_a_time(tmp_path, monkeypatch):
    store(tmp_path / "s.zarr", synthetic([50], 3 * BLOCK_S))
    stored, read_bytes, busy, alone = open_signal(str(tmp_path / "s.zarr")), files.read_bytes, threading.Lock(), []

    def slow_read(path):
        alone.append(not busy.locked())
        with busy:
            time.sleep(0.02)
            return read_bytes(path)

    monkeypatch.setattr(files, "read_bytes", slow_read)
    read_all(stored)
    assert alone == [True] * 3


def quality(n_minutes=0):
    segment = np.arange(5)
    return xr.Dataset(
        {
            "grade": (("segment", "lead"), np.arange(10, dtype="int8").reshape(2, 5).T % 4, {"flag_values": [0, 1]}),
            "reasons": ("segment", segment.astype("uint16")),
            "noise": ("segment", np.array([0, np.nan, 1, np.inf, 0.5], "float32"), {"units": "1"}),
            "acceptable": ("segment", segment > 2),
            "saturation": (("minute", "lead"), np.zeros((n_minutes, 2), "float32")),
            "beat_s": ("beat", np.arange(70 * n_minutes) * 0.85),
            "episode_kind": ("episode", np.array(["noise"] * n_minutes, str)),
            "never_measured": ("segment", np.full(5, np.nan)),
            "never_true": ("segment", np.zeros(5, bool)),
            "scalar": ((), 2.5),
        },
        {
            "lead": ["aVR", "µ (2)"],
            "segment": segment,
            "minute": np.arange(n_minutes),
            "elapsed_s": ("segment", segment * 10.0, {"units": "s"}),
            "time": ("segment", np.datetime64("2704-05-04T10:44:18.529", "us") + segment * np.timedelta64(10, "s")),
        },
        {"f1": np.nan, "notes": ["é"], "dead_leads": [], "features": {"a": 1.5}, "n_leads": np.int64(2)},
    )


@pytest.mark.parametrize("n_minutes", [0, 3])
def test_quality_reads_back_here_and_in_plain_xarray(tmp_path, n_minutes):
    path, dataset = str(tmp_path / "q.zarr"), quality(n_minutes)
    write_quality(path, dataset.assign(stale=dataset.noise))
    write_quality(path, dataset)
    plain = xr.open_zarr(path, consolidated=False).load()
    del plain.attrs["holterqc_store"]
    for loaded in (open_quality(path), plain):
        xr.testing.assert_identical(loaded, dataset)
        numbers = [name for name in dataset.variables if dataset[name].dtype.kind != "U"]
        assert [loaded[name].dtype for name in numbers] == [dataset[name].dtype for name in numbers]
    assert list(open_quality(path).dtypes.items()) == list(dataset.dtypes.items())
    xr.testing.assert_identical(open_quality(path, ["grade", "other"]), dataset.drop_vars(set(dataset) - {"grade"}))


def test_each_key_is_written_once_and_the_mark_last_at_one_stroke(tmp_path, monkeypatch):
    written, write_bytes = [], files.write_bytes

    def recorded(path, *parts, atomic=True):
        written.append((path, atomic))
        write_bytes(path, *parts, atomic=atomic)

    monkeypatch.setattr(files, "write_bytes", recorded)
    write_quality(str(tmp_path / "q.zarr"), quality(3))
    assert written[-1] == (str(tmp_path / "q.zarr" / "zarr.json"), True)
    assert sorted(path for path, _ in written) == sorted(str(path) for path in tmp_path.rglob("*") if path.is_file())


def test_the_stores_work_under_a_running_event_loop_as_in_a_notebook(tmp_path):
    async def round_trip():
        write_quality(str(tmp_path / "q.zarr"), quality())
        return open_quality(str(tmp_path / "q.zarr"))

    xr.testing.assert_identical(asyncio.run(round_trip()), quality())


@pytest.mark.parametrize("key", ["grade/c.0.0", "lead/c.0", "segment/c.0", "time/c.0", "scalar/c"])
def test_a_damaged_or_lost_variable_is_named(tmp_path, key):
    path, chunk = str(tmp_path / "q.zarr"), tmp_path / "q.zarr" / key
    write_quality(path, quality())
    chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(StoreError, match=f"{key} fails its checksum"):
        open_quality(path)
    chunk.unlink()
    with pytest.raises(StoreError, match=f"{key} is missing"):
        open_quality(path)


def test_stores_that_cannot_be_trusted_are_refused(tmp_path):
    path, mark = str(tmp_path / "q.zarr"), tmp_path / "q.zarr" / "zarr.json"
    with pytest.raises(StoreError, match="does not exist"):
        open_quality(path)
    write_quality(path, quality())
    with pytest.raises(StoreError, match="not a signal store"):
        open_signal(path)
    group = json.loads(mark.read_text())
    group["consolidated_metadata"]["metadata"]["grade"]["codecs"] = [{"name": "unknown"}]
    mark.write_text(json.dumps(group))
    with pytest.raises(StoreError, match="damaged"):
        open_quality(path)
    group["attributes"]["holterqc_store"]["format_version"] += 1
    for content, cause in [(json.dumps(group), "upgrade holterqc"), ("", "damaged"), ("[]", "damaged")]:
        mark.write_text(content)
        with pytest.raises(StoreError, match=cause):
            open_quality(path)
    mark.unlink()
    with pytest.raises(StoreError, match="unfinished"):
        open_quality(path)
