"""Check the reading of a file against the heart: are the rate and the choice of channels right?

A few excerpts are analysed again as if they had been sampled at other rates. A real slow or fast rhythm does not turn
into an ordinary one that way, because QRS and T change far less with the heart rate than the interval does.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from holterqc.array_types import Doubles
from holterqc.summarising.typical_beat import Beat, typical_beat
from holterqc.variables import SEGMENT_S, TRUSTED, Grade
from holterqc_storage.limits import MAX_RATE_HZ, MIN_RATE_HZ
from holterqc_storage.recording import Source, Trace

_Excerpt = tuple[Fraction, Doubles]
Analyse = Callable[[Doubles, Fraction], dict[str, NDArray[Any]]]
"""Such a function gives `grade`, `beat_s` and `beat_confidence` for one uncalibrated lead at a rate."""


@dataclass(frozen=True)
class _Ordinary:
    """The timing of an ordinary `Beat` lies within these bounds, in seconds."""

    interval_s: tuple[float, float]
    qrs_s: tuple[float, float]
    t_peak_s: tuple[float, float]

    def fits(self, beat: Beat) -> bool:
        bounds = (self.interval_s, self.qrs_s, self.t_peak_s)
        return all(low <= each <= high for each, (low, high) in zip(beat, bounds, strict=False))


# The nearer another rate, the more a real heart could look like it, so the less is accepted.
_FAR = _Ordinary((0.5, 1.35), (0.04, 0.13), (0.18, 0.36))
_ORDINARY = {
    Fraction(1): _Ordinary((0, math.inf), (0.04, 0.14), (0.19, 0.38)),
    Fraction(1, 2): _Ordinary((0.5, 1.35), (0.04, 0.077), (0.18, 0.3)),
    Fraction(2): _Ordinary((0.62, 1.35), (0.05, 0.09), (0.225, 0.34)),
    **dict.fromkeys((Fraction(1, 4), Fraction(4), Fraction(1, 8), Fraction(8)), _FAR),
}
_LEAST_CORRELATION = 0.9
_PROBE_S = 20
_READ_S = 160
_PLACES = 5
_LEADS = 2
_USUAL_PER_MINUTE = (50, 100)
_MOSTLY = 0.8
_SOME = 0.05
_LEAST_QRS_POWER = 0.08
_PEAKED_KURTOSIS = 6
_FEW_NORMAL, _MUCH_MARKED = 0.1, 0.2
_PLAINLY_SHARED = 0.85
"""From this `lead_agreement` on, the leads need no second look. Less can be noise, or a QRS that is wide or small."""
_COMPARED_PLACES, _COMPARED_LEADS, _FEWEST_BEATS = 3, 5, 4
_SAME_BEAT_S = 0.09


@dataclass(frozen=True)
class Doubts:
    notes: tuple[str, ...] = ()
    reason: str = ""
    """This says why the recording cannot be called clean, if it cannot."""


def find_doubts(source: Source, quality: xr.Dataset, analyse: Analyse) -> Doubts:
    """Find the doubts about a file's rate and its choice of channels. No grade and no episode is changed."""
    found = []
    if not _has_usual_rate(quality) and (note := _doubt_rate(source, quality, analyse)):
        found.append(Doubts((note,), "The sampling rate is in doubt, and with it every grade and time"))
    else:
        found.append(_doubt_guesses(source, quality))
    if _leads_beat_apart(source, quality, analyse):
        note = (
            "The choice of channels is in doubt: the leads do not share their beats, so they may be consecutive pieces "
            "of one lead, or different recordings. One can hide an episode in another. "
            "Join the pieces in their order, or screen each lead alone with --leads."
        )
        found.append(Doubts((note,), "The leads do not share their beats"))
    return Doubts(sum((each.notes for each in found), ()), next((each.reason for each in found if each.reason), ""))


def _doubt_guesses(source: Source, quality: xr.Dataset) -> Doubts:
    names = [lead.name for lead in source.recording.leads]
    guessed = [(k, name) for k, name in enumerate(names) if name in source.recording.guessed.leads]
    if not (without_qrs := [name for k, name in guessed if not _shows_qrs(quality, k)]):
        return Doubts()
    note = (
        f"The choice of channels is in doubt: no ECG is recognised in {', '.join(without_qrs)}. "
        "Look at the signal, and choose channels with --leads."
    )
    passes_for_ecg = without_qrs == names and bool((quality.variables["grade"].values <= Grade.FAIR).any())
    if quality.variables["review"].values.any():
        note += " A ventricular rhythm can look like this too, so have a person read the episodes."
        # A real run beside normal beats must not be called noise.
        passes_for_ecg = passes_for_ecg and not _has_normal_beats(quality)
    return Doubts((note,), "What was taken for ECG does not look like it" if passes_for_ecg else "")


def _leads_beat_apart(source: Source, quality: xr.Dataset, analyse: Analyse) -> bool:
    """Tell whether most pairs of readable leads, each analysed alone at a few places, have beats at different times."""
    readable = quality.variables["grade"].values <= Grade.FAIR
    agreement = quality.variables["lead_agreement"].values
    segments = np.flatnonzero((readable.sum(axis=1) > 1) & ~np.isnan(agreement))
    if not len(segments) or np.median(agreement[segments]) >= _PLAINLY_SHARED:
        return False
    apart = []
    for segment in {int(segments[k * len(segments) // _COMPARED_PLACES]) for k in range(_COMPARED_PLACES)}:
        traces, beats = source.read(segment * SEGMENT_S, (segment + 1) * SEGMENT_S), []
        quietest = np.argsort(quality.variables["noise"].values[segment], kind="stable")
        for lead in quietest[readable[segment, quietest]][:_COMPARED_LEADS]:
            if len(values := _filled(traces[lead])):
                found = analyse(values, source.recording.leads[lead].fs)
                is_readable = (found["grade"] <= Grade.FAIR).all()
                beats.append(found["beat_s"][(found["beat_confidence"] >= TRUSTED) & is_readable])
        # From the lead with fewer beats, since the other may see more.
        for few, more in itertools.combinations(sorted(beats, key=len), 2):
            if len(few) >= _FEWEST_BEATS:
                apart.append(np.median(np.abs(few[:, np.newaxis] - more).min(axis=1)) > _SAME_BEAT_S)
    return bool(2 * sum(apart) > len(apart))


def _has_usual_rate(quality: xr.Dataset) -> bool:
    """Tell whether the recording is mostly readable at a usual heart rate, which spares nearly all a second look."""
    best, beat_s = quality.variables["grade"].values.min(axis=1), quality.variables["beat_s"].values
    if len(beat_s) < 2 or np.sum(best <= Grade.FAIR) < _MOSTLY * np.sum(best < Grade.ABSENT):
        return False
    return bool(_USUAL_PER_MINUTE[0] <= 60 / np.median(np.diff(beat_s)) <= _USUAL_PER_MINUTE[1])


def _doubt_rate(source: Source, quality: xr.Dataset, analyse: Analyse) -> str | None:
    places = [_ordinary_at(leads, analyse) for leads in _places(source, quality)]
    votes = Counter(found[0] for found in places if found)
    as_stated = votes.pop(Fraction(1), 0)
    factor, count = votes.most_common(1)[0] if votes else (Fraction(1), 0)
    if count <= as_stated or count < len(places) / 3:
        return None
    _, fs, beat = next(found for found in places if found and found[0] == factor)
    per_minute = 60 / beat.interval_s
    return (
        f"The sampling rate is in doubt: at {float(fs):.5g} Hz the heart beats {per_minute / factor:.0f} times a "
        f"minute, with QRS and T too {'wide' if factor > 1 else 'narrow'} for an adult. "
        f"Near {float(fs * factor):.5g} Hz it is an ordinary ECG at {per_minute:.0f} a minute. "
        "Check the rate; if it is right, have a person read the rhythm."
    )


def _places(source: Source, quality: xr.Dataset) -> Iterator[list[_Excerpt]]:
    """Yield excerpts of the least noisy leads, at places spread over the time that has a signal."""
    live = np.flatnonzero(np.isfinite(quality.variables["kurtosis"].values).any(axis=1))
    places = min(max(len(live) * SEGMENT_S // (2 * _PROBE_S), 1), _PLACES, len(live))
    positions = np.argsort(quality.variables["noise"].values.mean(axis=0), kind="stable")[:_LEADS]
    for place in range(places):
        start_s = int(live[place * len(live) // places]) * SEGMENT_S
        traces = source.read(start_s, start_s + _READ_S)
        yield [(source.recording.leads[k].fs, values) for k in positions if len(values := _filled(traces[k]))]


def _filled(trace: Trace) -> Doubles:
    """Give the counts with straight lines across gaps, or none if all are missing."""
    known = np.isfinite(trace.counts) & (True if trace.missing is None else ~trace.missing)
    return np.interp(np.arange(len(known)), np.flatnonzero(known), trace.counts[known]) if known.any() else np.empty(0)


def _ordinary_at(leads: list[_Excerpt], analyse: Analyse) -> tuple[Fraction, Fraction, Beat] | None:
    """Find the nearest factor on the rate that makes a lead ordinary, with that lead's stated rate and its beat."""
    for factor, ordinary in _ORDINARY.items():
        beats = [(fs, beat) for fs, values in leads if (beat := _beat_at(values, fs * factor, analyse))]
        # One lead can mislead: a pacemaker's spike passes for a narrow QRS, and a slurred one for a wide QRS.
        if factor == 1 or all(ordinary.qrs_s[0] <= beat.qrs_s <= _FAR.qrs_s[1] for _, beat in beats):
            for fs, beat in beats:
                if ordinary.fits(beat):
                    return factor, fs, beat
    return None


def _beat_at(values: Doubles, fs: Fraction, analyse: Analyse) -> Beat | None:
    """Return an excerpt's typical beat at this rate, or None unless it is readable and its beats are alike."""
    values = values[: int(_PROBE_S * fs)]
    if not MIN_RATE_HZ <= fs <= MAX_RATE_HZ or len(values) < fs * SEGMENT_S / 2:
        return None
    found = analyse(values, fs)
    beat = typical_beat(values, float(fs), found["beat_s"]) if (found["grade"] <= Grade.FAIR).all() else None
    return beat if beat and beat.correlation >= _LEAST_CORRELATION else None


def _shows_qrs(quality: xr.Dataset, lead: int) -> bool:
    """Tell whether a lead shows QRS complexes.

    Blood pressure and pulse waves beat too, and can be graded readable, but have nothing as steep.

    Chest vibration is steep, and passes for a ventricular rhythm. So beside episodes, peaked beats must show.
    """
    grade, steepness = (quality.variables[name].values[:, lead] for name in ("grade", "qrs_power_ratio"))
    with_qrs, n_live = (grade <= Grade.FAIR) & (steepness >= _LEAST_QRS_POWER), np.sum(grade < Grade.ABSENT)
    marked = quality.variables["review"].values.astype(bool)
    if marked.sum() > _MUCH_MARKED * n_live or (marked.any() and not _has_normal_beats(quality)):
        with_qrs &= ~marked & (quality.variables["kurtosis"].values[:, lead] >= _PEAKED_KURTOSIS)
    return bool(with_qrs.sum() > _SOME * n_live)


def _has_normal_beats(quality: xr.Dataset) -> bool:
    normal = quality.variables["beat_normal"].values
    return bool(normal.sum() > _FEW_NORMAL * len(normal))
