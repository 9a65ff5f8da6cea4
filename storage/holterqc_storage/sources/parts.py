"""Put the files of one wear in order and in their places in time, or refuse to join them.

Joining two patients is the danger, so whatever speaks against one wear is refused.
"""

import itertools
import math
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.clock import DAY_S, Clock
from holterqc_storage.errors import NoEcgError, NotOneWearError, RecordingError
from holterqc_storage.readers.channels import check_duration
from holterqc_storage.recording import BLOCK_S, Guesses, Recording, Source
from holterqc_storage.sources.joined import JoinedSource, Placed

MAX_PARTS = 5_000
MAX_DAYS_APART = 3

_DRIFT = Fraction(1, 200)
"""A recorder's sample clock can be off by this share, and so can a rate that is worked out from time stamps."""
_MOST_MISSING_NUMBERS = 10
_PROBE_S = 10
_NAMED = 8


@dataclass(frozen=True)
class PartFile:
    name: str
    source: Source | None = None
    fault: RecordingError | None = None
    """The fault says why there is no source."""
    patient: Mapping[str, str] = field(default_factory=dict)
    """This holds what the file's header says of the patient, by field."""


def natural_key(name: str) -> list[str | int]:
    """Return a key that sorts names by the value of their numbers, so that 2 comes before 10."""
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"(\d{1,30})", name.casefold()))]


def join_parts(parts: Sequence[PartFile]) -> tuple[Source, dict[str, Placed]]:
    """Join the parts of a wear, and return the whole with the place of each readable part, by name.

    A single part is its own whole.

    Raises NotOneWearError if they cannot be one wear, and another RecordingError if none can be read.
    """
    if len(parts) == 1:
        if not (source := parts[0].source):
            raise parts[0].fault or RecordingError
        return source, {parts[0].name: Placed(source, Fraction(0), Fraction(0), source.recording.duration_s)}
    if len(parts) > MAX_PARTS:
        raise RecordingError(f"{len(parts):,} parts are over the limit of {MAX_PARTS:,}")
    parts = sorted(parts, key=lambda part: natural_key(part.name))
    readable = [part for part in parts if part.source]
    if not readable:
        without_ecg = all(isinstance(part.fault, NoEcgError) for part in parts)
        raise (NoEcgError if without_ecg else RecordingError)(f"No part can be read. {parts[0].fault}")
    _require_one_patient(readable)
    _require_the_same_leads(readable)
    notes = [f"A part is left out. {str(part.fault).rstrip('.')}." for part in parts if part.fault]
    if all(_clock(part).is_dated for part in readable):
        first_clock = _clock(max(readable, key=lambda part: _clock(part).utc_offset_s is not None))
        ordered = sorted(
            readable, key=lambda part: (first_clock.seconds_until(_clock(part)) or 0, -_recording(part).duration_s)
        )
    else:
        ordered = [part for part in parts if not isinstance(part.fault, NoEcgError)]
        notes += ["Not all parts have a date and time, so they are in the order of their names."] * (len(readable) > 1)
    layout = _Layout([part for part in ordered if part.source])
    for part in ordered:
        layout.add(part)
    check_duration(layout.end_s)
    first = _recording(next(part for part in ordered if part.source))
    notes += _note_differences(first, readable, layout.most_late_s)
    guesses = [_recording(part).guessed for part in readable]
    like = replace(
        first,
        format=", ".join(dict.fromkeys(_recording(part).format for part in readable)),
        notes=tuple(_first_few(notes) + _first_few(layout.notes) + _first_few(_own_notes(readable))),
        guessed=Guesses(any(each.rate for each in guesses), tuple(sorted({n for each in guesses for n in each.leads}))),
    )
    used = [each for each in layout.placed.values() if each.start_s < each.stop_s]
    return JoinedSource.of(like, used, layout.end_s), layout.placed


class _Layout:
    def __init__(self, readable: Sequence[PartFile]) -> None:
        self.placed: dict[str, Placed] = {}
        self.notes: list[str] = []
        self.end_s = Fraction(0)
        self.most_late_s = Fraction(0)
        """A part is up to this far behind its own clock, as those before it hold more samples than their time."""
        self._due_s: dict[str, Fraction] = {}
        """This maps each part to where its own clock puts it.

        Seams are judged by that, so their errors do not add up.
        """
        self._lead = _recording(readable[0]).leads[0]
        self._usual_s = statistics.median_low(_recording(part).duration_s for part in readable)
        self._missing = _missing_numbers([part.name for part in readable])
        self._last: PartFile | None = None
        """This is the part that reaches furthest."""
        self._unread = 0
        self._by_beginning: dict[bytes, PartFile] = {}

    def add(self, part: PartFile) -> None:
        if not part.source:
            self._unread += 1
            return
        own = next(lead for lead in part.source.recording.leads if lead.name == self._lead.name)
        offset_s = self._offset_of(part, self._last) if self._last else Fraction(0)
        offset_s = Fraction(round(offset_s * self._lead.fs)) / self._lead.fs
        stop_s = offset_s + part.source.recording.duration_s * own.fs / self._lead.fs
        if not self._last:
            self._is_copy(part)
        self.most_late_s = max(self.most_late_s, offset_s - self._due_s.setdefault(part.name, offset_s))
        self.placed[part.name] = Placed(part.source, offset_s, min(max(offset_s, self.end_s), stop_s), stop_s)
        if stop_s > self.end_s:
            self.end_s, self._last = stop_s, part
        self._unread = 0

    def _offset_of(self, part: PartFile, last: PartFile) -> Fraction:
        names = f"{last.name} and {part.name}"
        lacking = max(self._unread, self._missing.get(part.name, 0))
        if (since_s := _seconds_between(last, part, lacking * self._usual_s)) is None:
            if original := self._is_copy(part):
                self.notes.append(f"{part.name} repeats {original.name}, and counts once.")
                return self.placed[original.name].offset_s
            if lacking:
                self.notes.append(
                    f"Parts missing between {names}: {lacking}. The gap is taken to be of their usual length."
                )
            return self.end_s + lacking * self._usual_s
        due_s = self._due_s[part.name] = self._due_s[last.name] + since_s
        gap_s = since_s - _recording(last).duration_s
        if gap_s > MAX_DAYS_APART * DAY_S:
            raise _refusal(f"{names} lie {float(gap_s / DAY_S):,.1f} days apart, and the limit is {MAX_DAYS_APART}")
        if gap_s < 0 and (repeats_from := _find_repetition(last, part, since_s)) is not None:
            return self.placed[last.name].offset_s + repeats_from
        if -gap_s >= min(1 + _DRIFT * _recording(last).duration_s, max(_recording(part).duration_s, Fraction(1))):
            raise _refusal(
                f"{names} overlap by {_in_words(min(-gap_s, _recording(part).duration_s))}, with other samples"
            )
        # Most clocks give whole seconds, so a seam can seem up to a second wide either way.
        whole_seconds = all((_clock(each).time_of_day_s or Fraction(0)).denominator == 1 for each in (last, part))
        if due_s - self.end_s < (1 if whole_seconds else 2 / self._lead.fs):
            return self.end_s
        self.notes.append(f"There is a gap of {_in_words(due_s - self.end_s)} between {names}.")
        return due_s

    def _is_copy(self, part: PartFile) -> PartFile | None:
        """Return the earlier part of which this is a whole copy, the only overlap that shows without clocks.

        Flat files are all alike, and are no copies.
        """
        beginning = _values(part, self._lead.name, 0, math.ceil(_PROBE_S * self._lead.fs))
        original = self._by_beginning.setdefault(beginning.tobytes(), part)
        alike = original is not part and _recording(original).duration_s == _recording(part).duration_s
        return (
            original if alike and np.ptp(np.nan_to_num(beginning)) and _repeats(original, part, Fraction(0)) else None
        )


def _recording(part: PartFile) -> Recording:
    assert part.source
    return part.source.recording


def _clock(part: PartFile) -> Clock:
    return _recording(part).clock


def _refusal(cause: str) -> NotOneWearError:
    return NotOneWearError(f"The parts are not joined, since they may not be of one wear: {cause}")


def _require_one_patient(parts: Sequence[PartFile]) -> None:
    for name in dict.fromkeys(name for part in parts for name in part.patient):
        if len(first_of := {part.patient[name]: part.name for part in reversed(parts) if name in part.patient}) > 1:
            names = sorted(first_of.values(), key=natural_key)[:_NAMED]
            raise _refusal(f"the headers of {' and '.join(names)} give different patients")


def _require_the_same_leads(parts: Sequence[PartFile]) -> None:
    first, *others = ({lead.name: lead.fs for lead in _recording(part).leads} for part in parts)
    for part, rates in zip(parts[1:], others, strict=True):
        if rates.keys() != first.keys():
            raise _refusal(f"{parts[0].name} has the leads {', '.join(first)}, and {part.name} {', '.join(rates)}")
        for name, fs in rates.items():
            if abs(fs / first[name] - 1) > _DRIFT:
                raise _refusal(f"{parts[0].name} has {float(first[name]):g} Hz, and {part.name} {float(fs):g} Hz")


def _seconds_between(earlier: PartFile, later: PartFile, likely_gap_s: Fraction) -> Fraction | None:
    """Give the time from start to start. Without both dates, the day is that which comes nearest to the likely gap."""
    since_s = _clock(earlier).seconds_until(_clock(later))
    if since_s is None or (_clock(earlier).is_dated and _clock(later).is_dated):
        return since_s
    return since_s + DAY_S * max(round((_recording(earlier).duration_s + likely_gap_s - since_s) / DAY_S), 0)


def _note_differences(whole: Recording, parts: Sequence[PartFile], most_late_s: Fraction) -> Iterator[str]:
    if len({_clock(part).utc_offset_s for part in parts} - {None}) > 1:
        yield "The parts' offsets from UTC differ. All times go on by the clock of the first part."
    lead = whole.leads[0]
    rates = {float(own.fs) for part in parts for own in _recording(part).leads if own.name == lead.name}
    if len(rates) > 1 and f"{min(rates):.5g}" != f"{max(rates):.5g}":
        yield f"The parts have {min(rates):.5g} to {max(rates):.5g} Hz, and all are taken at {float(lead.fs):.5g} Hz."
    if most_late_s >= 1:
        yield (
            "The parts hold more samples than their clocks allow. None is dropped, "
            f"so times are up to {_in_words(most_late_s)} late."
        )


def _find_repetition(earlier: PartFile, later: PartFile, since_s: Fraction) -> Fraction | None:
    """Find where the later part's samples repeat the earlier's, within a second of what the clocks say, if they do."""
    lead = _recording(earlier).leads[0]
    expected, reach = round(since_s * lead.fs), math.ceil(lead.fs)
    first, beginning = max(expected - reach, 0), _values(later, lead.name, 0, reach)
    around = _values(earlier, lead.name, first, expected + 2 * reach)
    # A few samples can agree by chance, so only the clocks can place so short an overlap.
    starts = range(first, min(expected + reach, lead.n_samples - reach // 4))
    for start in sorted({*starts, *[expected] * (0 <= expected < lead.n_samples)}, key=lambda k: abs(k - expected)):
        window = around[start - first :][: len(beginning)]
        if _equal(window, beginning[: len(window)]) and _repeats(earlier, later, start / lead.fs):
            return start / lead.fs
    return None


def _repeats(earlier: PartFile, later: PartFile, since_s: Fraction) -> bool:
    lengths = {lead.name: lead.n_samples for lead in _recording(later).leads}
    for lead in _recording(earlier).leads:
        offset, step = round(since_s * lead.fs), round(BLOCK_S * lead.fs)
        shared = min(lead.n_samples - offset, lengths[lead.name])
        for first in range(0, shared, step):
            stop = min(first + step, shared)
            then, again = (
                _values(earlier, lead.name, offset + first, offset + stop),
                _values(later, lead.name, first, stop),
            )
            if not _equal(then, again):
                return False
    return True


def _equal(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    return bool(np.allclose(first, second, rtol=1e-6, atol=1e-9, equal_nan=True))


def _values(part: PartFile, name: str, first: int, stop: int) -> NDArray[np.float64]:
    assert part.source
    position, lead = next(pair for pair in enumerate(part.source.recording.leads) if pair[1].name == name)
    first, stop = min(first, lead.n_samples), min(max(stop, first), lead.n_samples)
    return lead.scaled(part.source.read(math.floor(first / lead.fs), math.ceil(stop / lead.fs))[position], first, stop)


def _missing_numbers(names: Sequence[str]) -> dict[str, int]:
    """Count the numbers that are skipped before each name, where the names count up in ones."""
    steps = {}
    for earlier, later in itertools.pairwise(names):
        changed = [pair for pair in itertools.zip_longest(natural_key(earlier), natural_key(later)) if len({*pair}) > 1]
        if len(changed) == 1 and isinstance(low := changed[0][0], int) and isinstance(high := changed[0][1], int):
            steps[later] = high - low
    if len(steps) > 1 and 2 * Counter(steps.values())[1] < len(steps):
        return {}
    return {name: step - 1 for name, step in steps.items() if 1 < step <= _MOST_MISSING_NUMBERS + 1}


def _own_notes(parts: Sequence[PartFile]) -> Iterator[str]:
    counts = Counter(note for part in parts for note in _recording(part).notes)
    yield from (note for note, count in counts.items() if count == len(parts))
    yield from (
        f"{part.name}: {note}" for part in parts for note in _recording(part).notes if counts[note] < len(parts)
    )


def _first_few(notes: Iterator[str] | Sequence[str]) -> list[str]:
    listed = list(notes)
    return (
        listed
        if len(listed) <= _NAMED + 1
        else [*listed[:_NAMED], f"There are {len(listed) - _NAMED} more such notes."]
    )


def _in_words(seconds: Fraction) -> str:
    size, unit = (1, "s") if seconds < 120 else (60, "min") if seconds < 7200 else (3600, "h")
    return f"{float(seconds / size):.3g} {unit}"
