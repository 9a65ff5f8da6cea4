"""What the run model learns from: every stretch that the beat network takes for a ventricular run, true or not."""

from collections.abc import Iterator

import numpy as np

from holterqc.array_types import Floats
from holterqc.grading.default_model import Grader
from holterqc.grading.leads import Leads
from holterqc.grading.review.run_evidence import RunEvidence
from holterqc.grading.review.ventricular import find_ventricular_runs
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.measuring.measurements import Measurements
from holterqc_model_building.candidate_examples import CandidateExample, drawing_odds, lead_choices
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.hearts import Heart
from holterqc_model_building.examples.mixing import overdrive
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.recordings import cut_minutes, with_noise
from holterqc_model_building.examples.waves import LENGTH, RATE, Random, choose, log_uniform, qrs_span
from holterqc_model_building.public_data import PublicData
from holterqc_model_building.segment_examples import Scene, measure_leads

_SHARES = {
    ("real", True): 22,
    ("real", False): 22,
    ("scene", True): 12,
    ("scene", False): 12,
    ("noise added", False): 32,
}
"""Of the examples drawn. They set how likely a run must be to be marked."""
_NOISES = {"poor_contact": 35, "footsteps": 25, "periodic": 35, "muscle": 5}
_VERSIONS, _DOUBT = 3, 0.5
_BELIEFS = {"core": 1, "throughout": 1, "least_lead": 1, "sustained": 2}
_ALARM_FRAMES = 12 * FRAME_RATE


def _examples(
    measured: Measurements, run: Floats, grader: Grader, source: str, record: int
) -> Iterator[CandidateExample]:
    leads = Leads.of(measured, measured.column("flat_share") >= 0.8)
    for each in find_ventricular_runs(leads, grader.segment_log_odds(measured.features).ventricular):
        truth = run[each.first : each.stop]
        if each.evidence and truth.size and ((truth == 1).mean() > 0.4 or (truth == 0).all()):
            yield CandidateExample(each.evidence, bool((truth == 1).any()), source, record)


def _of_heart(heart: Heart, run: Floats, grader: Grader, record: int) -> Iterator[list[CandidateExample]]:
    """For each choice of leads, and once more for one lead that clips."""
    x = heart.signal[record % len(heart.signal)].astype(np.float64)
    clipped = overdrive(np.random.default_rng(record), x, qrs_span(x[:LENGTH]))[np.newaxis]
    views = list(lead_choices(measure_leads(heart.signal, RATE, grader.beats)))
    for measured in views + [measure_leads(clipped, RATE, grader.beats)] * (x.size > 6 * LENGTH):
        yield list(_examples(measured, run, grader, "real", record))


def _real(data: PublicData, ecgs: EcgLibrary, grader: Grader) -> Iterator[CandidateExample]:
    for number, heart in enumerate([*ecgs.holter, *ecgs.excerpts, *ecgs.unmarked, *ecgs.handheld]):
        yield from (example for view in _of_heart(heart, heart.run, grader, number) for example in view)
    for number, heart in enumerate(ecgs.arrests, start=10_000):  # short runs are not marked in these
        yield from (example for view in _of_heart(heart, heart.run, grader, number) for example in view if example.true)
    for number, (alarm, heart) in enumerate(zip(data.alarms, ecgs.monitored, strict=True), start=20_000):
        run = heart.run.copy()
        if alarm.true and alarm.is_ventricular:
            run[-_ALARM_FRAMES:] = 1
        for view in _of_heart(heart, run, grader, number):
            yield from (example for example in view if not example.true)
            yield from sorted(
                (example for example in view if example.true), key=lambda e: -RunEvidence(*e.evidence).core
            )[:1]


def _noise_added(
    ecgs: EcgLibrary, library: NoiseLibrary, grader: Grader, count: int, rng: Random
) -> Iterator[CandidateExample]:
    """A minute of one lead, often played faster, as in sport, under one kind of noise that comes and goes."""
    hearts = [*ecgs.holter, *ecgs.unmarked, *ecgs.monitored[::4]]
    for number in range(count):
        cut = cut_minutes(rng, hearts[rng.integers(len(hearts))], 6, log_uniform(rng, 1, 1.7))
        levels = log_uniform(rng, 0.08, 1.2) * np.exp(rng.normal(0, 0.5, 6)) * (rng.random(6) < rng.uniform(0.3, 1.3))
        x = with_noise(rng, cut.signal[rng.integers(len(cut.signal))], levels, choose(rng, _NOISES), library)
        examples = _examples(measure_leads(x[np.newaxis], RATE, grader.beats), cut.run, grader, "noise added", number)
        yield from (example for example in examples if not example.true)


def collect_run_examples(
    data: PublicData,
    ecgs: EcgLibrary,
    library: NoiseLibrary,
    scenes: list[Scene],
    grader: Grader,
    minutes: int,
    rng: Random,
) -> list[CandidateExample]:
    of_scenes = (e for number, scene in enumerate(scenes) for e in _examples(*scene, grader, "scene", number))
    return [*_real(data, ecgs, grader), *of_scenes, *_noise_added(ecgs, library, grader, minutes, rng)]


def training_table(examples: list[CandidateExample], rng: Random) -> tuple[Floats, Floats, Floats]:
    """The evidence, the truth, and how often each row is drawn.

    The networks have been fitted to these very runs, and are less sure of a new patient's. So each true run comes
    several times, with their beliefs lowered by a random amount.
    """
    evidence = np.tile(np.array([e.evidence for e in examples], np.float32), (_VERSIONS, 1))
    true = np.tile(np.array([e.true for e in examples], np.float32), _VERSIONS)
    lowered = np.array([_BELIEFS.get(name, 0) for name in RunEvidence._fields])
    evidence -= np.outer(rng.exponential(_DOUBT, true.size) * true, lowered).astype(np.float32)
    return evidence, true, np.tile(drawing_odds(examples, _SHARES), _VERSIONS)
