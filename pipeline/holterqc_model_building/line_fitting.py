"""Fit the line between fair and unusable to people's labels of hand-held records."""

from itertools import product

import numpy as np

from holterqc.grading.default_model import Grader, Line, SegmentLogOdds
from holterqc_model_building.segment_examples import Corpus

_OFFSETS, _PER_SECOND = np.arange(-2, 1.1, 0.25), np.arange(0, 1.1, 0.125)
_TOGETHER = 3
"""Segments in a usual record, which is rejected when most of them are."""


def fit_line(corpus: Corpus, grader: Grader) -> Line:
    """The line with the best F1. Each record counts once, however many versions of it there are."""
    rows = np.flatnonzero(corpus.source == "handheld")
    _, first, record, length = np.unique(corpus.record[rows], True, True, True)
    following = (np.arange(rows.size) - first[record])[:, np.newaxis] + np.arange(_TOGETHER)
    together = first[record, np.newaxis] + following % length[record, np.newaxis]
    features, weight = corpus.features[rows], 1 / length[record]
    noisy = corpus.labels[rows, SegmentLogOdds._fields.index("unusable")] == 1
    log_odds = grader.segment_log_odds(features)

    def f1(line: Line) -> float:
        rejected = (line.moved(log_odds, features).unusable > 0)[together].mean(axis=1) > 0.5
        return float(2 * weight @ (rejected & noisy) / (weight @ rejected + weight @ noisy))

    return max((Line(float(offset), float(slope)) for offset, slope in product(_OFFSETS, _PER_SECOND)), key=f1)
