"""Once a header of any format is read, check the limits and the amplitude, and make errors name the file."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, Self, cast

import numpy as np

from holterqc_storage import files
from holterqc_storage.errors import DecoderError, NoEcgError, RecordingError
from holterqc_storage.readers.channels import Choice, check_duration, check_rates
from holterqc_storage.recording import Activity, ActivitySource, Calibration, Event, Guesses, Lead, Recording, Trace

_PROBES = 7
_PROBE_S = 3
# A wrong unit is off by a factor of 1000, and real ECG spans about 0.2 to 5 mV.
_TOO_LARGE_MV = 100.0
_TOO_SMALL_MV = 0.03
_ADC_RANGE_MV = (1.0, 1000.0)
_LARGEST_SCALE = 1e18
"""Beyond this scale, counts times gain would leave the range of the floats that the analysis uses."""


class SampleReader(Protocol):
    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        """Read each lead's samples, from the first index of its range up to the second."""


class EventReader(Protocol):
    def read_events(self, start_s: int, stop_s: int) -> list[Event]: ...


@dataclass(frozen=True)
class FullReader:
    leads: SampleReader
    activity: ActivitySource | None = None
    events: tuple[EventReader, ...] = ()

    @classmethod
    def of(cls, reader: SampleReader) -> Self:
        return reader if isinstance(reader, cls) else cls(reader)

    def read(self, ranges: Sequence[tuple[int, int]]) -> list[Trace]:
        return self.leads.read(ranges)


@dataclass(frozen=True)
class FileSource:
    path: str
    recording: Recording
    reader: FullReader

    @classmethod
    def checked(cls, path: str, recording: Recording, reader: SampleReader) -> Self:
        check_recording(recording)
        return cls(path, _with_plausible_units(recording, reader), FullReader.of(reader))

    def read(self, start_s: int, stop_s: int) -> list[Trace]:
        with named_errors(self.path):
            return self.reader.read([lead.sample_range(start_s, stop_s) for lead in self.recording.leads])

    def read_activity(self, start_s: int, stop_s: int) -> Activity:
        return cast(ActivitySource, self.reader.activity).read_activity(start_s, stop_s)

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        with named_errors(self.path):
            found = [event for reader in self.reader.events for event in reader.read_events(start_s, stop_s)]
        end_s = float(self.recording.duration_s)
        return sorted((event for event in found if 0 <= event.at_s < end_s), key=lambda event: event.at_s)


@contextlib.contextmanager
def named_errors(path: str) -> Iterator[None]:
    try:
        yield
    except RecordingError as error:
        kind = next((plain for plain in (NoEcgError, DecoderError) if isinstance(error, plain)), RecordingError)
        raise kind(f"{files.name(path)}: {error}") from None


def check_recording(recording: Recording) -> None:
    if not all(lead.n_samples for lead in recording.leads):
        raise RecordingError("the file holds no samples")
    check_rates([lead.fs for lead in recording.leads])
    check_duration(recording.duration_s)
    if not all(_is_sane(calibration) for lead in recording.leads for calibration in lead.calibrations):
        raise RecordingError("the header gives a lead a gain or an offset that no recorder has")


def guesses_among(choices: Sequence[Choice]) -> Guesses:
    return Guesses(leads=tuple(choice.name for choice in choices if choice.guessed))


def read_exactly(path: str, offset: int, size: int) -> bytes:
    data = files.read_bytes(path, offset, size) if size else b""
    if len(data) != size:
        raise OSError(f"{files.name(path)} became shorter while it was being read")
    return data


def _is_sane(calibration: Calibration) -> bool:
    return 1 / _LARGEST_SCALE < abs(calibration.gain) < _LARGEST_SCALE and abs(calibration.offset) < _LARGEST_SCALE


def _with_plausible_units(recording: Recording, reader: SampleReader) -> Recording:
    if not any(lead.calibrated for lead in recording.leads):
        return recording
    last_start = max(int(recording.duration_s) - _PROBE_S, 0)
    starts = {last_start * (2 * k + 1) // (2 * _PROBES) // _PROBE_S * _PROBE_S for k in range(_PROBES)}
    probes = [reader.read([lead.sample_range(s, s + _PROBE_S) for lead in recording.leads]) for s in sorted(starts)]
    leads, notes = [], list(recording.notes)
    for lead, traces in zip(recording.leads, zip(*probes, strict=True), strict=True):
        span = _implausible_span(lead, traces) if lead.calibrated else None
        if span is not None:
            notes.append(
                f"Lead {lead.name} is uncalibrated: by its unit it would span {span:.2g} mV, which no ECG does."
            )
        leads.append(lead if span is None else dataclasses.replace(lead, calibrated=False))
    return dataclasses.replace(recording, leads=tuple(leads), notes=tuple(notes))


def _implausible_span(lead: Lead, traces: Sequence[Trace]) -> float | None:
    spans = []
    for trace in traces:
        counts = trace.counts if trace.missing is None else trace.counts[~trace.missing]
        gain = [c.gain for c in lead.calibrations if c.first_sample <= trace.first_sample][-1]
        if counts.size and (span := (float(counts.max()) - float(counts.min())) * abs(gain)):
            spans.append(span)
    if not spans:
        return None
    typical = float(np.median(spans))
    first = lead.calibrations[0]
    if first.adc_limits is None:
        return typical if max(spans) < _TOO_SMALL_MV or typical > _TOO_LARGE_MV else None
    # A lead that has come off is tiny too, or swings from rail to rail. A wrong unit also shows in the rails.
    adc_range = (first.adc_limits[1] - first.adc_limits[0]) * abs(first.gain)
    too_small = typical < _TOO_SMALL_MV and adc_range < _ADC_RANGE_MV[0]
    too_large = typical > _TOO_LARGE_MV and adc_range > _ADC_RANGE_MV[1]
    return typical if too_small or too_large else None
