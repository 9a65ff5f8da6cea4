"""The published methods and trained models on public records. Set HOLTERQC_DATA to their folder."""

import argparse
import os
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

import holterqc
from holterqc.analysis.array_source import ArraySource
from holterqc.comparison.beats import match_beats
from holterqc.grading.site_model.model import FEATURE_SETS
from holterqc.published import rules16
from holterqc.published.pan_tompkins import detect_beats
from holterqc.training.evaluation import DEFAULT, evaluate_segments
from holterqc.training.examples import collect_examples
from holterqc.training.folds import subject_folds
from holterqc.training.labels import Interval, LabelledRecording, Labels, read_labels
from holterqc.training.metrics import METRICS, Confusion
from holterqc.training.search import SELECTORS, train_segments
from holterqc.variables import SEGMENT_S, Grade
from holterqc_model_building import datasets
from holterqc_storage.readers import ReadOptions
from holterqc_storage.tables.result_tables import write_csv

EVERY_SEGMENT = 10**6


def row(*cells):
    print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def nested(examples, selection):
    """Run the whole of `train segments` once per fold of subjects. Yields each fold's rows and outcome."""
    for split in subject_folds(examples.unusable, examples.subjects, seed=0):
        yield split[1], train_segments(examples, selection=selection, split=split)


def pooled(outcomes):
    truth = np.concatenate([outcome.test.unusable for outcome in outcomes])
    return Confusion.of(truth, np.concatenate([outcome.test_scores for outcome in outcomes]) >= 0.5)


def cinc2011(data):
    """Every method on the 12-lead records."""
    with tempfile.TemporaryDirectory() as folder:
        table = f"{folder}/labels.csv"
        rows = [{"file": Path(record.name).name, "label": record.label} for record in datasets.cinc2011(data)]
        write_csv(table, ["file", "label"], rows)
        twelve, second = (read_labels(table, [str(data / "cinc2011")], ReadOptions(leads)) for leads in ((), ("II",)))
    row("method", "records", *METRICS)
    for name, result in evaluate_segments(twelve, ["eigen", "cascade", "rules16"], []).results.items():
        if name != DEFAULT:  # it was trained on these records
            row(name, result.total, *result.metrics.values())
    examples, _ = collect_examples(second.recordings, "features43", EVERY_SEGMENT, seed=0)
    for selection in SELECTORS:
        result = pooled([outcome for _, outcome in nested(examples, selection)])
        row(f"features43, lead II, selection {selection}", result.total, *result.metrics.values())


def rules16_means(data):
    """Class means of the features, to set beside the report's Table V."""
    classes = defaultdict(list)
    for record in datasets.cinc2011(data):
        quality = holterqc.assess(record.signal, record.fs, leads=record.leads, methods=["rules16"])
        classes[record.label].append(quality["rules16_features"].values[0])
    row("feature", *classes)
    for k, name in enumerate(rules16.FEATURES):
        row(name, *(float(np.nanmean(np.array(rows)[:, k])) for rows in classes.values()))


def ctu_recordings(data):
    """A 2 s piece of grade 4 is unusable, any other usable."""
    return [
        LabelledRecording(
            record.name,
            ArraySource.checked(record.signal, record.fs, record.leads, record.unit, None),
            int(Path(record.subject).name),
            [Interval(2 * k, 2 * k + 2, grade == 4, None) for k, grade in enumerate(record.grades.ravel())],
        )
        for record in datasets.ctu(data)
    ]


def ctu(data):
    """Leave one subject out."""
    recordings = ctu_recordings(data)
    row("features", "selection", "segments", *METRICS, "balanced accuracy with safeguards", "winners")
    for feature_set in FEATURE_SETS:
        examples, _ = collect_examples(recordings, feature_set, EVERY_SEGMENT, seed=0)
        for selection in SELECTORS:
            outcomes, screened = [], np.zeros(4, int)
            for rows, outcome in nested(examples, selection):
                unseen = [each for each in recordings if each.subject in examples.subjects[rows]]
                results = evaluate_segments(Labels("ctu", unseen, False, True, []), [], [outcome.model]).results
                screened += [*vars(results[outcome.model.identity]).values()]
                outcomes.append(outcome)
            result, winners = pooled(outcomes), Counter(outcome.leaderboard[0].classifier for outcome in outcomes)
            with_safeguards = Confusion(*screened).balanced_accuracy
            row(feature_set, selection, result.total, *result.metrics.values(), with_safeguards, dict(winners))
    print(f"{examples.unusable.sum()} of the segments are unusable")


def beats(data):
    """Pan-Tompkins on the first lead of mitdb, every annotated beat counted."""
    counts = np.zeros(3, int)
    for record in datasets.annotated(data, "mitdb"):
        found = detect_beats(record.signal[:1], record.fs)[0]
        counts += len(match_beats(record.beats / record.fs, found / record.fs)[0]), len(record.beats), len(found)
    print(f"{counts[1]} beats: sensitivity {counts[0] / counts[1]:.2%}, precision {counts[0] / counts[2]:.2%}")


def segment_rates(positions, record):
    """From the mean interval between the beats inside each segment; NaN with fewer than two."""
    times = positions / record.fs
    parts = np.split(times, np.searchsorted(times, SEGMENT_S * np.arange(1, record.whole_segments + 1)))[:-1]
    return np.array([60 / np.diff(part).mean() if len(part) > 1 else np.nan for part in parts])


def heart_rate(data):
    """Error of the Pan-Tompkins rate on the first lead, before and after each way of rejecting segments."""
    errors, kept = defaultdict(list), defaultdict(lambda: defaultdict(list))
    for database in ("nstdb", "mitdb"):
        for record in datasets.annotated(data, database):
            truth = segment_rates(record.beats, record)
            estimate = np.nan_to_num(segment_rates(detect_beats(record.signal[:1], record.fs)[0], record))
            known = np.flatnonzero(np.isfinite(truth))
            quality = holterqc.assess(record.signal, record.fs, leads=record.leads, methods=("cascade", "rules16"))
            first = quality.isel(lead=0, segment=known)
            ways = {
                "default: good or fair": first["grade"] <= Grade.FAIR,
                "default: good": first["grade"] == Grade.GOOD,
                "cascade": first["cascade_reasons"] == 0,
                "rules16": first["rules16_acceptable"],
            }
            for name in (database, "both"):
                errors[name].append((estimate - truth)[known])
                for way, keeps in ways.items():
                    kept[name][way].append(keeps.values)
    row("records", "segments", "kept if", "share kept", "RMSE of all", "RMSE of kept", "fall")
    for name in ("nstdb", "mitdb", "both"):
        squares = np.concatenate(errors[name]) ** 2
        for way, parts in kept[name].items():
            keeps = np.concatenate(parts)
            before, after = np.sqrt(squares.mean()), np.sqrt(squares[keeps].mean())
            row(
                name,
                len(keeps),
                way,
                f"{keeps.mean():.1%}",
                f"{before:.2f}",
                f"{after:.2f}",
                f"{1 - after / before:.0%}",
            )


if __name__ == "__main__":
    studies = {study.__name__.replace("_", "-"): study for study in (cinc2011, rules16_means, ctu, beats, heart_rate)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    arguments = parser.parse_args()
    if "HOLTERQC_DATA" not in os.environ:
        parser.error("HOLTERQC_DATA is not set")
    studies[arguments.study](Path(os.environ["HOLTERQC_DATA"]).expanduser())
