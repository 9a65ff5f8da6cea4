"""Knowing the source of an erased recording again, from its tombstone."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.identity.snapshot import SourceSnapshot
from holterqc_flows.archive.state import Tombstone
from holterqc_storage.sources.content import content_if_same, read_opening


class Forgotten:
    def __init__(self, folder: OutputFolder, tombstones: Mapping[str, Tombstone]) -> None:
        self.fingerprints = {fingerprint for each in tombstones.values() for fingerprint in each.fingerprints}
        self._folder, self._tombstones = folder, dict(tombstones)
        self._by_opening = defaultdict(list)
        for opaque_id, tombstone in tombstones.items():
            if tombstone.content:
                self._by_opening[tombstone.content.opening].append((opaque_id, tombstone.content))

    def match(self, source: SourceSnapshot) -> list[str]:
        """The tombstones that fit the source. They take its fingerprint, so that later runs need not read it."""
        fitting = [name for name, each in self._tombstones.items() if source.fingerprint in each.fingerprints]
        for name, content in self._by_opening[read_opening(source.found)] if self._by_opening else ():
            if name not in fitting and content_if_same(source.found, content):
                earlier = self._tombstones[name]
                self._tombstones[name] = replace(earlier, fingerprints=[*earlier.fingerprints, source.fingerprint])
                self._folder.save_tombstone(name, self._tombstones[name])
                fitting.append(name)
        return fitting
