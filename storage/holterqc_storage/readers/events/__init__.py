"""Read the events beside the ECG, which are presses in a marker channel and annotations."""

from collections.abc import Sequence
from dataclasses import replace

from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.source import EventReader, FullReader


def with_events(opened: Opened, events: Sequence[EventReader]) -> Opened:
    recording, reader = opened[0], FullReader.of(opened[1])
    return recording, replace(reader, events=(*reader.events, *events))
