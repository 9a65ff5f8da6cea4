"""What the examples of the run and pause classifiers have in common."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from holterqc.array_types import Floats
from holterqc.measuring.measurements import Measurements


class CandidateExample(NamedTuple):
    evidence: tuple[float, ...]
    true: bool
    source: str
    record: int


def lead_choices(measured: Measurements) -> Iterator[Measurements]:
    """All leads, and then each alone, as a patch would have recorded it."""
    yield measured
    count = measured.table.shape[1]
    for lead in range(count if count > 1 else 0):
        yield Measurements._make(part[:, lead : lead + 1] for part in measured)


def drawing_odds(examples: list[CandidateExample], shares: Mapping[tuple[str, bool], float]) -> Floats:
    """Each source gets its share, and within it a record the square root of its examples, so that none takes over."""
    per_record = Counter((e.source, e.true, e.record) for e in examples)
    odds = np.array([per_record[e.source, e.true, e.record] ** -0.5 for e in examples], np.float32)
    for kind, share in shares.items():
        chosen = np.array([(e.source, e.true) == kind for e in examples])
        odds[chosen] *= share / max(odds[chosen].sum(), 1)
    return odds
