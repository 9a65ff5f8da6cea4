"""Measure figures on scenes stitched from real ECG and noise, whose truth is known by construction.

The recipe is that of the training scenes. The random numbers and the minutes of recorded noise are others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from holterqc.measuring.kernels.grid import FRAMES
from holterqc.variables import LONGEST_PAUSE_S, SEGMENT_S, Suspicion
from holterqc_model_building.datasets import Record
from holterqc_model_building.evaluation.figure import Figure, Judge, Outcome
from holterqc_model_building.examples.hearts import annotated_heart
from holterqc_model_building.examples.long_scenes import LongScene, LongScenes
from holterqc_model_building.examples.noises import TEST_MINUTES, NoiseLibrary
from holterqc_model_building.examples.waves import RATE, in_bands, joined, qrs_span, to_rate
from holterqc_model_building.public_data import PublicData

_SEED = 1000
_SCENES = 150
_PAUSE_S = 3.2
_OWN_WAVES_S = 0.3
_NOISES = {
    "quiet": "in quiet",
    "jerks": "with jerks",
    "struggle": "beside a struggle",
    "tense muscles": "in muscle noise",
}
_CAUSES = {"muscle_noise": ("ma", 0.15), "motion": ("em", 0.3), "baseline_wander": ("bw", 2.0)}
"""Each cause has its noise record, and a root mean square in spans of the QRS."""


def _pause(scene: LongScene) -> tuple[float, float] | None:
    """Return the longest interval that lies within the scene, if it is a pause that can be timed."""
    beat_s = scene.beat_s[(scene.beat_s > 0) & (scene.beat_s < scene.signal.shape[1] / scene.fs)]
    if beat_s.size < 2:
        return None
    start, stop = beat_s[np.diff(beat_s).argmax() :][:2]
    return (start, stop) if _PAUSE_S <= stop - start <= LONGEST_PAUSE_S else None


def _marked_s(outcome: Outcome, start: float, stop: float) -> float:
    first, pause = outcome.values("episode_start_s"), outcome.values("episode_reason") == Suspicion.PAUSE
    last = first + outcome.values("episode_duration_s")
    return float((np.minimum(last, stop) - np.maximum(first, start)).clip(0) @ pause)


def rare_rhythms(data: PublicData, judge: Judge) -> Iterator[Figure]:
    library, rng = NoiseLibrary(data.folder, minutes=TEST_MINUTES), np.random.default_rng(_SEED)
    scenes = LongScenes([annotated_heart(record) for record in data.holter], library, rng)

    def judged(*kinds: str) -> Iterator[tuple[LongScene, Outcome]]:
        for number in range(_SCENES):
            scene = scenes.draw(*kinds)
            leads = ["ECG1", "ECG2"][: len(scene.signal)]
            yield scene, judge(Record(f"scene/{kinds}{number}", scene.subject, scene.signal, scene.fs, leads, "mV"))

    hidden, invented = [], []
    for noise, words in _NOISES.items():
        marked = []
        for scene, outcome in judged("", "pause", noise):
            if pause := _pause(scene):
                start, stop = pause
                within, lost = (
                    slice(int(start // SEGMENT_S), int(stop // SEGMENT_S) + 1),
                    outcome.rejected_on_every_lead,
                )
                beat_s = outcome.values("beat_s")
                inside = beat_s[(beat_s > start + _OWN_WAVES_S) & (beat_s < stop - _OWN_WAVES_S)]
                marked.append((scene.subject, 2 * _marked_s(outcome, start, stop) >= stop - start))
                hidden.append((scene.subject, lost[within].any() and not outcome.values("review")[within].any()))
                invented.append((scene.subject, not lost.take((inside // SEGMENT_S).astype(int), mode="clip").all()))
        yield Figure(f"Stitched pauses marked, {words}", np.mean, marked)
    flutter = ((scene, outcome, _pause(scene)) for scene, outcome in judged("fluttering", "pause", "quiet"))
    rows = [(scene.subject, 2 * _marked_s(outcome, *at) >= at[1] - at[0]) for scene, outcome, at in flutter if at]
    yield Figure("Stitched pauses marked, in atrial flutter", np.mean, rows)
    yield Figure("Stitched pauses hidden", np.mean, hidden)
    yield Figure("Stitched pauses with an invented beat", np.mean, invented)
    for event, words in (("shrinking", "a QRS that shrinks"), ("contact lost", "an electrode that loses contact")):
        rows = [(s.subject, _marked_s(o, 0, np.inf) > 0) for s, o in judged("real", event, "") if not _pause(s)]
        yield Figure(f"Marked as a pause: {words}", np.mean, rows)
    blocks = list(judged("blocked", "none", "quiet"))
    yield Figure("Stitched heart block, segments rejected", np.mean, [(s.subject, o.rejected) for s, o in blocks])
    counts = [
        (s, o.values("beat_s").size, np.sum((s.beat_s > 0) & (s.beat_s < s.signal.shape[1] / s.fs))) for s, o in blocks
    ]
    rows = [(scene.subject, abs(found - true) <= max(0.05 * true, 1)) for scene, found, true in counts]
    yield Figure("Stitched heart block, beats counted within 5% or one", np.mean, rows)


def long_runs(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Judge the first lead of scenes in which a tachycardia of 20 s or more begins or ends at once."""
    library, rng = NoiseLibrary(data.folder, minutes=TEST_MINUTES), np.random.default_rng(_SEED)
    scenes = LongScenes([annotated_heart(record) for record in data.holter], library, rng)
    shares, missed, whole, false, rejected = [], [], [], [], []
    for number in range(3 * _SCENES):
        scene = scenes.draw("racing", "none", "quiet")
        outcome = judge(Record(f"scene/racing{number}", scene.subject, scene.signal[:1], scene.fs, ["ECG"], "mV"))
        marked = outcome.values("review_reasons") & Suspicion.VENTRICULAR != 0
        within = np.pad(scene.run == 1, (0, -scene.run.size % FRAMES)).reshape(-1, FRAMES).all(axis=1)
        if within.sum() >= 2:
            shares.append((scene.subject, marked[within]))
            missed.append((scene.subject, not marked[within].any()))
            whole.append((scene.subject, marked[within].all() and outcome.values("episode_reason").size == 1))
        elif (scene.run == 0).all():
            false.append((scene.subject, marked.any()))
            rejected.append((scene.subject, outcome.rejected))
    yield Figure("One lead: Stitched sustained VT, segments marked", np.mean, shares)
    yield Figure("One lead: Stitched sustained VT never marked", np.mean, missed)
    yield Figure("One lead: Stitched sustained VT marked whole, as one episode", np.mean, whole)
    yield Figure("One lead: Stitched tachycardia of the patient's own beat, marked", np.mean, false)
    yield Figure("One lead: Stitched tachycardia of the patient's own beat, segments rejected", np.mean, rejected)


def clipped_runs(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Judge the first lead of each true alarm for VT or VF, cut off at three quarters of its usual peaks."""
    marked, hidden = [], []
    for alarm in (each for each in data.alarms if each.true and each.is_ventricular):
        x = in_bands(to_rate(np.nan_to_num(alarm.signal[0]), alarm.fs), (0.5, 100))
        rail = 0.75 * np.median(np.abs(x[0, : 90 * RATE]).reshape(-1, 2 * RATE).max(axis=1))
        outcome = judge(Record(f"clipped/{alarm.name}", alarm.subject, x.clip(-rail, rail), RATE, ["ECG"], "mV"))
        reasons = outcome.values("review_reasons")[-2:]
        marked.append((alarm.subject, (reasons & Suspicion.VENTRICULAR).any()))
        hidden.append((alarm.subject, outcome.rejected_on_every_lead[-1] and not reasons.any()))
    yield Figure("Clipped VT and VF marked", np.mean, marked)
    yield Figure("Clipped VT and VF hidden", np.mean, hidden)


def causes(data: PublicData, judge: Judge) -> Iterator[Figure]:
    """Check the main cause, where one kind of noise added to 2 min of a Holter lead lowers a third of the grades."""
    library, rng = NoiseLibrary(data.folder, minutes=TEST_MINUTES), np.random.default_rng(_SEED)
    clean = [
        replace(record, signal=to_rate(record.signal[:1, : round(120 * record.fs)], record.fs), fs=RATE, leads=["ECG"])
        for record in data.holter
        if not record.noisy[0, : round(120 * record.fs)].any()
    ]
    for cause in (*_CAUSES, "mains"):
        rows = []
        for record in clean:
            noise, level = np.sin(2 * np.pi * 50 / RATE * np.arange(120 * RATE)), 0.3
            if cause in _CAUSES:
                name, level = _CAUSES[cause]
                noise = joined(lambda name=name: library.piece_of(rng, name), noise.size)  # type: ignore[misc]
                noise = noise if name == "bw" else in_bands(noise, (0.5, 100))[0]
            added = noise / noise.std() * level * qrs_span(record.signal[0, : SEGMENT_S * RATE])
            outcome = judge(replace(record, name=f"{cause}/{record.name}", signal=record.signal + added))
            if outcome.quality is not None and outcome.good.mean() < 2 / 3:
                rows.append((record.subject, outcome.quality.attrs["main_cause"] == cause))
        yield Figure(f"Main cause right, added {cause.replace('_', ' ')}", np.mean, rows)


CHECKS = (rare_rhythms, long_runs, clipped_runs, causes)
