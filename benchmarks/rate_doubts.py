"""How often the sampling rate or the channels are doubted: on public records as they are, and when they are misread.

Usage: python benchmarks/rate_doubts.py DATA_FOLDER [rates | channels]
"""

import contextlib
import dataclasses
import sys
import tempfile
from collections import Counter
from fractions import Fraction
from pathlib import Path

import numpy as np

from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError
from holterqc_storage.readers import open_recording

WRONG_EVERY = {"mitdb": 1, "svdb": 2, "vfdb": 2, "cudb": 2, "cinc2015": 8, "cinc2017": 40, "afpdb": 1, "icentia": 1}
"""Every record is tried at its true rate, and every nth at the wrong ones."""
FACTORS = [Fraction(1, 4), Fraction(1, 2), Fraction(2), Fraction(4), Fraction(8)]
WRONG_S = 300
"""Of each record, at a wrong rate."""
SEVERAL_LEADS = ["cinc2011", "cinc2015", "nstdb", "mitdb", "svdb", "vfdb", "afpdb", "aftdb", "qtdb", "ludb", "ptbxl100"]
PIECES, PIECE_S = (2, 6), 10


def misstated(source, factor):
    leads = [
        dataclasses.replace(lead, fs=lead.fs * factor, n_samples=lead.sample_at(WRONG_S))
        for lead in source.recording.leads
    ]
    return dataclasses.replace(source, recording=dataclasses.replace(source.recording, leads=tuple(leads)))


def outcome(source):
    attrs = assess_source(source, Options()).attrs
    return "doubted" if "sampling rate" in attrs["verdict_reason"] else attrs["verdict"]


def as_array(counts, fs, folder):
    """Screen the leads as one matrix without names, so that they are guessed."""
    np.savez(path := f"{folder}/record.npz", data=counts, fs=fs)
    quality = assess_source(open_recording(path), Options())
    return quality, " ".join(quality.notes)


def channels(data):
    in_pieces = {count: Counter() for count in PIECES}
    for name in SEVERAL_LEADS:
        found = Counter()
        for path in sorted((data / name).rglob("*.hea")):
            with tempfile.TemporaryDirectory() as folder, contextlib.suppress(NoEcgError):
                source = open_recording(str(path))
                fs, traces = float(source.recording.leads[0].fs), source.read(0, limits.MAX_DURATION_S)
                counts = np.array(
                    [np.where(False if t.missing is None else t.missing, np.nan, t.counts) for t in traces]
                )
                quality, notes = as_array(counts, fs, folder)
                has_episode = bool(quality.episode_start_s.size)
                found.update(
                    records=1,
                    beats_not_shared="share their beats" in notes,
                    lead_taken_for_time="runs like time" in notes,
                    with_episodes=has_episode,
                    episodes_but_no_ecg=has_episode and quality.verdict_reason.startswith("What was taken"),
                )
                for count in PIECES if name in ("mitdb", "svdb", "qtdb", "aftdb") else ():
                    pieces = counts[0, : round(count * PIECE_S * fs)].reshape(count, -1)
                    in_pieces[count].update(records=1, doubted="share their beats" in as_array(pieces, fs, folder)[1])
        print(f"{name}: {dict(found)}", flush=True)
    for count, found in in_pieces.items():
        print(f"{count} consecutive pieces of {PIECE_S} s as leads: {dict(found)}")


def rates(data):
    wrong = {factor: Counter() for factor in FACTORS}
    for name, every in WRONG_EVERY.items():
        doubted, count = [], 0
        for count, path in enumerate(sorted((data / name).rglob("*.hea")), 1):
            try:
                source = open_recording(str(path))
            except NoEcgError:
                continue
            if (true := outcome(source)) == "doubted":
                doubted.append(path.stem)
            if true == "clean" and count % every == 0:
                for factor in FACTORS:
                    if source.recording.leads[0].fs * factor >= limits.MIN_RATE_HZ:
                        wrong[factor][outcome(misstated(source, factor))] += 1
        print(f"{name}: {len(doubted)} of {count} doubted at the true rate", *doubted, flush=True)
    for factor, counts in wrong.items():
        print(f"Clean records with {factor} times the true rate stated: {counts.total()}, now {dict(counts)}")


if __name__ == "__main__":
    for measure in (rates, channels):
        if sys.argv[2:] in ([], [measure.__name__]):
            measure(Path(sys.argv[1]))
