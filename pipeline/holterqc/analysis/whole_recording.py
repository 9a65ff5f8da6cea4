"""Join the blocks of a recording into its quality Dataset."""

import datetime as dt
from collections.abc import Iterable
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from holterqc.analysis.one_block import LISTS, MARGIN_S, OF_ELECTRODES, Arrays, analyse_block
from holterqc.analysis.options import Options
from holterqc.array_types import Doubles, Floats
from holterqc.bandwidth.check import check_band
from holterqc.grading.ectopic_runs import call_normal, outside_ventricular_episodes
from holterqc.grading.resolution import COARSE_STEPS
from holterqc.measuring.blocks import Block, plan_blocks, segment_count
from holterqc.measuring.kernels.segment import SHORTEST_S
from holterqc.measuring.kernels.usual_beat import MEAN_SHAPE
from holterqc.summarising.conclusions import summarise
from holterqc.summarising.diary import describe_clock
from holterqc.summarising.doubts import Doubts, find_doubts
from holterqc.summarising.electrodes.copies import note_copies
from holterqc.summarising.electrodes.findings import check_cables
from holterqc.summarising.episode_variables import review_variables
from holterqc.summarising.heart_rate import heart_rate_figures, note_uncounted
from holterqc.summarising.notes import NoteCode, note_attrs
from holterqc.summarising.patient_events import event_variables
from holterqc.summarising.protocol import Requirement, recent_share
from holterqc.summarising.sustained_runs import Rhythm, hold_runs
from holterqc.summarising.timeline import Timeline
from holterqc.summarising.wear import find_wear, find_wear_end
from holterqc.variables import ACTIVITY, DECISIONS, EVENTS, INDICES, MINUTE_FEATURES, MINUTE_S, SEGMENT_S, Grade, Reason
from holterqc_storage.recording import (
    BLOCK_S,
    Calibration,
    Event,
    Lead,
    Recording,
    Source,
    Trace,
    read_activity,
    read_events,
)

if TYPE_CHECKING:
    from holterqc_storage.stores.signal_store import SignalWriter

_YEARS_WITH_CLOCK_TIME = range(1678, 2261)  # what xarray decodes by default


class QualityBuilder:
    def __init__(self, recording: Recording, options: Options) -> None:
        self._recording, self._options = recording, options
        of_methods = [variable for method in options.methods_for(recording) for variable in method.variables]
        of_movement = [ACTIVITY] if recording.has_activity else []
        self._variables = (*DECISIONS, *INDICES, *MINUTE_FEATURES, *of_movement, *of_methods)
        self._labels = {dim: labels for variable in self._variables for dim, labels in variable.coords.items()}
        self._sizes = {
            "segment": segment_count(recording),
            "minute": int(recording.duration_s // MINUTE_S),
            "lead": len(recording.leads),
            **{dim: len(labels) for dim, labels in self._labels.items()},
        }
        self._arrays = {v.name: np.zeros([self._sizes[dim] for dim in v.dims], v.dtype) for v in self._variables}
        self._arrays["heartbeat"] = np.zeros(self._sizes["segment"], np.float32)
        self._arrays["height"] = np.zeros(self._arrays["grade"].shape, np.float32)
        self._arrays["coarse"] = np.zeros(self._arrays["grade"].shape, bool)
        self._arrays["beat_shape"] = np.zeros((*self._arrays["grade"].shape, MEAN_SHAPE), np.int8)
        self._arrays["repeating_rate"] = np.zeros(self._sizes["segment"], np.float32)
        self._lists: dict[int, Arrays] = {}
        self._added = np.zeros(self._sizes["segment"], bool)

    def add(self, block: Block, arrays: Arrays) -> None:
        """Take in the arrays of one block. Blocks may come in any order."""
        per_minute = {variable.name for variable in MINUTE_FEATURES}
        self._lists[block.start_s] = {name: arrays[name] for name in arrays.keys() & {*LISTS, *OF_ELECTRODES}}
        for name in arrays.keys() - self._lists[block.start_s].keys():
            values = arrays[name]
            first = block.start_s // (MINUTE_S if name in per_minute else SEGMENT_S)
            self._arrays[name][first : first + len(values)] = values
        self._added[block.start_s // SEGMENT_S : block.stop_s // SEGMENT_S] = True

    def finish(
        self,
        notes: Iterable[str] = (),
        source: Source | None = None,
        events: Iterable[Event] = (),
        about_diary: Iterable[str] = (),
    ) -> xr.Dataset:
        """Build the quality Dataset.

        Given the `source`, also check the file's rate and channels against the heartbeat.
        """
        if not self._added.all():
            raise RuntimeError("a block of the recording was never analysed")
        arrays, recording = self._arrays, self._recording
        arrays["worn"], off_body = find_wear(arrays["grade"], arrays["heartbeat"], arrays["height"])
        arrays["grade"][off_body], arrays["noise"][off_body] = Grade.ABSENT, 1
        arrays["reasons"][off_body] |= np.uint16(Reason.NOT_WORN)
        blocks = [lists for _, lists in sorted(self._lists.items())]
        beat_s, confidence, weighed, marked = (np.concatenate([lists[name] for lists in blocks]) for name in LISTS)
        worn = arrays["worn"].take((beat_s / SEGMENT_S).astype(np.int64), mode="clip")
        kept = worn & (beat_s >= 0) & (beat_s < float(recording.duration_s))
        arrays["beat_s"], arrays["beat_confidence"] = beat_s[kept], confidence[kept]
        rhythm = Rhythm(beat_s[kept], confidence[kept], arrays["beat_shape"], arrays["grade"] <= Grade.FAIR)
        marked = hold_runs(marked, rhythm)
        arrays |= review_variables(marked, self._sizes["segment"], float(recording.duration_s))
        episodes = (arrays[f"episode_{name}"] for name in ("start_s", "duration_s", "reason"))
        outside = outside_ventricular_episodes(arrays["beat_s"], *episodes)
        arrays["beat_normal"] = call_normal(arrays["beat_s"], weighed[kept], outside)

        names = [lead.name for lead in recording.leads]
        originals, median_beats = ([lists[name] for lists in blocks if name in lists] for name in OF_ELECTRODES)
        worn_s = min(SEGMENT_S * int(arrays["worn"].sum()), float(recording.duration_s))
        cables = check_cables(names, median_beats, self._options.swap_classifier, float(recording.duration_s), worn_s)

        too_short = f"The recording is shorter than {SHORTEST_S} s, too short to grade."
        coded = {
            NoteCode.READING: [*recording.notes, *notes],
            NoteCode.UNPLACED: [*about_diary],
            NoteCode.METHOD: self._options.notes_for(recording),
            NoteCode.COARSE: _note_coarse(arrays, recording),
            NoteCode.COPIED_LEAD: note_copies(names, originals, arrays["grade"].min(axis=0) < Grade.ABSENT),
            NoteCode.CABLES: cables.notes,
            NoteCode.MOVEMENT: _note_lost_activity(arrays, recording.duration_s) if recording.has_activity else [],
            NoteCode.TOO_SHORT: [too_short] if recording.duration_s < SHORTEST_S else [],
        }
        variables = {v.name: (v.dims, arrays[v.name], v.attrs) for v in (*self._variables, *EVENTS)}
        edges_s = np.minimum(np.arange(self._sizes["segment"] + 1) * SEGMENT_S, float(recording.duration_s))
        analysable_s = np.diff(edges_s) * (arrays["worn"] & (arrays["grade"].min(axis=1) <= Grade.FAIR))
        of_events = event_variables(events, edges_s, analysable_s)
        quality = xr.Dataset(variables | of_events | cables.variables, self._coordinates())
        doubts = find_doubts(source, quality, self._analyse_stretch) if source else Doubts()
        band = check_band(source, quality)
        quality.update(band.variables)
        quality.attrs = {
            **summarise(quality, self._options.verdict_classifier, doubts.reason, cables.flat_leads),
            **cables.attrs,
            **band.attrs,
            "duration_s": float(recording.duration_s),
            **recording.clock.attrs,
            **self._options.identity,
        }
        timeline = Timeline.from_quality(quality)
        rates = heart_rate_figures(timeline, arrays["repeating_rate"])
        quality.attrs |= {
            **note_attrs({NoteCode.DOUBT: doubts.notes, **coded, NoteCode.HEART_RATE: note_uncounted(rates)}),
            **rates,
            "recent_analysable": recent_share(edges_s, analysable_s),
            "wear_end_s": find_wear_end(edges_s, arrays["worn"]),
            "patient_events": len(timeline.events),
            "patient_events_readable": sum(event.readable for event in timeline.events),
            "parts": 1,
            **Requirement().judge(0, []),
            "clock_note": describe_clock(recording.clock, float(recording.duration_s), ""),
        }
        return quality

    def _analyse_stretch(self, values: Doubles, fs: Fraction) -> Arrays:
        recording = Recording("stretch", (Lead("ECG", fs, len(values), (Calibration(1.0),), calibrated=False),))
        (block,) = plan_blocks(recording)
        return analyse_block(recording, block, [Trace(0, values)], Options(grader=self._options.grader))

    def _coordinates(self) -> dict[str, tuple[object, ...]]:
        recording, segments = self._recording, np.arange(self._sizes["segment"])
        elapsed = segments * float(SEGMENT_S)
        lengths = np.minimum(float(recording.duration_s) - elapsed, SEGMENT_S)
        coordinates: dict[str, tuple[object, ...]] = {
            "segment": ("segment", segments, {"long_name": "10 s segment", "units": "1"}),
            "minute": ("minute", np.arange(self._sizes["minute"]), {"long_name": "whole minute", "units": "1"}),
            "lead": ("lead", [lead.name for lead in recording.leads], {"long_name": "lead"}),
            "elapsed_s": ("segment", elapsed, {"long_name": "time from the start", "units": "s"}),
            "duration_s": ("segment", lengths, {"long_name": "length of the segment", "units": "s"}),
            **{dim: (dim, list(labels)) for dim, labels in self._labels.items()},
        }
        date, time = recording.start_date, recording.start_time
        if date and time is not None and date.year in _YEARS_WITH_CLOCK_TIME:
            clock = np.datetime64(dt.datetime.combine(date, time), "ns") + segments * np.timedelta64(SEGMENT_S, "s")
            coordinates["time"] = ("segment", clock, {"long_name": "the recorder's clock time"})
        return coordinates


def _note_coarse(arrays: Arrays, recording: Recording) -> list[str]:
    readable = arrays["grade"] <= Grade.FAIR
    mostly = 2 * (arrays["coarse"] & readable).sum(axis=0) > readable.sum(axis=0)
    names = ", ".join(lead.name for lead, coarse in zip(recording.leads, mostly, strict=True) if coarse)
    note = (
        f"The resolution of {names} is coarse: a QRS spans {COARSE_STEPS} steps or fewer. Small waves may not show, "
        "and a pause cannot be told from lost data."
    )
    return [note] if names else []


def _note_lost_activity(arrays: Arrays, duration_s: Fraction) -> list[str]:
    """Write a note if only the accelerometer has gaps.

    A gap in the ECG too has its note already, and a short last segment may hold no sample.
    """
    lost = np.isnan(arrays["activity"]) & (arrays["missing_share"] == 0).any(axis=1)
    seconds = SEGMENT_S * int(lost[: int(duration_s // SEGMENT_S)].sum())
    return [f"Movement is unknown for {seconds} s, where the accelerometer is missing or damaged."] if seconds else []


def with_activity(arrays: Arrays, activity: Floats | None) -> Arrays:
    """Add the movement to a block's finished results, so that it can change none of them."""
    return arrays if activity is None else arrays | {ACTIVITY.name: activity}


def assess_source(
    source: Source,
    options: Options,
    block_s: int = BLOCK_S,
    writer: "SignalWriter | None" = None,
    more_events: Iterable[Event] = (),
) -> xr.Dataset:
    """Analyse a whole recording in the calling thread. A `writer` adds the notes that only the samples give."""
    builder, receipts, events = QualityBuilder(source.recording, options), [], [*more_events]
    for block in plan_blocks(source.recording, block_s):
        traces = source.read(block.start_s - MARGIN_S, block.stop_s + MARGIN_S)
        activity = read_activity(source, block.start_s, block.stop_s)
        events += read_events(source, block.start_s, block.stop_s)
        if writer:
            receipts.append(writer.write_block(block.start_s, traces, activity))
        builder.add(block, with_activity(analyse_block(source.recording, block, traces, options), activity))
    return builder.finish(writer.finish(receipts).notes if writer else (), source, events)
