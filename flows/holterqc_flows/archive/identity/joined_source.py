"""The samples of a joined recording, from its parts' files and, where one is gone, from its stored signal."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

from holterqc_flows.archive.identity.evidence import start_of
from holterqc_flows.archive.state import Part
from holterqc_storage import files
from holterqc_storage.errors import DecoderError, RecordingError
from holterqc_storage.readers import ReadOptions, open_recording, patient_id
from holterqc_storage.recording import Source
from holterqc_storage.sources.joined import excerpt
from holterqc_storage.sources.parts import PartFile, join_parts
from holterqc_storage.stores.signal_store import open_signal, scales_of


def open_joined(
    parts: Sequence[Part], absent: Mapping[str, str], stored_at: str, reading: ReadOptions
) -> tuple[Source, list[Part]]:
    """The whole, and the parts with their places in it. `absent` says, by key, why a part's file is not to be read."""
    shared = files.shared_folder(part.path for part in parts)
    stored = cache(lambda: open_signal(stored_at))

    def open_part(part: Part) -> PartFile:
        name = part.path.removeprefix(shared).lstrip("/\\")
        if not (why := absent.get(part.keys[0])):
            try:
                return PartFile(name, open_recording(part.path, reading), patient_id=patient_id(part.path))
            except DecoderError:
                raise
            except RecordingError as error:
                return PartFile(name, fault=error)
        if not part.span_s:
            return PartFile(name, fault=RecordingError(f"{name}: {why}"))
        fs = stored().recording.leads[0].fs
        kept = excerpt(stored(), *(Fraction(round(seconds * fs)) / fs for seconds in part.span_s))
        date, _, time = part.start.rpartition("T") if ":" in part.start else (part.start, "", "")
        recording = replace(
            kept.recording,
            start_date=dt.date.fromisoformat(date) if date else None,
            start_time=dt.time.fromisoformat(time) if time else None,
            notes=(f"Its samples are from the stored signal, since {why}.",),
        )
        return PartFile(name, replace(kept, recording=recording))

    opened = [open_part(part) for part in parts]
    source, placed = join_parts(opened)

    def with_its_place(part: Part, file: PartFile) -> Part:
        if not (place := placed.get(file.name)):
            return replace(part, span_s=None)
        part, recording = replace(part, span_s=[float(place.offset_s), float(place.stop_s)]), place.source.recording
        return part if part.keys[0] in absent else replace(part, start=start_of(recording), scales=scales_of(recording))

    return source, [*map(with_its_place, parts, opened)]
