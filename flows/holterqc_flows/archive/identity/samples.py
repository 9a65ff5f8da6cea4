"""Open a recording's samples, from its sources' files and, where one is gone, from its stored signal."""

import hmac
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from holterqc_flows.archive.state import MISSING, PRESENT, REPLACED, Part, SourceState, State
from holterqc_storage import files
from holterqc_storage.clock import Clock
from holterqc_storage.errors import DecoderError, NotOneWearError, RecordingError
from holterqc_storage.readers import ReadOptions, open_recording, patient_fields
from holterqc_storage.recording import Source
from holterqc_storage.sources.joined import excerpt
from holterqc_storage.sources.parts import PartFile, join_parts
from holterqc_storage.stores.signal_store import open_signal, scales_of

_OPENING_S = 10
_WHY_ABSENT = {
    MISSING: "the file is gone",
    REPLACED: "another file has taken its place",
    PRESENT: "the file is still being written, or cannot be read now",
}


class Samples(NamedTuple):
    source: Source
    parts: list[Part]
    patient: dict[str, int]
    """These are digests of the patient's details in the headers that were read."""


def parts_by_source(sources: Iterable[SourceState], parts: Iterable[Part]) -> dict[str, Part]:
    """Return the parts by the present keys of their sources."""
    key_now = {key: source.key for source in sources for key in source.keys}
    return {key_now[part.key]: replace(part, key=key_now[part.key]) for part in parts if part.key in key_now}


def open_samples(state: State, at_hand: Collection[str], stored_at: str, reading: ReadOptions) -> Samples:
    """Join the recording's sources. Only the files of those whose keys are `at_hand` are read."""
    shared = files.shared_folder(source.path for source in state.sources)
    stored, earlier = cache(lambda: open_signal(stored_at)), parts_by_source(state.sources, state.parts)

    def open_part(source: SourceState) -> PartFile:
        name, why = source.path.removeprefix(shared).lstrip("/\\"), _WHY_ABSENT[source.status]
        if source.key in at_hand:
            try:
                opened = open_recording(source.path, reading)
                return PartFile(name, opened, patient=patient_fields(source.path) if state.group else {})
            except DecoderError:
                raise
            except RecordingError as error:
                return PartFile(name, fault=error)
        if not (part := earlier.get(source.key)):
            return PartFile(name, fault=RecordingError(f"{name}: {why}"))
        notes = *part.notes, f"Its samples are from the stored signal, since {why}."
        return PartFile(name, excerpt(stored(), part.span_s, Clock.from_text(part.start), notes))

    opened = [open_part(source) for source in state.sources]
    whole, placed = join_parts(opened)
    patient = _digests(state.opaque_id, {name: text for file in opened for name, text in file.patient.items()})
    # A header that is read again speaks for itself, and may have been corrected.
    kept = {} if all(key in at_hand for key in earlier) else state.patient
    if any(kept.get(name, digest) != digest for name, digest in patient.items()):
        raise NotOneWearError("The parts are not joined: a header gives another patient than the earlier parts did")
    parts = [
        describe_part(source, place.source, place.span_s)
        if source.key in at_hand
        else replace(earlier[source.key], span_s=place.span_s)
        for source, file in zip(state.sources, opened, strict=True)
        if (place := placed.get(file.name))
    ]
    return Samples(whole, sorted(parts, key=lambda part: part.span_s), kept | patient)


def names_the_patient(state: State, paths: Sequence[str]) -> bool:
    """Tell whether any of these headers gives the id or the name that the recording's earlier parts gave."""
    digests = patient_digests(state, paths).items()
    return any(state.patient.get(name) == digest and not name.startswith("birth") for name, digest in digests)


def patient_digests(state: State, paths: Sequence[str]) -> dict[str, int]:
    return _digests(state.opaque_id, {name: text for path in paths for name, text in patient_fields(path).items()})


def _digests(key: str, fields: Mapping[str, str]) -> dict[str, int]:
    """Return a keyed digest of each field. Its 16 bits are enough to tell two people apart, and too few to find one."""
    texts = {name: f"{name} {text}".encode(errors="replace") for name, text in fields.items()}
    return {name: int.from_bytes(hmac.digest(key.encode(), text, "sha256")[:2]) for name, text in texts.items()}


def describe_part(known: SourceState, source: Source, span_s: list[float]) -> Part:
    recording, leads = source.recording, {}
    scales = scales_of(recording)
    for lead, trace in zip(recording.leads, source.read(0, _OPENING_S), strict=True):
        opening = lead.scaled(trace, *lead.sample_range(0, _OPENING_S)).astype("<f4")
        leads[lead.name] = [scales[lead.name], zlib.crc32(opening.tobytes())]
    only_grows = recording.in_file_order and not recording.has_activity
    lineage = f"since {known.grown_from or known.version}" if only_grows else ""
    return Part(known.key, known.version, span_s, recording.clock.text, leads, [*recording.notes], "", lineage)
