"""Quality Datasets whose grades are written by the test, so that pages are checked apart from the models."""

import datetime as dt
import math
from dataclasses import dataclass
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import QualityBuilder
from holterqc.grading.ectopic_runs import WEIGHED
from holterqc.measuring.blocks import plan_blocks
from holterqc.summarising.episode_variables import PART
from holterqc.summarising.heart_rate import heart_rate_figures
from holterqc.summarising.timeline import Timeline
from holterqc.summarising.verdict import VerdictModel
from holterqc.summarising.verdict_features import DEFAULT_FEATURES, MINUTE_THRESHOLDS
from holterqc.variables import MINUTE_FEATURES, Grade, Reason, Suspicion
from holterqc_flows.demo.simulate import Simulation
from holterqc_storage import files
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.recording import Calibration, Lead, Recording, Trace
from holterqc_storage.stores.quality_store import write_quality
from holterqc_storage.tables.result_tables import write_csv

HOUR, DAY = 3600, 86_400
COUNTS_PER_MV = 200
EPISODE = np.dtype(
    [
        ("start_s", "f8"),
        ("duration_s", "f4"),
        ("reason", "u1"),
        ("beats", "i4"),
        ("rate", "f4"),
        ("priority", "f4"),
        ("covered_s", "f4"),
    ]
)
# Noisy from a quarter of the time degraded; the minute features have no say.
_IDLE = [0.0] * (len(DEFAULT_FEATURES) - 1)
VERDICT = VerdictModel(
    "scripted", "default", MINUTE_THRESHOLDS, [[*_IDLE, 0.2], [*_IDLE, 0.8]], [[0.2] * len(DEFAULT_FEATURES)] * 2
)


@dataclass(frozen=True)
class LoopSource:
    """The same few samples over and over, on every lead."""

    recording: Recording
    counts: np.ndarray

    def read(self, start_s, stop_s):
        spans = [(lead.sample_at(start_s), lead.sample_at(stop_s)) for lead in self.recording.leads]
        return [Trace(first, self.counts[np.arange(first, stop) % len(self.counts)]) for first, stop in spans]


class Script:
    """A recording that is good throughout until told otherwise."""

    def __init__(self, duration_s, leads=("ECG1", "ECG2"), date="2025-03-03", time="09:30", fs=250, calibrated=True):
        calibration = (Calibration(1 / COUNTS_PER_MV),)
        self.recording = Recording(
            "scripted",
            tuple(Lead(name, Fraction(fs), round(duration_s * fs), calibration, calibrated) for name in leads),
            dt.date.fromisoformat(date) if date else None,
            dt.time.fromisoformat(time) if time else None,
        )
        self.grade = np.zeros((int(-(-duration_s // 10)), len(leads)), np.int8)
        self.reasons = np.zeros(self.grade.shape, np.uint16)
        self.suspicion = np.zeros(len(self.grade), np.uint8)
        self.episodes = []
        self.heart_rate = np.full(self.grade.shape, 72, np.float32)
        self.beats_s = np.arange(0.4, duration_s, 60 / 72)
        self.doubtful = []
        self.knows_beats = True
        self.activity = None
        self.events = []

    def spoil(self, start_s, stop_s, grade=Grade.UNUSABLE, reasons=Reason.MOTION, lead=slice(None)):
        where = slice(start_s // 10, -(-stop_s // 10)), lead
        self.grade[where], self.reasons[where] = grade, reasons
        return self

    def mark(self, start_s, stop_s, suspicion=Suspicion.VENTRICULAR, beats=0, rate=math.nan, priority=0.5, covered_s=0):
        self.suspicion[int(start_s // 10) : math.ceil(stop_s / 10)] |= np.uint8(suspicion)
        self.episodes.append((start_s, stop_s - start_s, suspicion, beats, rate, priority, covered_s))
        return self

    def as_release_0_1_0(self):
        """Without beats, episodes and priorities."""
        self.knows_beats = False
        return self

    def scramble(self, seed=0):
        """The worst case for size: every grade and reason drawn at random, and thousands of review marks."""
        rng = np.random.default_rng(seed)
        self.grade[:] = rng.choice(4, self.grade.shape, p=(0.4, 0.3, 0.25, 0.05))
        self.reasons[:] = rng.integers(1, 512, self.grade.shape) * (self.grade > 0)
        suspicion = rng.choice(3, len(self.grade), p=(0.98, 0.01, 0.01))
        for segment in np.flatnonzero(suspicion[:-1]).tolist():  # the last segment can be short
            self.mark(10 * segment + 1, 10 * segment + rng.uniform(4, 10), suspicion[segment], priority=rng.random())
        self.heart_rate[:] = rng.uniform(30, 250, self.grade.shape)
        return self

    def quality(self, model="scripted", verdict=VERDICT):
        builder = QualityBuilder(self.recording, Options(verdict_model=verdict, grader=SimpleNamespace(identity=model)))
        minutes = (int(self.recording.duration_s // 60), len(self.recording.leads))
        arrays = {
            "grade": self.grade,
            "noise": self.grade / 3,
            "reasons": self.reasons,
            "heart_rate": self.heart_rate,
            "beat_s": np.empty(0),
            "beat_confidence": np.empty(0),
            "weighed": np.empty(0, WEIGHED),
            "marked": np.empty(0, PART),
            "heartbeat": self.grade.min(axis=1) < Grade.ABSENT,
            **{variable.name: np.zeros(minutes) for variable in MINUTE_FEATURES},
        }
        (whole,) = plan_blocks(self.recording, 100 * DAY)
        builder.add(whole, arrays)
        quality, beat_variables = builder.finish(events=self.events), self._beat_variables()
        quality = quality.drop_vars(beat_variables).assign_attrs(review_segments=int(np.count_nonzero(self.suspicion)))
        quality["review"].values[:], quality["review_reasons"].values[:] = self.suspicion > 0, self.suspicion
        quality.attrs.pop("review_priority", None)
        if not self.knows_beats:
            return quality
        quality = quality.assign(beat_variables)
        if self.activity is not None:
            quality["activity"] = "segment", np.asarray(self.activity, np.float32)
        rates = heart_rate_figures(Timeline.from_quality(quality))
        return quality.assign_attrs(review_priority=float(quality["review_priority"].max()), **rates)

    def _beat_variables(self):
        episodes = np.array(sorted(self.episodes), EPISODE)
        priority = np.zeros(len(self.grade), np.float32)
        for start_s, duration_s, *_, value, _ in sorted(self.episodes, key=lambda episode: episode[-2]):
            priority[int(start_s // 10) : math.ceil((start_s + duration_s) / 10)] = value
        return {
            "beat_s": ("beat", np.asarray(self.beats_s, np.float64)),
            "beat_confidence": (
                "beat",
                np.where(np.isin(np.arange(len(self.beats_s)), self.doubtful), 0.6, 1).astype("f4"),
            ),
            "beat_normal": ("beat", ~np.isin(np.arange(len(self.beats_s)), self.doubtful)),
            "review_priority": ("segment", priority * (self.suspicion > 0)),
            **{f"episode_{name}": ("episode", episodes[name].copy()) for name in EPISODE.names},
        }

    def source(self):
        signal = Simulation(20, int(self.recording.leads[0].fs), ("II",)).signal()[0]
        return LoopSource(self.recording, np.rint(signal * COUNTS_PER_MV).astype(np.int16))


def fortnight():
    return Script(14 * DAY, TWELVE_LEADS, fs=500)


def store_study(out, recordings):
    """An output folder as `compare` reads it, from (manifest cells, script); no script stands for a failed file."""
    rows = []
    for number, (cells, script) in enumerate(recordings):
        rows.append({"recording": f"r{number}", "status": "ok" if script else "failed", **cells})
        if script:
            write_quality(files.join(str(out), "recordings", f"r{number}", "quality.zarr"), script.quality())
    write_csv(files.join(str(out), "summary.csv"), list(rows[0]), rows)
    return str(out)
