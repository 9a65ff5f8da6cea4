"""Bring every training record into one form, with its beats as annotated or, where they are plain, found by rule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy import signal as dsp

from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES
from holterqc_model_building.datasets import AlarmRecord, AnnotatedRecord, Record
from holterqc_model_building.examples.waves import LENGTH, RATE, to_rate

SLOWEST_RUN = 95
"""A run has more beats a minute than this.

It is a little under what is marked for review, so that the network need not judge the limit.
"""
_QRS_BAND = dsp.butter(2, (8, 25), "bandpass", fs=RATE, output="sos")
_SHAPE = np.arange(-round(0.12 * RATE), round(0.12 * RATE))


@dataclass(frozen=True)
class Heart:
    """A heart is a training record with its beats. In the arrays of floats, NaN is unknown."""

    subject: str
    signal: Floats
    """The signal is (lead, sample) at RATE."""
    beats: Indices
    ventricular: Floats
    """This says of each beat whether it is ventricular."""
    beats_known: Mask
    """This has a value for each frame, as the arrays below do."""
    run: Floats
    noisy: Floats
    """This flags noise as (lead, frame). Only the Holter annotators marked noise however mild."""
    is_holter: bool = False

    @cached_property
    def whole_cycles(self) -> Mask:
        """Flag the beats that are far enough from their neighbours and the record's ends to be cut out."""
        before, after = np.diff(self.beats, prepend=0), np.diff(self.beats, append=self.signal.shape[1])
        inside = (self.beats > RATE) & (self.beats < self.signal.shape[1] - 2 * RATE)
        return np.asarray(inside & (before > 0.33 * RATE) & (after > 0.56 * RATE))

    def cycles(self, lead: int, ventricular: bool) -> Indices:
        frames = np.minimum(self.beats * FRAME_RATE // RATE, self.run.size - 1)
        chosen: Mask = self.whole_cycles & (self.ventricular == ventricular) & (self.noisy[lead, frames] == 0)
        return self.beats[chosen]


def _signal(record: Record) -> Floats:
    present = np.isfinite(record.signal)
    places = np.arange(record.signal.shape[1])
    bridged = [
        np.interp(places, places[at], x[at]) if at.any() else 0 * places
        for x, at in zip(record.signal, present, strict=True)
    ]
    return to_rate(np.array(bridged, float), record.fs).astype(np.float32)


def _frame_count(signal: Floats) -> int:
    return int(signal.shape[1] * FRAME_RATE // RATE)


def annotated_heart(record: AnnotatedRecord) -> Heart:
    signal = _signal(record)
    at = ((np.arange(_frame_count(signal)) + 0.5) * record.fs / FRAME_RATE).astype(int)
    beats, symbols = np.round(record.beats * RATE / record.fs).astype(np.int64), record.beat_symbols
    marked, noisy = record.ventricular[at], record.noisy[:, at].astype(np.float32)
    if not record.has_classed_beats:  # these sets do not class their beats, or have none
        run = np.where(marked, 1, np.where(ndimage.binary_dilation(marked, iterations=2 * FRAME_RATE), np.nan, 0))
        noisy[:, record.asystole[at]] = np.nan
        unknown = np.zeros(at.size, bool)
        return Heart(record.subject, signal, beats[:0], noisy[0, :0], unknown, run.astype(np.float32), noisy)
    ventricular = np.select([np.isin(symbols, list("VE")), np.isin(symbols, list("FQ"))], [1, np.nan], 0)
    gaps = np.searchsorted(beats, (np.arange(at.size) + 0.5) * RATE / FRAME_RATE).clip(1, beats.size - 1)
    flutter = marked & (np.diff(beats)[gaps - 1] > 1.5 * RATE)
    run = np.maximum(flutter, run_frames(beats / RATE, ventricular, at.size)).astype(np.float32)
    known = ~flutter & ~record.unreadable[at]
    return Heart(record.subject, signal, beats, ventricular.astype(np.float32), known, run, noisy, record.is_holter)


def run_frames(seconds: Doubles, ventricular: Doubles, frames: int) -> Mask:
    """Flag the frames in which three ventricular beats follow each other fast enough."""
    run, wide = np.zeros(frames, bool), ventricular == 1
    for k in np.flatnonzero(wide[:-2] & wide[1:-1] & wide[2:] & (seconds[2:] - seconds[:-2] < 120 / SLOWEST_RUN)):
        first, stop = (max(round(time * FRAME_RATE), 0) for time in (seconds[k] - 0.12, seconds[k + 2] + 0.2))
        run[first:stop] = True
    return run


def plain_beats(band: Doubles) -> tuple[Indices, Mask] | None:
    """Find the beats in (lead, sample), and which have the usual shape.

    Return None unless every peak is plainly a beat or plainly none.
    """
    envelope = np.sqrt(np.abs(ndimage.uniform_filter1d((band**2).sum(axis=0), round(0.09 * RATE))))
    typical = np.median(envelope.reshape(5, -1).max(axis=1))
    peaks = dsp.find_peaks(envelope, height=0.27 * typical, distance=0.22 * RATE)[0]
    intervals = np.diff(peaks)
    if peaks.size < 5 or not (0.5 * typical < envelope[peaks].min() <= envelope[peaks].max() < 2 * typical):
        return None
    if intervals.min() < 0.29 * RATE or max(intervals.max(), peaks[0], LENGTH - peaks[-1]) > 1.7 * np.median(intervals):
        return None
    power = np.pad(band**2, ((0, 0), (RATE, RATE))).sum(axis=0)[peaks[:, np.newaxis] + RATE + _SHAPE]
    peaks = np.round(peaks + power @ _SHAPE / power.sum(axis=1)).astype(np.int64)
    shapes = np.pad(band, ((0, 0), (RATE, RATE)))[:, peaks[:, np.newaxis] + RATE + _SHAPE].swapaxes(0, 1)
    shapes = shapes.reshape(peaks.size, -1)
    usual = np.corrcoef(np.median(shapes, axis=0), shapes)[0, 1:] > 0.85
    return (peaks, usual) if usual.mean() >= 0.75 else None


def found_heart(record: Record, runs_elsewhere: float = 0.0) -> Heart:
    """Find a record's beats by rule, in each 10 s where a lead, or all twelve together, leave no doubt.

    They then hold for the other leads too, however noisy. `runs_elsewhere` is the truth where no lead is plain.
    """
    signal = _signal(record)
    band, frames = dsp.sosfiltfilt(_QRS_BAND, signal), _frame_count(signal)
    known, noisy = np.zeros(frames, bool), np.full((len(signal), frames), np.nan, np.float32)
    beats, ventricular = [np.empty(0, np.int64)], [np.empty(0)]
    for segment in range(signal.shape[1] // LENGTH):
        part, within = (
            band[:, segment * LENGTH : (segment + 1) * LENGTH],
            slice(segment * FRAMES, (segment + 1) * FRAMES),
        )
        by_lead = [plain_beats(x[np.newaxis]) for x in part]
        plain = max(by_lead, key=lambda found: found[0].size if found else 0)
        if len(part) > 2:  # of many leads, those that are plain speak together
            chosen = [found is not None for found in by_lead]
            plain = plain_beats(part) or (plain_beats(part[chosen]) if sum(chosen) > 2 else None)
        if plain:
            known[within] = True
            noisy[[bool(found and found[0].size == plain[0].size) for found in by_lead], within] = 0
            beats.append(plain[0] + segment * LENGTH)
            ventricular.append(np.where(plain[1], 0, np.nan))
            known[[within.start, within.stop - 1]] = False  # a beat on the edge may have been missed
    run = np.where(ndimage.binary_dilation(known), 0, runs_elsewhere).astype(np.float32)
    kinds = np.concatenate(ventricular, dtype=np.float32)
    return Heart(record.subject, signal, np.concatenate(beats), kinds, known, run, noisy)


def heart_before_alarm(record: Record, is_ventricular: bool) -> Heart:
    """Find the beats of the minutes before an alarm.

    The rhythm of a true ventricular alarm can come earlier too, and look ordinary on one lead.
    """
    heart = found_heart(record, runs_elsewhere=np.nan)
    if is_ventricular:
        in_doubt = (heart.noisy != 0).any(axis=0)
        heart.run[in_doubt], heart.beats_known[in_doubt], heart.noisy[:, in_doubt] = np.nan, False, np.nan
    return heart


def alarm_heart(record: AlarmRecord) -> Heart:
    """Find the beats of an alarm record, of which the experts judged only the last seconds."""
    heart = found_heart(record, runs_elsewhere=np.nan)
    if record.is_ventricular and record.true:
        heart.run[:], heart.beats_known[:], heart.noisy[:], heart.ventricular[:] = np.nan, False, np.nan, np.nan
    elif not record.true:
        heart.run[-2 * FRAMES :] = 0
    return heart
