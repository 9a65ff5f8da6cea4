"""Workers run these tasks for one recording, and write everything into a staging folder.

Dask repeats the task of a worker that is cut off, and that worker may write on. A block may be written twice, since its
chunks appear at one stroke. The first and last steps clear and fill folders, so they run once in a staging folder.
"""

import json
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from holterqc.analysis import kept_blocks
from holterqc.analysis.kept_blocks import Signature
from holterqc.analysis.one_block import MARGIN_S, Arrays, analyse_block
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import QualityBuilder, with_activity
from holterqc.measuring.blocks import Block, plan_blocks
from holterqc.summarising.diary import describe_clock, place_rows
from holterqc.summarising.patient_events import unplaced_variables
from holterqc.summarising.protocol import Requirement, by_whole_day
from holterqc.summarising.timeline import Timeline
from holterqc_flows.archive.faults import RepeatedTaskError
from holterqc_flows.archive.identity.samples import Samples, describe_part, open_samples
from holterqc_flows.archive.state import QUALITY, SIGNAL, Part, State, reading_of
from holterqc_flows.archive.summary.planned_hours import period_of
from holterqc_flows.archive.summary.rows import figures_of
from holterqc_flows.pages.recording import glance_of, write_recording_outputs
from holterqc_storage import files
from holterqc_storage.readers import ReadOptions
from holterqc_storage.recording import BLOCK_S, Event, Source, read_activity, read_events
from holterqc_storage.sources.content import Content, read_content
from holterqc_storage.sources.discovery import Found
from holterqc_storage.stores.inventory import Inventory, take_inventory
from holterqc_storage.stores.quality_store import write_quality
from holterqc_storage.stores.signal_store import BlockReceipt, SignalWriter, check_signal, open_signal, scales_of


@dataclass(frozen=True)
class StagingRequest:
    """A request says which recording to read, and what to write for it."""

    state: State
    at_hand: Collection[str]
    """The files of the sources with these keys can be read."""
    from_store: bool
    staging: str
    reading: ReadOptions
    keep_signal: bool
    options: Options | None
    """With None, the signal is stored and not analysed."""
    summary_only: bool = False
    undigested: Mapping[str, Found] = field(default_factory=dict)
    """The content of these sources is not known yet."""
    listed: Inventory = field(default_factory=dict)
    """This lists the earlier result's files if its blocks are reused.

    They keep their checksums, so damage still shows.
    """
    folder: str = ""
    """This folder has the recording's earlier result and signal."""
    parts_before: Sequence[Part] = ()
    """These are the parts of the earlier result, if its blocks are reused."""
    time_zone: str = ""
    requirement: Requirement = field(default_factory=Requirement)


@dataclass(frozen=True)
class OpenSource:
    source: Source
    writer: SignalWriter
    """The writer has no path if no signal is to be stored."""
    parts: list[Part]
    patient: dict[str, int]
    folder: str
    dtypes: Sequence[str]


class BlockOutput(NamedTuple):
    signature: Signature
    events: list[Event]
    made: tuple[BlockReceipt, Arrays] | None
    """This is None if the block is taken from the earlier result."""


@dataclass(frozen=True)
class RecordingSummary:
    figures: dict[str, Any]
    """These are the recording's cells in summary.csv."""
    glance: dict[str, Any]
    """The worklist shows these values beside the cells."""
    parts_with_a_heartbeat: Sequence[str] = ()
    """These are the keys of the parts in which a heartbeat was found."""
    reused: Sequence[str] = ()
    """These staged files are shared with the earlier result."""


@dataclass(frozen=True)
class Staged:
    parts: list[Part]
    patient: dict[str, int]
    contents: dict[str, Content | None]
    summary: RecordingSummary | None
    inventory: Inventory


@dataclass(frozen=True)
class Divided:
    """The work on a long recording is divided into tasks, and a last step that joins their outputs."""

    tasks: list[Callable[[], Any]]
    finish: Callable[[list[Any]], Staged]


def check_access(sources: list[str], out: str, test_file: str) -> None:
    """Raise OSError unless this worker sees the same sources as the run, and can write to the same output folder."""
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


def begin_recording(request: StagingRequest) -> Staged | Divided:
    """Open a recording and divide its work into tasks.

    A recording of one block is done at once, since handing its steps to and fro would cost as much as they do.
    """
    _claim(request, "begin")
    opened = open_source(request)
    earlier = dict(enumerate(kept_blocks.read_signatures(request.folder))) if request.parts_before else {}
    then, now = ([(p.lineage or p.version, p.span_s) for p in parts] for parts in (request.parts_before, opened.parts))
    # The digest is taken beside the blocks, so that the two mostly share one read from the disk.
    tasks: list[Callable[[], Any]] = [partial(_digest_sources, request.undigested)]
    for position, block in enumerate(blocks := plan_blocks(opened.source.recording)):
        has_same_files = kept_blocks.files_in_reach(block, then) == kept_blocks.files_in_reach(block, now)
        tasks.append(partial(process_block, opened, request.options, block, earlier.get(position), has_same_files))
    if len(blocks) == 1:
        return _finish(request, opened, [task() for task in tasks])
    return Divided(tasks, partial(_finish_once, request, opened))


def _claim(request: StagingRequest, step: str) -> None:
    if request.keep_signal or not request.summary_only:
        try:
            files.create_once(files.join(request.staging, step + files.PARTIAL_SUFFIX))
        except FileExistsError:
            raise RepeatedTaskError("several workers died while they worked on it, or were cut off") from None


def _digest_sources(found: Mapping[str, Found]) -> dict[str, Content | None]:
    return {key: read_content(each) for key, each in found.items()}


def _finish_once(request: StagingRequest, opened: OpenSource, outputs: list[Any]) -> Staged:
    _claim(request, "finish")
    return _finish(request, opened, outputs)


def _finish(request: StagingRequest, opened: OpenSource, outputs: list[Any]) -> Staged:
    contents, summary = outputs.pop(0), finish_recording(request, opened, outputs)
    reused = {name: request.listed[name] for name in (summary.reused if summary else ()) if name in request.listed}
    return Staged(opened.parts, opened.patient, contents, summary, take_inventory(request.staging, known=reused))


def open_source(request: StagingRequest) -> OpenSource:
    state, stored_at = request.state, files.join(request.folder, SIGNAL)
    if request.from_store:
        samples = Samples(source := open_signal(stored_at), state.parts, state.patient)
        if not state.parts[0].leads:  # an earlier release, or a state that was lost, has not described its one file
            stored = replace(state.sources[0], version=state.parts[0].version)
            samples = samples._replace(parts=[describe_part(stored, source, [0, float(source.recording.duration_s)])])
    else:
        samples = open_samples(state, request.at_hand, stored_at, request.reading)
    source, stores = samples.source, request.keep_signal and not request.from_store
    writer = SignalWriter(files.join(request.staging, SIGNAL) if stores else None, source.recording)
    writer.begin()
    dtypes = [trace.counts.dtype.name for trace in source.read(0, 1)] if source.recording.duration_s > BLOCK_S else []
    return OpenSource(source, writer, samples.parts, samples.patient, request.folder, dtypes)


def process_block(
    opened: OpenSource, options: Options | None, block: Block, earlier: Signature | None, has_same_files: bool
) -> BlockOutput:
    """Read, store and analyse one block, or reuse it if it still matches its `earlier` signature."""
    source, writer = opened.source, opened.writer
    # Always read, since an annotation at the end of a file can be about any time in it.
    events = read_events(source, block.start_s, block.stop_s)

    def reuse(signature: Signature) -> BlockOutput:
        for name in writer.chunk_names(block.start_s) if writer.path else ():
            files.share(files.join(opened.folder, SIGNAL, name), files.join(writer.path or "", name))
        return BlockOutput(signature, events, None)

    description = kept_blocks.digest_description(source.recording, block, opened.dtypes)
    if earlier and has_same_files and description == earlier.description:
        return reuse(earlier)
    traces = source.read(block.start_s - MARGIN_S, block.stop_s + MARGIN_S)
    activity = read_activity(source, block.start_s, block.stop_s)
    of_samples = kept_blocks.digest_samples(source.recording, block, traces, activity) if opened.dtypes else ""
    signature = Signature(description, of_samples)
    if earlier and of_samples == earlier.samples:
        return reuse(signature)
    receipt = writer.write_block(block.start_s, traces, activity)
    arrays = with_activity(analyse_block(source.recording, block, traces, options), activity) if options else {}
    return BlockOutput(signature, events, (receipt, arrays))


def finish_recording(
    request: StagingRequest, opened: OpenSource, outputs: list[BlockOutput]
) -> RecordingSummary | None:
    source, blocks = opened.source, plan_blocks(opened.source.recording)
    signatures, events = [each.signature for each in outputs], [event for each in outputs for event in each.events]
    reused = {position: block for position, block in enumerate(blocks) if not outputs[position].made}
    made = kept_blocks.read_blocks(opened.folder, reused) if reused else {}
    made |= {position: each.made for position, each in enumerate(outputs) if each.made}
    outputs.clear()
    recording = opened.writer.finish([receipt for receipt, _ in made.values()], events)
    if request.options is None:
        return None
    builder = QualityBuilder(recording, request.options)
    for position, (_, arrays) in made.items():
        builder.add(blocks[position], arrays)
        for name in arrays.keys() & kept_blocks.STORED_AS_THEY_ARE:  # most of the memory
            arrays[name] = np.empty((len(arrays[name]), 0))
    diary = place_rows(recording, request.state.diary, request.time_zone, request.state.late_entries)
    quality = builder.finish((), source, [*events, *diary.events], about_diary=diary.notes)
    quality.update(unplaced_variables(diary.unplaced))
    del builder
    timeline = Timeline.from_quality(quality)
    daily_s = by_whole_day(timeline.edges_s, timeline.analysable_s)
    quality.attrs["parts"] = len(opened.parts)
    figures = figures_of(quality)
    period = period_of(request.state, figures, {}, request.requirement)
    quality.attrs |= {
        **request.requirement.judge(quality.attrs["analysable_s"], daily_s, period),
        "clock_note": describe_clock(recording.clock, timeline.duration_s, request.time_zone),
        "settings": json.dumps(reading_of(request.reading)),
        "scales": scales_of(recording),
    }
    if request.summary_only:
        glance = glance_of(quality, timeline)
    else:
        write_quality(files.join(request.staging, QUALITY), quality)
        if len(blocks) > 1:
            kept_blocks.write_blocks(request.staging, quality, signatures, [made[k] for k in range(len(blocks))])
        glance = write_recording_outputs(request.staging, request.state.recording, quality, source)
    return RecordingSummary(
        figures,
        glance,
        [part.key for part in opened.parts if _has_heartbeat(timeline, *part.span_s)],
        [f"{SIGNAL}/{name}" for block in reused.values() for name in opened.writer.chunk_names(block.start_s)],
    )


def _has_heartbeat(timeline: Timeline, start_s: float, stop_s: float) -> bool:
    """Tell whether a span of the recording holds a heartbeat.

    Wear time shows that only for the whole, since it goes on through a part that is only noise or a calibration.
    """
    within = (timeline.edges_s[:-1] >= start_s) & (timeline.edges_s[1:] <= stop_s + 0.001)
    return bool(timeline.worn.any() if within.all() else timeline.analysable_s[within].any())
