"""Build one recording's profile and, if it has a reference, its pair. This runs as a task, and returns little."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from holterqc.array_types import Doubles
from holterqc.comparison.alignment import Alignment, Fit, Status, align
from holterqc.comparison.bands import BAND_VARIABLES
from holterqc.comparison.pairs import Pair, PairMember, Tally
from holterqc.comparison.profiles import Profile, profile_recording
from holterqc.comparison.statistics import Moments
from holterqc.summarising.review_episodes import EPISODE_VARIABLES
from holterqc.summarising.timeline import DAY_S, TIMELINE_COORDINATES, TIMELINE_VARIABLES, Timeline, open_timeline
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.quality_store import open_quality

_PAIR_VARIABLES = (*EPISODE_VARIABLES, "beat_s", "heart_rate", "activity")


@dataclass(frozen=True)
class PairFigures:
    fit: Fit
    offset_s: float
    clocks: str
    """This says what `offset_s` compares: date_and_time, time_of_day, or elapsed where a start is unknown."""
    tallies: dict[str, Tally]
    rate_differences: Moments
    rate_sample: Doubles
    """A few of the heart rates are kept for the plot."""
    other_references: int
    """The recording shares beats with this many more references, which are not used."""


@dataclass(frozen=True)
class Pairing:
    status: Status
    reference: str = ""
    figures: PairFigures | None = None


@dataclass(frozen=True)
class PairWork:
    references: Sequence[str]
    most_rates: int
    on_pair: Callable[[Pair], None]


def profile_and_pair(out: str, recording: str, work: PairWork | None) -> tuple[Profile | str, Pairing | None]:
    """Return a recording's profile, or the reason why it has none, and its pairing if `work` asks for one."""
    try:
        variables = (*TIMELINE_VARIABLES, *BAND_VARIABLES, *(_PAIR_VARIABLES if work else ()))
        quality = open_quality(_store(out, recording), variables, TIMELINE_COORDINATES)
    except (StoreError, OSError) as error:
        return f"{recording} ({error})", Pairing(Status.UNREADABLE) if work else None
    pairing = _pair_up(out, PairMember(recording, Timeline.from_quality(quality)), work) if work else None
    return profile_recording(quality), pairing


def _store(out: str, recording: str) -> str:
    return files.join(out, "recordings", recording, "quality.zarr")


def _pair_up(out: str, device: PairMember, work: PairWork) -> Pairing:
    """Pair a recording with the reference that shares the most beats with it."""
    best: Pair | None = None
    failures = []
    for name in work.references:
        found = _try(out, device, name)
        if isinstance(found, Status):
            failures.append(Pairing(found, name))
        elif not best or found.alignment.fit.shared_beats > best.alignment.fit.shared_beats:
            best = found
    if not best:  # one reference that leaves it open is enough not to call it another person's
        failures.sort(key=lambda each: each.status == Status.NO_SHARED_BEATS)
        return failures[0] if failures else Pairing(Status.NO_REFERENCE)
    work.on_pair(best)
    fit, rates = best.alignment.fit, best.heart_rates()
    n = rates.shape[1]
    figures = PairFigures(
        fit,
        *_offset(device.timeline, best.reference.timeline, fit.start_s),
        best.tallies(),
        Moments.of(rates[0] - rates[1]),
        rates[:, np.random.default_rng(n).choice(n, min(n, work.most_rates), replace=False)],
        len(work.references) - len(failures) - 1,
    )
    return Pairing(Status.ALIGNED, best.reference.recording, figures)


def _try(out: str, device: PairMember, name: str) -> Pair | Status:
    try:
        reference = PairMember(name, open_timeline(_store(out, name)))
    except (StoreError, OSError):
        return Status.UNREADABLE
    if device.timeline.beats_s is None or reference.timeline.beats_s is None:
        return Status.NO_BEATS_STORED
    found = align(device.rhythm, reference.rhythm)
    return Pair(device, reference, found) if isinstance(found, Alignment) else found


def _offset(device: Timeline, reference: Timeline, start_s: float) -> tuple[float, str]:
    if (between_s := device.clock.seconds_until(reference.clock)) is None:
        return start_s, "elapsed"
    offset_s = float(between_s) + start_s
    if device.clock.is_dated and reference.clock.is_dated:
        return offset_s, "date_and_time"
    return (offset_s + DAY_S / 2) % DAY_S - DAY_S / 2, "time_of_day"
