"""Merge the two sources, and their recordings, of a file that was moved by copying it first and deleting it later."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import replace

from holterqc_flows.archive.identity.identification import Identification
from holterqc_flows.archive.identity.matching import found_at
from holterqc_flows.archive.state import PRESENT, SourceState, State, TableRows


def identical_recordings(states: Iterable[State]) -> list[list[State]]:
    """Return each group of two or more recordings that have the same content."""
    groups = defaultdict(list)
    for state in states:
        if not state.set_aside and (likeness := state.likeness):
            groups[likeness].append(state)
    return [group for group in groups.values() if len(group) > 1]


def merge_copied_sources(identification: Identification, states: Iterable[State]) -> None:
    """Merge each source that is gone with its copy, in `identification`.

    If their manifest cells disagree, both stay.
    """
    sources, given = identification.sources, identification.given
    gone = {key: source for key, source in sources.items() if source.status != PRESENT and source.likeness}
    if not gone:
        return
    holders = {source.key: state for state in states if not state.set_aside for source in state.sources}
    copies = defaultdict(list)
    for key in sorted(given.keys() - identification.problems.keys(), key=lambda key: -sources[key].added):
        copies[sources[key].likeness].append(key)

    def agree(first: SourceState, second: SourceState) -> bool:
        one, other = holders.get(first.key), holders.get(second.key)
        if one and other and one.likeness == other.likeness and not _cells_agree(one.manifest, other.manifest):
            return False
        return _cells_agree(first.rows.manifest, second.rows.manifest)

    for source in sorted(gone.values(), key=lambda source: source.added):
        alike = copies[source.likeness]
        if there := next((sources[key] for key in alike if agree(sources[key], source)), None):
            kept, dropped = (source, there) if source.added < there.added else (there, source)
            kept = replace(
                kept,
                rows=_merged_rows(kept.rows, dropped.rows),
                former_keys=sorted({*kept.former_keys, *dropped.keys}),
                former_paths=sorted({*kept.former_paths, *dropped.former_paths, source.path}),
                joined_in=sorted({*kept.joined_in, *dropped.joined_in}),
            )
            del sources[dropped.key]
            sources[kept.key] = found_at(kept, there.path, there.fingerprint, there.content)
            given[kept.key] = given.pop(there.key)
            alike[alike.index(there.key)] = kept.key


def merge_copied_recordings(states: MutableMapping[str, State]) -> Iterator[tuple[State, State]]:
    """Merge recordings that have come to have the same sources. Yield each kept state with the one that was dropped."""
    first_with: dict[object, str] = {}
    merged = (state for state in states.values() if any(source.former_keys for source in state.sources))
    for state in sorted(
        merged, key=lambda state: (state.set_aside, state.added, state.opaque_id != state.sources[0].key)
    ):
        grouping = state.group and state.group.by, frozenset(source.key for source in state.sources)
        if (kept := states[first_with.setdefault(grouping, state.recording)]) is not state:
            former_keys = sorted({*kept.former_keys, *state.keys})
            states[kept.recording] = replace(kept, rows=_merged_rows(kept.rows, state.rows), former_keys=former_keys)
            yield states[kept.recording], states.pop(state.recording)


def _cells_agree(first: Mapping[str, str], second: Mapping[str, str]) -> bool:
    return all(second.get(name) in (None, "", cell) for name, cell in first.items() if cell and name != "file")


def _merged_rows(kept: TableRows, dropped: TableRows) -> TableRows:
    return TableRows(
        kept.manifest | {name: cell for name, cell in dropped.manifest.items() if not kept.manifest.get(name)},
        kept.listed_at if kept.manifest else dropped.listed_at,
        [*kept.diary, *(entry for entry in dropped.diary if entry[1:] not in [each[1:] for each in kept.diary])],
        former=sorted(kept.digests | dropped.digests),
    )
