"""What workers do for one recording. Everything is written into a staging folder, and may be written twice."""

import json
import uuid
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from numpy.typing import NDArray

from holterqc.analysis.one_block import MARGIN_S, analyse_block
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import QualityBuilder, with_activity
from holterqc.measuring.blocks import Block, plan_blocks
from holterqc_flows.archive.state import QUALITY, SIGNAL
from holterqc_flows.archive.summary.rows import figures_of
from holterqc_flows.archive.summary.shown import scales_of
from holterqc_flows.pages.recording import write_recording_outputs
from holterqc_storage import files
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.recording import Source, read_activity
from holterqc_storage.sources.content import Content, read_content
from holterqc_storage.sources.discovery import Found
from holterqc_storage.stores.inventory import Inventory, take_inventory
from holterqc_storage.stores.quality_store import write_quality
from holterqc_storage.stores.signal_store import BlockReceipt, SignalWriter, check_signal, open_signal

BlockOutput = tuple[BlockReceipt | None, dict[str, NDArray[Any]]]


@dataclass(frozen=True)
class StagingRequest:
    """Which recording to read, and what to write for it."""

    recording: str
    path: str
    """The recorder's file or, with `from_store`, the stored signal."""
    from_store: bool
    staging: str
    reading: ReadOptions
    keep_signal: bool
    options: Options | None
    """None to store the signal and no more."""


@dataclass(frozen=True)
class RecordingSummary:
    figures: dict[str, Any]
    """Its cells in summary.csv."""
    glance: dict[str, Any]
    """What the worklist shows of it besides."""


def check_access(sources: list[str], out: str, test_file: str) -> None:
    """Raises unless this worker reads the same sources and writes to the same output folder as the run."""
    for path in sources:
        if not files.exists(path):
            raise OSError(f"it cannot see {path}")
    if not files.exists(test_file):
        raise OSError(f"it cannot see the output folder {out}")
    try:
        files.write_bytes(f"{test_file}-{uuid.uuid4().hex}", b"written by a worker")
    except OSError as error:
        raise OSError(f"it cannot write to {out}: {error.strerror or error}") from None


def adopt_signal(folder: str) -> Inventory:
    """List a stored signal that is in no inventory. It is checked first, or damage would go on record as sound."""
    check_signal(files.join(folder, SIGNAL))
    return take_inventory(folder, SIGNAL)


def digest_source(found: Found | None) -> Content | None:
    return read_content(found) if found else None


def finish_after_digest(
    finish: Callable[[list[BlockOutput]], RecordingSummary | None], parts: list[Any]
) -> tuple[Content | None, RecordingSummary | None]:
    return parts.pop(0), finish(parts)


def open_source(request: StagingRequest) -> tuple[Source, SignalWriter | None, list[Block]]:
    if request.from_store:
        source, writer = open_signal(request.path), None
    else:
        source = open_recording(request.path, request.reading)
        writer = SignalWriter(files.join(request.staging, SIGNAL) if request.keep_signal else None, source.recording)
        writer.begin()
    return source, writer, plan_blocks(source.recording)


def process_block(source: Source, writer: SignalWriter | None, options: Options | None, block: Block) -> BlockOutput:
    traces = source.read(block.start_s - MARGIN_S, block.stop_s + MARGIN_S)
    activity = read_activity(source, block.start_s, block.stop_s)
    receipt = writer.write_block(block.start_s, traces, activity) if writer else None
    return receipt, with_activity(analyse_block(source.recording, block, traces, options), activity) if options else {}


def finish_recording(
    request: StagingRequest,
    source: Source,
    writer: SignalWriter | None,
    blocks: list[Block],
    outputs: list[BlockOutput],
) -> RecordingSummary | None:
    recording = writer.finish([receipt for receipt, _ in outputs if receipt]) if writer else source.recording
    if request.options is None:
        return None
    builder = QualityBuilder(recording, request.options)
    for block in reversed(blocks):
        builder.add(block, outputs.pop()[1])
    quality = builder.finish(source=source)
    del builder
    quality.attrs["settings"] = json.dumps(asdict(request.reading))
    quality.attrs["scales"] = scales_of(recording)
    write_quality(files.join(request.staging, QUALITY), quality)
    return RecordingSummary(
        figures_of(quality), write_recording_outputs(request.staging, request.recording, quality, source)
    )
