"""Fit the classifiers of beats, pauses and runs to every candidate in the measured examples, true or not."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product

import numpy as np

from holterqc.array_types import Floats
from holterqc.grading.block import Context
from holterqc.grading.default_model import Grader
from holterqc.grading.heartbeats import beat_evidence, classify_beats
from holterqc.grading.review.candidate import Candidate
from holterqc.grading.review.pause_evidence import PauseEvidence
from holterqc.grading.review.pauses import find_pauses
from holterqc.grading.review.run_evidence import RunEvidence
from holterqc.grading.review.ventricular import find_ventricular_runs
from holterqc.measuring.kernels.grid import FRAME_RATE
from holterqc.measuring.measurements import Measurements
from holterqc_model_building.measured_examples import MeasuredExample
from holterqc_model_building.perceptron_fitting import Shape, fit_classifier
from holterqc_model_building.stages import Row

_BEATS = Shape(members=2, hidden=(48, 16), input_noise=0.05, batch=1024)
"""The beat classifier gets hardly any noise on its inputs, which would spoil the calibration."""
_RUNS = Shape(members=6, hidden=(32,), input_noise=0.25)
_PAUSES = Shape(members=6, hidden=(48,), input_noise=0.15)

# Of the examples drawn, by source: false ones and true ones. They set how likely an episode must be to be marked.
_PAUSE_SHARES = {
    "real": (28, 4),
    "clipped": (4, 0),
    "scene": (23, 34),
    "hum": (3, 0),
    "shrunk": (4, 0.4),
    "noisy": (10, 0),
}
_RUN_SHARES = {
    "real": (23, 16),
    "clipped": (5, 6),
    "strip": (8, 8),
    "scene": (5, 6),
    "onset": (2, 13),
    "pause": (4, 0),
    "noisy": (20, 0),
}
_BEAT_SHARES = {"real": 35, "scene": 37, "noisy": 36}
"""In the scenes pauses are far commoner than in life. Hearts that go on under noise make up for that."""

_HEART_GOES_ON = 1.7
"""Real beats outside those scenes have this weight.

Without it, unseen patients' beats are doubted more than is right.
"""

_SAME_BEAT_S = 0.15
_ASYSTOLE_FRAMES = 14 * FRAME_RATE
_VERSIONS, _DOUBT = 3, 0.5
_BELIEFS = {"core": 1, "throughout": 1, "least_lead": 1, "sustained": 2}


def _contexts(rows: Iterable[Row], grader: Grader, *sources: str) -> Iterator[tuple[MeasuredExample, Context]]:
    """Give each example with all its leads, and a real one also with each alone, as a patch would have recorded it."""
    for example in (each for each in map(MeasuredExample.from_row, rows) if each.source in sources):
        measured, count = example.measured, example.measured.table.shape[1]
        alone = (Measurements._make(part[:, lead : lead + 1] for part in measured) for lead in range(count))
        is_real = example.source in ("real", "clipped")
        for view in (measured, *alone) if is_real and count > 1 else (measured,):
            yield example, Context.of(view, np.full(view.table.shape[1], is_real or example.record % 2 == 1), grader)


def _row(example: MeasuredExample, evidence: object, true: object) -> Row:
    of_example = {"source": np.array(example.source), "record": np.array(example.record)}
    return {"evidence": np.array(evidence, np.float32), "true": np.array(true, np.float32), **of_example}


def collect_beats(rows: list[Row], grader: Grader) -> Iterator[Row]:
    for example, (_, _, log_odds, leads, usual) in _contexts(rows, grader, *_BEAT_SHARES):
        found, beat_s = leads.possible_beats, example.truth.beat_s
        if (known := example.truth.beats_known.take(found.frame, mode="clip")).any():
            found_s, real = found.seconds(), np.zeros(known.size, bool)
            nearest = np.searchsorted((found_s[1:] + found_s[:-1]) / 2, beat_s)
            real[nearest[np.abs(found_s[nearest] - beat_s) < _SAME_BEAT_S]] = True
            yield _row(example, beat_evidence(leads, usual, log_odds)[known], real[known])


def collect_pauses(rows: list[Row], grader: Grader) -> Iterator[Row]:
    for example, (_, _, log_odds, leads, usual) in _contexts(rows, grader, "real", "clipped", "scene", "noisy"):
        found = list(find_pauses(leads, usual, classify_beats(leads, usual, log_odds, grader.heartbeats), log_odds))
        last = [each for each in found if example.alarm == "Asystole" and each.stop > leads.frames - _ASYSTOLE_FRAMES]
        asystole = max(last, key=lambda each: each.stop - each.first - each.covered_s * FRAME_RATE, default=None)
        for each in found:
            truth = example.truth.pause[each.first : each.stop]
            if (true := each is asystole or (truth == 1).mean() > 0.6) or (truth == 0).mean() > 0.9:
                yield _row(example, each.evidence, true)


def collect_runs(rows: list[Row], grader: Grader) -> Iterator[Row]:
    for example, (_, _, log_odds, leads, _) in _contexts(rows, grader, "real", "clipped", "scene", "noisy", "strip"):
        true: list[Candidate] = []
        for each in find_ventricular_runs(leads, log_odds):
            if each.evidence and (truth := example.truth.run[each.first : each.stop]).size:
                if (truth == 1).mean() > 0.4:
                    true.append(each)
                elif (truth == 0).all():
                    in_pause = (example.truth.pause[each.first : each.stop] == 1).all()
                    yield _row(example._replace(source="pause") if in_pause else example, each.evidence, False)
        # Before an alarm only the likeliest is known to be its cause.
        true.sort(key=lambda each: -RunEvidence._make(each.evidence or ()).core)
        yield from (_row(example, each.evidence, True) for each in true[: 1 if example.alarm else None])


def _table(rows: list[Row], shares: Mapping[str, tuple[float, float]]) -> tuple[Floats, Floats, Floats]:
    """Return the evidence, the truth, and how often each row is drawn.

    Each source gets its share, and within it a record the square root of its examples, so that none takes over.
    """
    evidence, true, source, record = (np.array([row[name] for row in rows]) for name in rows[0])
    odds = np.zeros(true.size, np.float32)
    for name, truth in product(shares, (0, 1)):
        chosen = (source == name) & (true == truth)
        weights = np.bincount(record[chosen])[record[chosen]] ** -0.5
        odds[chosen] = shares[name][truth] * weights / max(weights.sum(), 1)
    return evidence, true, odds


def _set_apart(rows: list[Row], source: str, applies: Callable[[Floats], bool]) -> list[Row]:
    """Make a source of the scenes' candidates with this evidence, which are too few to be learnt among the others."""
    return [
        {**row, "source": np.array(source)} if row["source"] == "scene" and applies(row["evidence"]) else row
        for row in rows
    ]


def fit_beats(rows: list[Row], steps: int, seed: int) -> Iterator[Row]:
    evidence, true = (np.concatenate([row[name] for row in rows]) for name in ("evidence", "true"))
    names, source = np.unique([row["source"] for row in rows], return_inverse=True)
    source = source.repeat([row["true"].size for row in rows])
    odds = np.array([_BEAT_SHARES[name] for name in names]) / np.bincount(source)
    odds = odds[source] * np.where((names[source] != "scene") & (true == 1), _HEART_GOES_ON, 1)
    yield fit_classifier(_BEATS, evidence, true, odds, steps, np.random.default_rng(seed)).to_arrays("network")


def fit_pauses(rows: list[Row], steps: int, seed: int) -> Iterator[Row]:
    """Fit the pause classifier.

    A true pause is left out if it is mostly lost or covered, or it would teach that such time is a pause.
    """

    def is_seen(evidence: PauseEvidence) -> bool:
        return evidence.lost_share < 0.5 and evidence.empty_share > 0.4

    rows = [row for row in rows if not row["true"] or is_seen(PauseEvidence._make(row["evidence"]))]
    rows = _set_apart(rows, "hum", lambda evidence: PauseEvidence._make(evidence).new_hum > 1.5)
    rows = _set_apart(rows, "shrunk", lambda evidence: PauseEvidence._make(evidence).fit < -2.5)
    yield fit_classifier(_PAUSES, *_table(rows, _PAUSE_SHARES), steps, np.random.default_rng(seed)).to_arrays("network")


def fit_runs(rows: list[Row], steps: int, seed: int) -> Iterator[Row]:
    """Fit the run classifier.

    The networks have been fitted to these very runs, and are less sure of a new patient's. So each true run comes
    several times, with their beliefs lowered by a random amount.
    """
    rows = _set_apart(rows, "onset", lambda evidence: RunEvidence._make(evidence).changed > 0)
    evidence, true, odds = (np.concatenate([each] * _VERSIONS) for each in _table(rows, _RUN_SHARES))
    rng, lowered = np.random.default_rng(seed), np.array([_BELIEFS.get(name, 0) for name in RunEvidence._fields])
    evidence -= np.outer(rng.exponential(_DOUBT, true.size) * true, lowered).astype(np.float32)
    yield fit_classifier(_RUNS, evidence, true, odds, steps, rng).to_arrays("network")
