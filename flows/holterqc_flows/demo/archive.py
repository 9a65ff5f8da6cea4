"""Define the recordings of the demo. All are simulated; the devices and subjects do not exist."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Literal

import numpy as np

from holterqc.summarising.timeline import DAY_S, HOUR_S
from holterqc_flows.demo.recorder import Bout, Recorder
from holterqc_flows.demo.simulate import Event, Simulation
from holterqc_storage import files
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.tables.result_tables import write_csv

REFERENCE = "Synthetic gel patch"

_IN_PARTS = "synthetic-clean-patch"
_PATCH_HZ = 128
_STUDY_SUBJECTS = 10
_STUDY_S = 90 * 60
_FALLS_OFF_S = {2: 4560, 3: 3420, 5: 4640, 6: 4700, 8: 3500, 9: 4600}
"""By subject, this is when the dry patch comes off, during exercise."""
_LAB_MONTHS, _LAB_S = 6, 60
_START = dt.datetime(2025, 3, 3, 9, 30)


@dataclass(frozen=True)
class DemoRecording:
    name: str
    simulation: Simulation
    device: str = ""
    subject: str = ""
    wear: str = ""
    """This names the recording of which the file is a part."""
    planned_h: float | None = None
    recorder: str = ""


def demo_recordings() -> list[DemoRecording]:
    """Return four recordings to read, a study in which each subject wears two patches, and a lab's half year."""
    return [*_clean_patch(), _noisy_patch(), _early_loss(), _twelve_leads(), *_study(), *_lab()]


def write_recording(folder: Path, recording: DemoRecording) -> None:
    """Write a recording's EDF file unless it is already there, so that a second run has nothing to redo."""
    path = folder / f"{recording.name}.edf"
    if not path.exists():
        partial = folder / f".{recording.name}.partial"
        recording.simulation.write_edf(partial)
        files.replace(partial, path)


def write_manifest(path: Path, recordings: list[DemoRecording]) -> None:
    columns = ("device", "subject", "wear", "planned_h", "recorder")
    rows = [{"file": f"{each.name}.edf", **{name: getattr(each, name) for name in columns}} for each in recordings]
    write_csv(str(path), ("file", *columns), rows)


def write_diary(path: Path) -> None:
    """Write a diary with times as a patient would give them: one at the pause, one in noise, one on ordinary ECG."""
    entries = {"Tue 03:12": "Woke up dizzy", "4 March 7.35": "Palpitations while jogging", "4/3/2025 9pm": "Tired"}
    rows = [{"file": _IN_PARTS, "time": time, "text": f"{text} (synthetic)"} for time, text in entries.items()]
    write_csv(str(path), ("file", "time", "text"), rows)


def _bursts(
    seed: int,
    kind: Literal["muscle", "motion"],
    level: float,
    share: float,
    typical_s: float,
    between: tuple[float, float],
    leads: tuple[str, ...] = (),
) -> list[Event]:
    """Return bursts of noise that cover about `share` of the time, and much less at night."""
    rng = np.random.default_rng(seed)
    count = math.ceil(share * (between[1] - between[0]) / typical_s)
    starts, lengths = rng.uniform(*between, count), typical_s * rng.gamma(2, 0.5, count)
    hour = (_START.hour + _START.minute / 60 + starts / HOUR_S) % 24
    kept = ((hour > 6.5) & (hour < 22.5)) | (rng.random(count) < 0.15)
    levels = level * rng.uniform(0.7, 1.3, count)
    bursts = np.column_stack([starts, np.minimum(starts + lengths, between[1]), levels])[kept]
    return [Event(kind, start_s, stop_s, rms, leads) for start_s, stop_s, rms in bursts.tolist()]


def _clean_patch() -> list[DemoRecording]:
    """Return a clean two-day patch with one pause, as a file for each day."""
    whole = (0, 2 * DAY_S)
    pause_s = 17 * HOUR_S + 42 * 60 + 2
    events = (
        *_bursts(1, "muscle", 0.1, 0.012, 120, whole),
        *_bursts(2, "motion", 0.8, 0.003, 40, whole),
        *_bursts(3, "motion", 0.7, 0.02, 300, whole, ("ECG2",)),
        Event("motion", 22 * HOUR_S, 22.25 * HOUR_S, 1.0),
        Event("pause", pause_s, pause_s + 5),
    )
    parts: list[DemoRecording] = []
    for since_s in range(*whole, DAY_S):
        own = tuple(replace(each, start_s=each.start_s - since_s, stop_s=each.stop_s - since_s) for each in events)
        simulation = Simulation(DAY_S, _PATCH_HZ, events=own, seed=1, start=_START + dt.timedelta(seconds=since_s))
        parts.append(DemoRecording(f"{_IN_PARTS}-day-{len(parts) + 1}", simulation, wear=_IN_PARTS))
    return parts


def _noisy_patch() -> DemoRecording:
    """Return a noisy patch with a ventricular run, whose adhesive gives way on the second day."""
    duration_s = 36 * HOUR_S
    run_s = 5 * HOUR_S + 12 * 60 + 3
    noise = (
        *_bursts(4, "muscle", 0.13, 0.4, 600, (0, duration_s)),
        *_bursts(5, "motion", 0.8, 0.12, 300, (0, 21 * HOUR_S)),
        *_bursts(6, "motion", 1.0, 0.6, 1200, (21 * HOUR_S, duration_s)),
    )
    events = (
        *(event for event in noise if event.stop_s < run_s - 60 or event.start_s > run_s + 60),
        Event("tachycardia", run_s, run_s + 14),
    )
    simulation = Simulation(duration_s, _PATCH_HZ, ("ECG",), 78, events, seed=2, start=_START)
    return DemoRecording("synthetic-noisy-patch", simulation)


def _early_loss() -> DemoRecording:
    off_s, duration_s = 13 * HOUR_S, 36 * HOUR_S
    events = (
        *_bursts(7, "muscle", 0.1, 0.02, 120, (0, off_s)),
        Event("motion", off_s - 240, off_s, 1.5),
        Event("off", off_s, duration_s),
    )
    simulation = Simulation(duration_s, _PATCH_HZ, ("ECG",), 64, events, seed=3, start=_START)
    return DemoRecording("synthetic-came-off-early", simulation)


def _twelve_leads() -> DemoRecording:
    duration_s = 2 * HOUR_S
    events = (
        *_bursts(8, "muscle", 0.08, 0.04, 60, (0, duration_s), TWELVE_LEADS[:6]),
        *_bursts(9, "motion", 0.9, 0.02, 40, (0, duration_s)),
        Event("motion", 300, 420, 1.0, ("V4",)),
        Event("flat", 420, duration_s, leads=("V4",)),
    )
    simulation = Simulation(duration_s, 200, TWELVE_LEADS, 72, events, seed=4, start=_START)
    return DemoRecording("synthetic-12-lead-holter", simulation)


def _study() -> list[DemoRecording]:
    rng = np.random.default_rng(10)
    return [recording for number in range(1, _STUDY_SUBJECTS + 1) for recording in _worn_together(number, rng)]


def _worn_together(number: int, rng: np.random.Generator) -> list[DemoRecording]:
    """Return one subject's gel patch and dry patch.

    The dry patch is put on later, and has an accelerometer and a wrong clock, in one subject by 11 hours.
    """
    start = _START + dt.timedelta(days=number, hours=number % 5 * 1.5)
    pause = (Event("pause", 2000, 2004),) if number % 4 == 1 else ()
    heart = Simulation(2 * _STUDY_S, heart_rate=58 + 3 * number, events=pause, seed=number, start=start)
    bouts = [
        Bout(start_s, start_s + rng.uniform(180, 420), bounce_g)
        for start_s, bounce_g in ((900, 0.25), (2400, 0.9), (3300, 0.3), (4500, 1.0))
    ]
    restless, late_s = rng.lognormal(0, 0.45), int(rng.integers(60, 400))
    wrong_s = -11 * HOUR_S if number == 1 else int(rng.integers(-300, 300))
    recordings = []
    for device, proneness, since_s in (("gel", 0.025, 0), ("dry", 0.09, late_s)):
        own = tuple(Bout(bout.start_s - since_s, bout.stop_s - since_s, bout.bounce_g) for bout in bouts)
        seed, share = int(rng.integers(2**30)), proneness * restless
        events = _bursts(seed, "muscle", 0.12, share, 90, (0, _STUDY_S))
        for k, bout in enumerate(own, 1):
            events += _bursts(seed + k, "motion", 0.9, 7 * share * bout.bounce_g, 25, bout[:2])
        if device == "dry" and number in _FALLS_OFF_S:
            off_s = _FALLS_OFF_S[number] - since_s
            events += [Event("motion", off_s - 60, off_s, 1.5), Event("off", off_s, _STUDY_S)]
        recorder = Recorder(_STUDY_S, _PATCH_HZ, ("ECG",), heart.heart_rate, tuple(events), seed, start, heart=heart)
        if device == "dry":
            shown = start + dt.timedelta(seconds=late_s + wrong_s)
            recorder = replace(recorder, start=shown, late_s=late_s, drift_ppm=rng.uniform(-80, 80), bouts=own)
        name = f"synthetic-study-{number:02}-{device}"
        group, subject = f"Synthetic {device} patch", f"S{number:02}"
        recordings.append(DemoRecording(name, recorder, group, subject, planned_h=_STUDY_S / HOUR_S))
    return recordings


def _lab() -> list[DemoRecording]:
    """Return a short recording a month from each of three recorders. One's second lead gets noisy, then goes dead."""
    noisy, dead = Event("motion", 0, _LAB_S, 0.8, ("ECG2",)), Event("flat", 0, _LAB_S, leads=("ECG2",))
    faults = {("B", 3): (noisy,), ("B", 4): (noisy,), ("B", 5): (dead,), ("B", 6): (dead,)}
    recordings = []
    for number, (month, recorder) in enumerate(product(range(1, _LAB_MONTHS + 1), "ABC"), 1):
        events, start = faults.get((recorder, month), ()), _START.replace(month=month, day=5 + number)
        simulation = Simulation(_LAB_S, _PATCH_HZ, heart_rate=60 + number, events=events, seed=20 + number, start=start)
        name = f"synthetic-lab-{number:02}"
        recordings.append(DemoRecording(name, simulation, subject=f"P{number:02}", recorder=f"Synthetic {recorder}"))
    return recordings
