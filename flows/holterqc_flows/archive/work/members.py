"""What an attempt at a joined recording checks and keeps of its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.identity.evidence import digest_of
from holterqc_flows.archive.planning.plan import Job
from holterqc_flows.archive.planning.wears import Member
from holterqc_flows.archive.state import MISSING, REPLACED, Origin, Part, ReadAsPart, State
from holterqc_flows.archive.summary.shown import shown_before
from holterqc_storage import files
from holterqc_storage.errors import InputError
from holterqc_storage.sources.content import Content


def require_one_subject(members: Sequence[Member]) -> None:
    """Not a fault of the files, so a corrected manifest is enough to have them tried again."""
    by_subject = {member.state.manifest.get("subject"): files.name(member.state.source) for member in members}
    if len(names := [name for subject, name in by_subject.items() if subject]) > 1:
        raise InputError(f"The parts are not joined: the manifest gives {names[0]} and {names[1]} different subjects.")


def why_absent(member: Member) -> str:
    reasons = {MISSING: "the file is gone", REPLACED: "another file has taken its place"}
    return reasons.get(member.state.source_status, "the file cannot be read now")


def record_parts(
    folder: LockedFolder,
    wear: State,
    job: Job,
    parts: Sequence[Part],
    contents: Mapping[str, Content | None],
    with_a_heartbeat: Sequence[str] | None,
) -> tuple[State, list[State]]:
    """Saves the parts' states, and returns the joined recording's with them. Each gains the other's keys."""
    folder.check_lock()
    states, recorded, keys, likeness = [], [], {*wear.former_keys}, []
    for member, part in zip(job.members, parts, strict=True):
        state = member.state
        if part.span_s:
            has_heartbeat = None if with_a_heartbeat is None else state.opaque_id in with_a_heartbeat
            state = replace(
                state,
                content=contents.get(state.opaque_id) or state.content,
                as_part=ReadAsPart(Origin(state.fingerprint, job.origin.reading), part.start, has_heartbeat),
                former_keys=sorted({*state.former_keys, wear.opaque_id}),
                shown_before=shown_before(folder, state),
            )
            likeness.append((part.span_s, state.content and state.content.lasting))
            keys |= {*state.keys}
        elif not state.as_part:
            keys |= {*state.keys}  # a note on a bad file
        if state != member.state:
            folder.save(state)
            states.append(state)
        recorded.append(replace(part, fingerprint=state.fingerprint, shown_before=state.shown_before or {}))
    whole = digest_of(sorted(likeness))
    content = Content([], "", whole, whole)
    return replace(wear, parts=recorded, content=content, former_keys=sorted(keys - {wear.opaque_id})), states
