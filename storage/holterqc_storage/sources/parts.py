"""The files of one wear: their order, their places in time, and when they must not be joined.

Joining two patients is the danger, so whatever speaks against one wear is refused.
"""

import datetime as dt
import itertools
import math
import re
import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers.channels import check_duration
from holterqc_storage.recording import BLOCK_S, Guesses, Recording, Source
from holterqc_storage.sources.joined import JoinedSource, Placed

MAX_PARTS = 5_000
MAX_DAYS_APART = 3

_DAY_S = 86_400
_RATE_TOLERANCE = 0.001
"""A rate that is worked out from time stamps differs a little from file to file."""
_MOST_MISSING_NUMBERS = 10
_PROBE_S = 10
_NAMED = 8


@dataclass(frozen=True)
class PartFile:
    name: str
    source: Source | None = None
    fault: RecordingError | None = None
    """Why there is no source."""
    patient_id: str = ""


def natural_key(name: str) -> list[str | int]:
    """So that 2 comes before 10."""
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"(\d{1,30})", name.casefold()))]


def join_parts(parts: Sequence[PartFile]) -> tuple[JoinedSource, dict[str, Placed]]:
    """The whole, and by name where each readable part lies in it. Raises RecordingError if they cannot be one wear."""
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
    if all(_recording(part).start_date and _recording(part).start_time is not None for part in readable):
        ordered = sorted(readable, key=lambda part: (_clock_s(part), -_recording(part).duration_s))
    else:
        ordered = [part for part in parts if not isinstance(part.fault, NoEcgError)]
        notes += ["Not all parts have a date and time, so they are in the order of their names."] * (len(readable) > 1)
    layout = _Layout(readable)
    for part in ordered:
        layout.add(part)
    check_duration(layout.end_s)
    first = _recording(next(part for part in ordered if part.source))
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
        self._lead = _recording(readable[0]).leads[0]
        self._usual_s = statistics.median_low(_recording(part).duration_s for part in readable)
        self._missing = _missing_numbers([part.name for part in readable])
        self._last: PartFile | None = None
        """The one that reaches furthest."""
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
        self.placed[part.name] = Placed(part.source, offset_s, min(max(offset_s, self.end_s), stop_s), stop_s)
        if stop_s > self.end_s:
            self.end_s, self._last = stop_s, part
        self._unread = 0

    def _offset_of(self, part: PartFile, last: PartFile) -> Fraction:
        names = f"{last.name} and {part.name}"
        if (since_s := _seconds_between(last, part)) is None:
            if original := self._is_copy(part):
                self.notes.append(f"{part.name} repeats {original.name}, and counts once.")
                return self.placed[original.name].offset_s
            if lacking := max(self._unread, self._missing.get(part.name, 0)):
                self.notes.append(
                    f"Parts missing between {names}: {lacking}. The gap is taken to be of their usual length."
                )
            return self.end_s + lacking * self._usual_s
        gap_s = since_s - _recording(last).duration_s
        if gap_s > MAX_DAYS_APART * _DAY_S:
            raise _refusal(f"{names} lie {float(gap_s / _DAY_S):,.1f} days apart, and the limit is {MAX_DAYS_APART}")
        # Most clocks give whole seconds, so a seam can seem up to a second wide either way.
        whole_seconds = all(_clock_s(each).denominator == 1 for each in (last, part))
        if gap_s >= (1 if whole_seconds else 2 / self._lead.fs):
            self.notes.append(f"There is a gap of {_in_words(gap_s)} between {names}.")
            return self.end_s + gap_s
        if gap_s < 0 and (repeats_from := _find_repetition(last, part, since_s)) is not None:
            return self.placed[last.name].offset_s + repeats_from
        if gap_s <= -1:
            raise _refusal(
                f"{names} overlap by {_in_words(min(-gap_s, _recording(part).duration_s))}, with other samples"
            )
        return self.end_s

    def _is_copy(self, part: PartFile) -> PartFile | None:
        """Without clocks, only a whole copy can be known for an overlap. Flat files are all alike, and no copies."""
        beginning = _values(part, self._lead.name, 0, math.ceil(_PROBE_S * self._lead.fs))
        original = self._by_beginning.setdefault(beginning.tobytes(), part)
        alike = original is not part and _recording(original).duration_s == _recording(part).duration_s
        return (
            original if alike and np.ptp(np.nan_to_num(beginning)) and _repeats(original, part, Fraction(0)) else None
        )


def _recording(part: PartFile) -> Recording:
    assert part.source
    return part.source.recording


def _refusal(cause: str) -> RecordingError:
    return RecordingError(f"The parts are not joined, since they may not be of one wear: {cause}")


def _require_one_patient(parts: Sequence[PartFile]) -> None:
    if len(first_of := {part.patient_id: part.name for part in reversed(parts) if part.patient_id}) > 1:
        names = sorted(first_of.values(), key=natural_key)[:_NAMED]
        raise _refusal(f"the headers of {' and '.join(names)} give different patients")


def _require_the_same_leads(parts: Sequence[PartFile]) -> None:
    first, *others = ({lead.name: lead.fs for lead in _recording(part).leads} for part in parts)
    for part, rates in zip(parts[1:], others, strict=True):
        if rates.keys() != first.keys():
            raise _refusal(f"{parts[0].name} has the leads {', '.join(first)}, and {part.name} {', '.join(rates)}")
        for name, fs in rates.items():
            if abs(fs / first[name] - 1) > _RATE_TOLERANCE:
                raise _refusal(f"{parts[0].name} has {float(first[name]):g} Hz, and {part.name} {float(fs):g} Hz")


def _clock_s(part: PartFile) -> Fraction:
    date, time = _recording(part).start_date, _recording(part).start_time or dt.time()
    seconds = (date.toordinal() * _DAY_S if date else 0) + time.hour * 3600 + time.minute * 60 + time.second
    return seconds + Fraction(time.microsecond, 10**6)


def _seconds_between(earlier: PartFile, later: PartFile) -> Fraction | None:
    """From start to start. Without both dates, it is the time nearest to the earlier one's end that is not before."""
    first, second = _recording(earlier), _recording(later)
    if first.start_time is None or second.start_time is None:
        return None
    since_s = _clock_s(later) - _clock_s(earlier)
    if first.start_date and second.start_date:
        return since_s
    return since_s % _DAY_S + _DAY_S * max(round((first.duration_s - since_s % _DAY_S) / _DAY_S), 0)


def _find_repetition(earlier: PartFile, later: PartFile, since_s: Fraction) -> Fraction | None:
    """Where the later part starts in the earlier, within a second of what the clocks say, if their samples agree."""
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
    """By name, how many numbers are skipped before it, where names count up in ones."""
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
