"""Convert the states and decisions of releases 0.1.0 to 0.3.0. No other module of the archive knows their formats."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from holterqc.summarising.notes import NoteCode
from holterqc_flows.archive.state import (
    BY_FOLDER,
    MISSING,
    PRESENT,
    QUALITY,
    REPLACED,
    SIGNAL,
    Group,
    Origin,
    Part,
    Problem,
    Result,
    SourceState,
    State,
    TableRows,
    decode,
    join_versions,
    row_digest,
)
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.sources.content import Content
from holterqc_storage.stores.decision_log import Entry
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.stores.signal_store import open_signal, scales_of

Document = dict[str, Any]

_NOTE_WORDS = {NoteCode.DOUBT: "is in doubt:", NoteCode.UNPLACED: "not placed"}


class EarlierStates:
    """This converts states of format versions up to 3.

    In those, a file and a joined recording each had a state, and took each other's keys.
    """

    def __init__(self, documents: Callable[[], Iterator[Document]], folder_of: Callable[[str], str]) -> None:
        self._documents, self._folder_of = documents, folder_of

    def convert(self, old: Document, path: str) -> State:
        if old["format_version"] == 1:
            origin = old["signal"] or (old["result"] or old["problem"] or {}).get("origin") or {}
            old = old | {"added": files.stat(path).modified, "fingerprint": origin.get("fingerprint", "")}
        is_joined = bool(old.get("parts"))
        sources = self._sources_of(old["parts"]) if is_joined else [self._source(old)]
        versions = join_versions(source.version for source in sources)

        def origin_of(made: Document | None) -> Origin | None:
            if not made:
                return None
            is_current = is_joined and made["fingerprint"] == old["fingerprint"]
            return Origin(versions if is_current else made["fingerprint"], made["reading"])

        state = State(old["recording"], sources, old["added"], old["opaque_id"], signal=origin_of(old["signal"]))
        state = replace(state, signal_pruned=old.get("signal_pruned", False))
        state = self._as_joined(state, old) if is_joined else self._as_single(state, old)
        if problem := old["problem"]:
            refused = problem["message"].startswith("The parts are not joined")
            problem = Problem(**problem | {"origin": origin_of(problem["origin"]), "join_refused": refused})
            state = replace(
                state, rows_before=(state.rows if state.parts else TableRows()) if refused else None, problem=problem
            )
        if not ((result := old["result"]) and (origin := origin_of(result["origin"]))):
            return state
        figures, recipe = result["figures"], result.get("recipe") or {}
        codes = [code for code, words in _NOTE_WORDS.items() if words in (figures.get("message") or "")]
        diary = [*map(row_digest, state.diary)]
        result = Result(
            *(origin, result["analysis"], result["outputs"], figures | {"note_codes": "; ".join(codes) or None}),
            *(result["glance"], _parts(result["parts"], sources) if is_joined else state.parts, diary),
            # Only a digest of the zone was kept, and an unknown one has the result made again.
            *(recipe.get("time_zone", "?" if result.get("diary") else ""), recipe.get("model_paths")),
        )
        return replace(state, result=result, diary_before=diary)

    @cached_property
    def _by_key(self) -> dict[str, Document]:
        return {each["opaque_id"]: each for each in self._documents()}

    def _is_joined(self, key: str) -> bool:
        other = self._by_key.get(key, {})
        return bool(other.get("group" if "sources" in other else "parts"))

    def _sources_of(self, parts: Sequence[Document]) -> list[SourceState]:
        sources = []
        for part in parts:
            if not (own := next(filter(None, map(self._by_key.get, part["keys"])), None)):
                source = SourceState(part["path"], 0, part["keys"][0], MISSING, version=part["fingerprint"])
            else:
                source = decode(SourceState, own["sources"][0]) if "sources" in own else self._source(own)
            sources.append(replace(source, former_keys=sorted({*source.former_keys, *part["keys"][:1]} - {source.key})))
        return sources

    def _source(self, old: Document) -> SourceState:
        result, as_part = old["result"], old.get("as_part") or {}
        origin = old["signal"] or (result or as_part).get("origin")
        former_keys = old.get("former_keys", [])
        return SourceState(
            *(old["source"], old["added"], old["opaque_id"], old.get("source_status", PRESENT)),
            *(old["fingerprint"], old["fingerprint"]),
            content=old.get("content") and Content(**old["content"]),
            reading=origin and origin["reading"],
            start=(result["figures"].get("start") or "") if result else as_part.get("start"),
            has_heartbeat=bool(result["figures"].get("wear_s")) if result else as_part.get("has_heartbeat"),
            rows=_rows(old),
            former_keys=[key for key in former_keys if not self._is_joined(key)],
            joined_in=[*filter(self._is_joined, former_keys)],
            seen_before=self._seen_before(old) if old.get("shown_before") is None else old["shown_before"],
        )

    def _as_single(self, state: State, old: Document) -> State:
        if not (made := old["signal"] or (old["result"] or {}).get("origin")):
            return replace(state, set_aside=not old["problem"])
        (source,), figures = state.sources, old["result"]["figures"] if old["result"] else {}
        span_s, content = [0, figures.get("duration_s", 0)], source.content.lasting if source.content else ""
        part = Part(source.key, made["fingerprint"], span_s, source.start or "", content=content)
        return replace(state, parts=[part], part_of="".join(source.joined_in[:1]))

    def _as_joined(self, state: State, old: Document) -> State:
        path, first = old["source"], state.sources[0]
        by = next((column for column, cell in first.rows.manifest.items() if cell == files.name(path)), "")
        in_folder = not by or path in (files.parent(first.path), files.parent(files.parent(first.path)))
        of_sources = {key for source in state.sources for key in source.keys}
        sources = [replace(each, joined_in=sorted({*each.joined_in, state.opaque_id})) for each in state.sources]
        rows = _rows(old)
        return replace(
            state,
            sources=sources,
            parts=_parts(old["parts"], sources),
            former_keys=[key for key in old["former_keys"] if key not in of_sources and key not in self._by_key],
            set_aside=old["source_status"] == REPLACED and any(source.status == PRESENT for source in sources),
            group=Group(BY_FOLDER, path) if in_folder else Group(by, files.name(path)),
            group_path=path,
            rows=rows if "file" in rows.manifest else replace(rows, manifest={}),
        )

    def _seen_before(self, old: Document) -> Document:
        """Describe a result of release 0.2.0 or earlier, as a decision of release 0.3.0 would."""
        if not old["result"] or old["result"].get("recipe"):
            return {}
        folder = self._folder_of(old["recording"])
        with tolerating("an earlier result cannot be read", StoreError, key=old["opaque_id"]):
            quality, scales = open_quality(files.join(folder, QUALITY), ["peak_count"], ["lead"]), {}
            if "scales" in quality.attrs:
                return {}
            if old["signal"] == old["result"]["origin"]:
                with tolerating("an earlier signal cannot be read", StoreError, key=old["opaque_id"]):
                    scales = scales_of(open_signal(files.join(folder, SIGNAL)).recording)
            peaks = np.nan_to_num(quality["peak_count"].values[:-1], nan=-1).astype("<i4")
            names = quality["lead"].values.tolist()
            leads = {n: [zlib.crc32(each.tobytes()), scales.get(n)] for n, each in zip(names, peaks.T, strict=True)}
            return {"duration_s": quality.attrs["duration_s"], "minutes": len(peaks), "leads": leads}
        return {}


def convert_entries(entries: Sequence[Entry], state: State | None = None) -> Iterator[Entry]:
    """Yield the log's entries in today's form, adding `seen` to those about samples and `diary` to triage changes."""
    before = {key: source.seen_before for source in (state.sources if state else ()) for key in source.keys}
    # A recording does not shrink. If an entry of release 0.2.0 saw a longer one, that was read at another rate.
    misread_until = {
        entry.owner: entry.id
        for entry in entries
        if not entry.what.keys() & {"seen", "shown"}
        and entry.what.get("duration_s", 0) > before.get(entry.owner, {}).get("duration_s", 0)
    }
    for entry in entries:
        what = dict(entry.what)
        if entry.kind in ("call", "grade", "state") and "seen" not in what:
            shown = what.pop(
                "shown", before.get(entry.owner, {}) if entry.id > misread_until.get(entry.owner, 0) else {}
            )
            saw_no_result = entry.kind == "state" and not what.get("duration_s")
            what["seen"] = [] if saw_no_result else _seen(shown)
            what |= {"diary": state.diary_before} if state and entry.kind == "state" else {}
        yield entry._replace(what=what)


def _seen(shown: Mapping[str, Any]) -> list[list[Any]]:
    if "parts" in shown:
        return [
            [key, start_s, stop_s, {name: [scale] for name, scale in scales.items()}]
            for key, (start_s, stop_s, scales) in shown["parts"].items()
        ]
    leads = {name: [scale, None, checksum] for name, (checksum, scale) in shown.get("leads", {}).items()}
    return [["", 0, shown.get("duration_s", 0), leads, "", [0, shown.get("minutes", 0)]]]


def _rows(old: Document) -> TableRows:
    listed_at = (old.get("listed_at") or old["source"]) if old["manifest"] else ""
    return TableRows(old["manifest"], listed_at, old.get("diary", []), former=old.get("former_rows", []))


def _parts(parts: Sequence[Document], sources: Sequence[SourceState]) -> list[Part]:
    contents = {key: source.content.lasting for source in sources for key in source.keys if source.content}
    return [
        Part(
            *(part["keys"][0], part["fingerprint"], part["span_s"], part["start"]),
            leads={name: [scale] for name, scale in part["scales"].items()},
            content=contents.get(part["keys"][0], ""),
        )
        for part in parts
        if part["span_s"]
    ]
