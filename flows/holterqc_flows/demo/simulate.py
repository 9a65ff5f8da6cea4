"""Simulate ECG from a seed, as a heart vector of Gaussian waves that each lead sees, with artefacts on top.

The signals serve to show and test the tool. They are no evidence of accuracy.
"""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pyedflib
from numpy.typing import NDArray

Array = NDArray[np.float64]
Signal = NDArray[np.float32]
Channel = tuple[dict[str, object], NDArray[np.int16]]
"""A channel is its EDF header, and its counts as (second, sample)."""

RANGE_MV = 5.12
COUNTS_PER_MV = 400

_CHUNK_S = 3600
_TABLE_HZ = 2000
_REACH_S = 0.7  # no wave lies further than this from its R peak
_TACHYCARDIA_RR_S = 0.31

# Axes: to the left, to the feet, to the front. Limb leads obey Einthoven's law.
_I, _II = np.array([1.0, 0.0, 0.0]), np.array([0.5, 0.87, 0.0])
_LEAD_VECTORS = {
    "I": _I,
    "II": _II,
    "III": _II - _I,
    "aVR": -(_I + _II) / 2,
    "aVL": _I - _II / 2,
    "aVF": _II - _I / 2,
    **{
        f"V{number}": 1.3 * np.array([math.cos(angle), 0.1, math.sin(angle)])
        for number, angle in enumerate(np.radians([115, 90, 62, 40, 15, -5]), 1)
    },
}
_PATCH_VECTORS = (np.array([0.6, 0.8, 0.1]), np.array([0.9, 0.1, 0.5]), np.array([0.2, 0.9, -0.3]))

# Each wave: time from the R peak, width, and heart vector in mV.
_ATRIAL_AND_QRS = (
    (-0.165, 0.022, (0.08, 0.11, 0.02)),
    (-0.028, 0.008, (-0.12, -0.06, 0.2)),
    (0.0, 0.011, (0.9, 1.05, -0.2)),
    (0.028, 0.011, (-0.3, 0.0, -0.65)),
)
_REPOLARISATION = ((0.22, 0.055, (0.11, 0.1, 0.1)), (0.27, 0.035, (0.14, 0.12, 0.1)))
_VENTRICULAR = ((0.0, 0.038, (-0.7, -1.2, 0.7)), (0.15, 0.055, (0.45, 0.75, -0.45)))


@dataclass(frozen=True)
class Event:
    """An event adds noise to a simulation, silences it, or changes its rhythm for a time.

    Parameters
    ----------
    kind : str
        "muscle", "motion", "wander" and "mains" add noise. "flat" is a loose lead, and "off" a recorder that is no
        longer on the body. "pause" and "tachycardia" (ventricular) change the rhythm, on every lead.
    start_s, stop_s : float
        When the event starts and stops, in seconds from the start of the recording.
    level : float, default 0.5
        The level of added noise, in mV RMS.
    leads : tuple of str, optional
        The leads that it affects. By default, it affects all.

    Examples
    --------
    >>> from holterqc_flows.demo.simulate import Event, Simulation
    >>> loose = Event("flat", 0, 10, leads=("ECG2",))
    >>> Simulation(10, events=(loose,)).signal().any(axis=1).tolist()
    [True, False]
    """

    kind: Literal["muscle", "motion", "wander", "mains", "flat", "off", "pause", "tachycardia"]
    start_s: float
    stop_s: float
    level: float = 0.5
    leads: tuple[str, ...] = ()


@dataclass(frozen=True)
class Simulation:
    """A simulation describes a synthetic ECG recording. The same parameters always give the same samples.

    Parameters
    ----------
    duration_s : int
        The length in seconds.
    fs : int, default 250
        The sampling rate in Hz.
    leads : tuple of str, default ("ECG1", "ECG2")
        The names of the leads. A standard name gets its own view of the heart, and any other is a patch lead.
    heart_rate : float, default 70
        The mean rate in beats a minute. It varies with breathing and with the time of day.
    events : tuple of Event, optional
        The noise, losses of signal and changes of rhythm to add.
    seed : int, default 0
        The seed of every random choice.
    start : datetime.datetime, default 2025-03-03 09:30
        When the recording begins.

    Examples
    --------
    >>> from holterqc_flows.demo.simulate import Event, Simulation
    >>> simulation = Simulation(60, leads=("II",), events=(Event("motion", 20, 30, level=1.0),))
    >>> simulation.signal().shape
    (1, 15000)
    """

    duration_s: int
    fs: int = 250
    leads: tuple[str, ...] = ("ECG1", "ECG2")
    heart_rate: float = 70.0
    events: tuple[Event, ...] = ()
    seed: int = 0
    start: dt.datetime = dt.datetime(2025, 3, 3, 9, 30)

    def signal(self) -> Signal:
        """Make the whole recording in memory.

        Returns
        -------
        numpy.ndarray
            The samples in mV, with the shape (lead, sample).
        """
        return np.concatenate(list(self._chunks()), axis=1)

    def write_edf(self, path: str | Path) -> None:
        """Write the recording as an EDF file, an hour at a time, so that days of signal need little memory.

        Parameters
        ----------
        path : str or path
            The file to write. Its header names the patient SYNTHETIC.
        """
        top = round(RANGE_MV * COUNTS_PER_MV)
        header = {
            "dimension": "mV",
            "sample_frequency": self.fs,
            "physical_min": -RANGE_MV,
            "physical_max": (top - 1) / COUNTS_PER_MV,
            "digital_min": -top,
            "digital_max": top - 1,
        }
        others = self._other_channels()
        with pyedflib.EdfWriter(str(path), len(self.leads) + len(others), pyedflib.FILETYPE_EDF) as writer:
            writer.setPatientName("SYNTHETIC")
            writer.setStartdatetime(self.start)
            labels = [name if name.startswith("ECG") else f"ECG {name}" for name in self.leads]
            headers = [*({**header, "label": label} for label in labels), *(own for own, _ in others)]
            writer.setSignalHeaders(headers)  # type: ignore[arg-type]
            for start_s, chunk in zip(range(0, self.duration_s, _CHUNK_S), self._chunks(), strict=True):
                counts = np.minimum(np.rint(chunk * COUNTS_PER_MV), top - 1).astype(np.int16)
                leads = counts.reshape(len(self.leads), -1, self.fs)
                for record in np.hstack([*leads, *(own[start_s : start_s + _CHUNK_S] for _, own in others)]):
                    if writer.blockWriteDigitalShortSamples(np.ascontiguousarray(record)) < 0:
                        raise OSError(f"could not write {path}")

    def _other_channels(self) -> list[Channel]:
        return []

    def _chunks(self) -> Iterator[Signal]:
        rng = np.random.default_rng(self.seed)
        beats, ventricular = self._beats(rng)
        shapes = self._beat_shapes(rng)
        n = min(self.duration_s, _CHUNK_S) * self.fs
        background = [_noise(rng, n, self.fs, 1, 60, 0.007) + _noise(rng, n, self.fs, 0.05, 0.4, 0.03) for _ in shapes]
        for start_s in range(0, self.duration_s, _CHUNK_S):
            t = start_s + np.arange(min(self.duration_s - start_s, _CHUNK_S) * self.fs) / self.fs
            chunk = _place_beats(t, beats, ventricular, shapes)
            for row, quiet in zip(chunk, background, strict=True):
                row += np.roll(quiet, rng.integers(n))[: len(t)]
            for event in self.events:
                first, last = np.searchsorted(t, (event.start_s, event.stop_s))
                for name, row in zip(self.leads, chunk, strict=True):
                    if last > first and (not event.leads or name in event.leads):
                        _disturb(row[first:last], event, self.fs, rng)
            yield np.clip(chunk, -RANGE_MV, RANGE_MV)

    def _beats(self, rng: np.random.Generator) -> tuple[Array, NDArray[np.bool_]]:
        """Return the times of the R peaks, from before the start to after the end, and which are ventricular."""
        mean_rr = 60 / self.heart_rate
        nominal = np.arange(-4, 1.3 * self.duration_s / mean_rr + 8) * mean_rr
        hour = self.start.hour + nominal / 3600
        night = 0.1 * np.cos(2 * np.pi * (hour - 3) / 24)
        breathing = 0.03 * np.sin(2 * np.pi * 0.24 * nominal) + 0.03 * np.sin(2 * np.pi * nominal / 97)
        sinus = np.cumsum(mean_rr * (1 + night + breathing + rng.normal(0, 0.012, len(nominal)))) - 3 * mean_rr
        runs = [np.empty(0)]
        for event in self.events:
            if event.kind in ("pause", "tachycardia"):
                sinus = sinus[(sinus < event.start_s - 0.3) | (sinus > event.stop_s + 0.3)]
            if event.kind == "tachycardia":
                run = np.arange(event.start_s, event.stop_s, _TACHYCARDIA_RR_S)
                runs.append(run + rng.normal(0, 0.004, len(run)))
        beats = np.concatenate([[-1e6], sinus, [self.duration_s + 1e6], *runs])
        order = np.argsort(beats)
        return beats[order], order >= len(sinus) + 2

    def _beat_shapes(self, rng: np.random.Generator) -> Signal:
        """Return a table of (lead, normal or ventricular, time about the R peak) that is zero at both ends."""
        t = np.linspace(-_REACH_S, _REACH_S, round(2 * _REACH_S * _TABLE_HZ) + 1)
        qt_scale = math.sqrt(60 / self.heart_rate)
        normal = (*_ATRIAL_AND_QRS, *((at * qt_scale, width * qt_scale, mv) for at, width, mv in _REPOLARISATION))
        build = rng.uniform(0.85, 1.2, 3)
        heart = [
            sum(np.outer(build * mv, np.exp(-0.5 * ((t - at) / width) ** 2)) for at, width, mv in waves)
            for waves in (normal, _VENTRICULAR)
        ]
        views = [_LEAD_VECTORS.get(name, _PATCH_VECTORS[k % len(_PATCH_VECTORS)]) for k, name in enumerate(self.leads)]
        shapes: Signal = np.einsum("la,kat->lkt", views, np.array(heart)).astype(np.float32)
        shapes[..., [0, -1]] = 0
        return shapes


def _place_beats(t: Array, beats: Array, ventricular: NDArray[np.bool_], shapes: Signal) -> Signal:
    """Draw the beats at the times `t`. Each sample is the tail of the beat before it plus the head of the next."""
    width = shapes.shape[-1]
    tables = shapes.reshape(len(shapes), -1)
    before = np.searchsorted(beats, t[0], side="right") - 1
    near = slice(before, np.searchsorted(beats, t[-1], side="right") + 1)
    times, table_starts = beats[near], ventricular[near] * width
    samples_between = np.diff(np.searchsorted(t, times))
    chunk = np.zeros((len(shapes), len(t)), np.float32)
    for side in (slice(None, -1), slice(1, None)):
        offset = (t - np.repeat(times[side], samples_between) + _REACH_S) * _TABLE_HZ
        position = np.clip(offset, 0, width - 1).astype(np.intp) + np.repeat(table_starts[side], samples_between)
        chunk += tables.take(position, axis=1)
    return chunk


def _noise(rng: np.random.Generator, n: int, fs: int, low_hz: float, high_hz: float, rms: float) -> Signal:
    """Return Gaussian noise between two soft band edges."""
    size = 1 << max(n - 1, 20 * fs).bit_length()
    f = np.fft.rfftfreq(size, 1 / fs).astype(np.float32)
    response = (f / low_hz) ** 2 / (1 + (f / low_hz) ** 2) / (1 + (f / high_hz) ** 2)
    noise = np.fft.irfft(rng.standard_normal(2 * len(f), np.float32).view(np.complex64) * response)
    return np.asarray(noise[:n] * (rms / noise.std()), np.float32)


def _disturb(values: Signal, event: Event, fs: int, rng: np.random.Generator) -> None:
    n, level = len(values), event.level
    if event.kind == "flat":
        values[:] = 0
    elif event.kind == "off":
        values[:] = _noise(rng, n, fs, 0.05, 30, 0.01)
    elif event.kind == "mains":
        values += level * math.sqrt(2) * np.sin(2 * np.pi * 50 * np.arange(n) / fs)
    elif event.kind in ("muscle", "motion", "wander"):
        low_hz, high_hz = {"muscle": (15, 90), "motion": (1, 7), "wander": (0.1, 0.4)}[event.kind]
        knots = np.arange(0, n + fs, fs)
        effort = np.interp(np.arange(n), knots, rng.uniform(0.5, 1.5, len(knots)))
        fade = np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) / (0.3 * fs), 1)
        values += _noise(rng, n, fs, low_hz, high_hz, level) * effort * fade
