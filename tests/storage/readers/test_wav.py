"""WAV files whose header gives a wrong length. All are synthetic."""

import gzip
import struct

import numpy as np
import pytest
import soundfile

from support.containers import saved, wav_bytes
from support.recordings import open_bytes, read_all
from support.text_exports import heartbeats

ECG = heartbeats(2501, 250).astype("i2")
WHOLE = wav_bytes(ECG, 250)


def read(tmp_path, content, name="r.wav"):
    source = open_bytes(tmp_path, content, name)
    return read_all(source)[-1].counts.tolist(), [note for note in source.recording.notes if "that it holds" in note]


@pytest.mark.parametrize("stated", [0, 500, 501, 2**31 - 1, 2**32 - 1])
def test_a_file_that_was_not_closed_is_read_whole_with_a_note(tmp_path, stated):
    content = WHOLE[:4] + struct.pack("<I", min(stated + 36, 2**32 - 1)) + WHOLE[8:40] + struct.pack("<I", stated)
    for arguments in [content + WHOLE[44:]], [gzip.compress(content + WHOLE[44:]), "r.wav.gz"]:
        counts, (note,) = read(tmp_path, *arguments)
        assert (counts, "not closed" in note, "10.004 s" in note) == (ECG.tolist(), True, True)


@pytest.mark.parametrize(("kind", "endian"), [("WAV", "LITTLE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")])
@pytest.mark.parametrize(("coding", "shift"), [("PCM_U8", 24), ("PCM_16", 16), ("PCM_24", 8), ("PCM_32", 0)])
def test_a_cut_file_keeps_its_whole_samples_with_a_note(tmp_path, kind, endian, coding, shift):
    counts = np.column_stack([-ECG, ECG]).astype("i4") // 16
    content = saved(soundfile.write, counts << shift, 250, coding, endian, kind)
    assert read(tmp_path, content) == (counts[:, 1].tolist(), [])
    kept, (note,) = read(tmp_path, content[: -(2 * (32 - shift) // 8 * 500 + 1)])
    assert (kept, "cut off" in note) == (counts[:2000, 1].tolist(), True)


@pytest.mark.parametrize(
    "after", [b"LIST\4\0\0\0INFO", b"id3 \2\0\0\0ab", b"ID3\3" + b"x" * 99, b"TAG" + b"x" * 125, bytes(4096)]
)
def test_chunks_tags_and_padding_are_no_samples(tmp_path, after):
    assert read(tmp_path, WHOLE + after) == (ECG.tolist(), [])
