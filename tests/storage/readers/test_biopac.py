"""One real file, with channels at three rates, against bioread."""

import io
import struct
import zlib

import bioread
import numpy as np
import pytest

from holterqc_storage.errors import RecordingError
from holterqc_storage.readers.biopac import reader
from support.recordings import assert_blocks_join, millivolts, notes, open_bytes, read_all


@pytest.fixture
def content(data):
    return (data / "containers/physio.acq").read_bytes()


def compressed(content):
    """Synthetic: the same file, rewritten in the compressed layout that bioread describes."""
    parsed = bioread.reader.Reader.read(io.BytesIO(content))
    start, flag = parsed.data_start_offset, type(parsed.graph_header._struct).bCompressed.offset
    head = content[:flag] + b"\0\0\0\1" + content[flag + 4 : start]
    bioread.reader.Reader.read_headers(file := io.BytesIO(content))
    parts = [head, content[start + parsed.data_length : file.tell()], bytes(52)]
    for channel in parsed.datafile.channels:
        packed = zlib.compress(channel.raw_data.astype(channel.dtype.newbyteorder("<")).tobytes())
        parts += [struct.pack(">52xii", channel.data_length, len(packed)), packed]
    return b"".join(parts)


@pytest.mark.parametrize("rewrite", [bytes, compressed])
def test_counts_equal_bioreads(tmp_path, monkeypatch, content, rewrite):
    monkeypatch.setattr(reader, "_PIECE_BYTES", 50_000)
    channels = bioread.read(io.BytesIO(content := rewrite(content))).channels
    source = open_bytes(tmp_path, content, "r.acq")
    assert [(lead.name, lead.fs) for lead in source.recording.leads] == [("EKG - ERS100C", 1000)]
    np.testing.assert_allclose(millivolts(source)[0], channels[1].data)
    assert_blocks_join(source, 7)

    fast = [(str(k), channel) for k, channel in enumerate(channels, 1) if channel.samples_per_second >= 50]
    for position, channel in fast:
        (trace,) = read_all(open_bytes(tmp_path, content, "r.acq", leads=(position,)))
        np.testing.assert_array_equal(trace.counts, channel.raw_data)
    assert len(fast) == 3


def test_a_cut_file_keeps_its_samples_and_a_cut_header_fails(tmp_path, content):
    (whole,) = read_all(open_bytes(tmp_path, content, "r.acq"))
    source = open_bytes(tmp_path, content[: len(content) // 2], "r.acq")
    (half,) = read_all(source)
    assert ("cut off" in notes(source), len(half.counts) > 25_000) == (True, True)
    np.testing.assert_array_equal(half.counts, whole.counts[: len(half.counts)])
    with pytest.raises(RecordingError, match="damaged or cut off"):
        open_bytes(tmp_path, content[:900], "r.acq")
