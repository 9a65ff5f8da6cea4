"""What the verdict learns from: annotated Holter records, and real ECG with real noise for known shares of the time."""

from collections.abc import Iterator

import numpy as np

from holterqc_model_building.datasets import Record
from holterqc_model_building.examples.ecg_library import EcgLibrary
from holterqc_model_building.examples.noises import NoiseLibrary
from holterqc_model_building.examples.recordings import cut_minutes, with_noise
from holterqc_model_building.examples.waves import RATE, Random
from holterqc_model_building.public_data import PublicData

_SEGMENTS = 60
_MILD, _HEAVY = (0.05, 0.1), (0.3, 1.0)
"""Root mean square over the span of the QRS: noise that leaves the rhythm readable, and noise that does not."""


def _shares(rng: Random, noisy: bool) -> tuple[float, float]:
    """Of mild and of heavy noise. Anyone who moves has some of the first; a little of the second leaves doubt."""
    if not noisy:
        return rng.uniform(0, 0.3), rng.uniform(0, 0.015)
    return (
        (rng.uniform(0.35, 0.7), rng.uniform(0, 0.03))
        if rng.random() < 0.5
        else (rng.uniform(0, 0.3), rng.uniform(0.06, 0.2))
    )


def verdict_examples(
    data: PublicData, ecgs: EcgLibrary, library: NoiseLibrary, made: int, rng: Random
) -> Iterator[tuple[Record, bool]]:
    yield from ((record, record.is_noisy) for record in data.holter if record.is_noisy is not None)
    hearts = [heart for heart in ecgs.holter if heart.noisy.mean() < 0.005]
    for number in range(made):
        noisy, heart = number % 2 == 1, hearts[rng.integers(len(hearts))]
        mild, heavy = (round(share * _SEGMENTS) for share in _shares(rng, noisy))
        levels = np.concatenate(
            [rng.uniform(*_MILD, mild), rng.uniform(*_HEAVY, heavy), np.zeros(_SEGMENTS - mild - heavy)]
        )
        signal = cut_minutes(rng, heart, _SEGMENTS).signal
        for lead in rng.permutation(2)[: rng.integers(1, 3)]:
            signal[lead] = with_noise(rng, signal[lead], rng.permutation(levels), "recorded", library)
        yield Record(f"made/{number}", heart.subject, signal, RATE, ["ECG1", "ECG2"], "mV"), noisy
