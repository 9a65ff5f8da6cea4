"""Make the tombstone of an erased recording, and recognise its source from that."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.evidence import content_if_continued, digest_of, try_to_open
from holterqc_flows.archive.identity.matching import start_digest
from holterqc_flows.archive.identity.search import snapshot_of
from holterqc_flows.archive.state import QUALITY, SIGNAL, SourceState, State, Tombstone, read_options
from holterqc_storage.errors import StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.readers import ReadOptions
from holterqc_storage.recording import BLOCK_S, Source
from holterqc_storage.sources.content import read_content, read_opening
from holterqc_storage.sources.snapshot import SourceSnapshot
from holterqc_storage.stores.quality_store import open_quality
from holterqc_storage.stores.signal_store import open_signal

_FEWEST_PEAK_COUNTS = 4
"""Fewer peak counts than this could be another patient's by chance."""


def make_tombstone(folder: OutputFolder, source: SourceState, holder: State) -> Tombstone:
    tombstone, content = Tombstone([source.fingerprint], None, sorted(source.rows.digests)), source.content
    if holder.group and source not in holder.joined_sources:  # it may be a stray, and is screened once it is moved
        return replace(tombstone, fingerprints=[digest_of(source.path, source.fingerprint)])
    if not source.reading or source.has_heartbeat is False:
        return tombstone
    if not content and (snapshot := snapshot_of(source)):
        content = read_content(snapshot.found)
    if not content:
        return replace(tombstone, samples=_stored_samples(folder, holder) if holder.result else None)
    return replace(
        tombstone, content=content, start=start_digest(folder, source, holder) if source.has_heartbeat else None
    )


class Forgotten:
    def __init__(self, folder: OutputFolder, tombstones: Mapping[str, Tombstone], reading: ReadOptions) -> None:
        self._fingerprints = {fingerprint for each in tombstones.values() for fingerprint in each.fingerprints}
        self._folder, self._tombstones, self._reading = folder, dict(tombstones), reading
        self._by_opening = defaultdict(list)
        self._by_outline: dict[ReadOptions, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for opaque_id, tombstone in tombstones.items():
            if tombstone.content:
                self._by_opening[tombstone.content.opening].append((opaque_id, tombstone.content))
            elif samples := tombstone.samples:
                self._by_outline[read_options(samples["reading"])][samples["outline"]].append(opaque_id)

    def knows(self, source: SourceSnapshot) -> bool:
        """Tell, without reading it, whether the file is unchanged since it was erased or last passed over."""
        return bool(self._fingerprints) and not self._fingerprints.isdisjoint(_fingerprints_of(source))

    def match(self, source: SourceSnapshot) -> list[str]:
        """Return the keys of the tombstones that fit a source.

        They take its fingerprint, so later runs need not read it.
        """
        own = _fingerprints_of(source)
        fitting = [name for name, each in self._tombstones.items() if not own.isdisjoint(each.fingerprints)]
        for name in {*self._match_content(source), *self._match_samples(source)}.difference(fitting):
            earlier = self._tombstones[name]
            self._tombstones[name] = replace(earlier, fingerprints=[*earlier.fingerprints, source.fingerprint])
            self._folder.save_tombstone(name, self._tombstones[name])
            fitting.append(name)
        return fitting

    def _match_content(self, source: SourceSnapshot) -> Iterator[str]:
        for name, content in self._by_opening[read_opening(source.found)] if self._by_opening else ():
            start = self._tombstones[name].start
            if content_if_continued(source.found, content, start, start is not None, self._reading):
                yield name

    def _match_samples(self, snapshot: SourceSnapshot) -> Iterator[str]:
        for reading, by_outline in self._by_outline.items():
            if source := try_to_open(snapshot.found.path, reading):
                for name in by_outline[
                    digest_of(source.recording.clock.local_text, float(source.recording.duration_s))
                ]:
                    if _has_samples(source, self._tombstones[name].samples or {}):
                        yield name


def _fingerprints_of(source: SourceSnapshot) -> set[str]:
    return {source.fingerprint, digest_of(source.found.path, source.fingerprint)}


def _stored_samples(folder: OutputFolder, state: State) -> dict[str, Any] | None:
    """Return digests of a recording's stored samples or peak counts, for a source whose content is not known.

    That is so for a result of release 0.1.0, or one whose state was lost, while its source is out of reach.
    """
    assert state.result
    outline = digest_of(state.sources[0].start, state.result.figures["duration_s"])
    samples = {"reading": state.result.origin.reading, "outline": outline}
    with tolerating("no stored signal tells an erased recording", StoreError, key=state.opaque_id):
        return samples | {"counts": _digest(_counts(open_signal(folder.recording(state.recording, SIGNAL))))}
    with tolerating("no stored result tells an erased recording", StoreError, key=state.opaque_id):
        peaks = open_quality(folder.recording(state.recording, QUALITY), ["peak_count"])["peak_count"].values
        if np.count_nonzero(peaks > 0) >= _FEWEST_PEAK_COUNTS:
            return samples | {"peaks": _digest([peaks])}
    return None


def _has_samples(source: Source, samples: Mapping[str, Any]) -> bool:
    if "counts" in samples:
        return bool(samples["counts"] == _digest(_counts(source)))
    return bool(samples["peaks"] == _digest([assess_source(source, Options())["peak_count"].values]))


def _counts(source: Source) -> Iterator[NDArray[Any]]:
    for start_s in range(0, int(source.recording.duration_s) + 1, BLOCK_S):
        yield from (trace.counts for trace in source.read(start_s, start_s + BLOCK_S))


def _digest(arrays: Iterable[NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for values in arrays:
        digest.update(np.nan_to_num(values.astype("<f8")).tobytes())
    return digest.hexdigest()
