"""Decide whether equal bytes show that two sources are one recording. In case of doubt, they do not."""

import hashlib
from dataclasses import replace

from holterqc.analysis.one_block import MARGIN_S, analyse_block
from holterqc.analysis.options import Options
from holterqc.measuring.blocks import plan_blocks
from holterqc.variables import SEGMENT_S, Grade
from holterqc_storage.errors import DecoderError, RecordingError
from holterqc_storage.logs import tolerating
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.recording import Source
from holterqc_storage.sources.content import Content, content_if_same
from holterqc_storage.sources.discovery import Found

_SEARCH_STEP_S = 600


def digest_of(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:32]


def try_to_open(path: str, reading: ReadOptions) -> Source | None:
    """Open a recording, or return None for a bad file. A fault that may be temporary is raised."""
    try:
        return open_recording(path, reading)
    except DecoderError:
        raise
    except RecordingError:
        return None


def content_if_continued(
    found: Found, earlier: Content, start: str | None, has_heartbeat: bool, reading: ReadOptions
) -> Content | None:
    """Return the file's content if it is the earlier recording, as it was or grown, and otherwise None.

    `start` is the digest of the earlier start, if that is known. Unless `has_heartbeat`, one is searched for.
    """
    content = content_if_same(found, earlier)
    if not content or (has_heartbeat and content.whole == earlier.whole):
        return content
    if not (source := try_to_open(found.path, reading)):
        return content if has_heartbeat else None
    if start not in (None, digest_of(source.recording.clock.local_text)):
        return None
    if has_heartbeat:
        return content
    seconds = float(source.recording.duration_s)
    if content.lasting != earlier.lasting:  # less a segment, since a header takes its share of the bytes
        seconds = seconds * sum((earlier.written or earlier).sizes) / sum(content.sizes) - SEGMENT_S
    return content if begins_with_a_heartbeat(source, int(seconds)) else None


def begins_with_a_heartbeat(source: Source, seconds: int) -> bool:
    """Tell whether any lead is readable within the first `seconds`. Later samples are not looked at."""
    leads = tuple(replace(lead, n_samples=lead.sample_at(seconds)) for lead in source.recording.leads)
    beginning = replace(source.recording, leads=leads)
    with tolerating("a file cannot be searched for a heartbeat", RecordingError):
        for block in plan_blocks(beginning, _SEARCH_STEP_S):
            traces = source.read(block.start_s - MARGIN_S, min(block.stop_s + MARGIN_S, seconds))
            if (analyse_block(beginning, block, traces, Options())["grade"] <= Grade.FAIR).any():
                return True
    return False
