"""Compute the features of labelled segments, reading the recordings block by block."""

from collections.abc import Callable, Sequence

import numpy as np

from holterqc.analysis.one_block import MARGIN_S, analyse_block, default_log_odds
from holterqc.analysis.options import Options
from holterqc.array_types import Doubles, Floats, Indices, Mask
from holterqc.grading.block import DEFAULT_LOG_ODDS
from holterqc.grading.site_model.model import feature_names
from holterqc.measuring.blocks import Block, lead_signals, plan_blocks
from holterqc.published import features43
from holterqc.training.labels import LEFT_OUT, UNUSABLE, LabelledRecording
from holterqc.training.progress import Progress, no_progress
from holterqc.training.search import Examples, check_enough
from holterqc.variables import SEGMENT_S
from holterqc_storage.recording import Source, Trace

_BLOCK_S = 600  # short, so that the stretches between sparse labels are never read
_UNSELECTED_BLOCKS = 100


def collect_examples(
    recordings: Sequence[LabelledRecording],
    feature_set: str,
    most: int,
    seed: int,
    progress: Progress = no_progress,
    check: Callable[[Mask, Indices], None] = check_enough,
) -> tuple[Examples, int]:
    """Return a random sample of at most `most` labelled segments of single leads, and how many there were in all."""
    truths = [
        np.stack([each.truths(None, lead) for lead in range(len(each.source.recording.leads))], axis=1)
        for each in recordings
    ]
    counts = np.array([np.count_nonzero(truth != LEFT_OUT) for truth in truths])
    rng = np.random.default_rng(seed)
    for truth, count in zip(truths, rng.multivariate_hypergeometric(counts, min(most, counts.sum())), strict=True):
        truth.flat[rng.permutation(np.flatnonzero(truth != LEFT_OUT))[count:]] = LEFT_OUT
    classes = [truth[truth != LEFT_OUT] == UNUSABLE for truth in truths]
    unusable = np.concatenate(classes)
    subjects = np.repeat([each.subject for each in recordings], [*map(len, classes)])
    check(unusable, subjects)

    features, done = [], 0
    for each, truth in zip(recordings, truths, strict=True):
        for block in plan_blocks(each.source.recording, _BLOCK_S):
            wanted = truth[block.start_s // SEGMENT_S : block.stop_s // SEGMENT_S] != LEFT_OUT
            if wanted.any():
                progress("Computing features", done, len(unusable))
                features.append(_block_features(each.source, block, feature_set, wanted))
                done += len(features[-1])
    return Examples(feature_set, np.concatenate(features, dtype=np.float64), unusable, subjects), int(counts.sum())


def unselected_log_odds(sources: Sequence[Source], seed: int) -> Doubles:
    """Return the default model's log-odds in a random sample of blocks, less the segments that a rule rejects."""
    blocks = [(source, block) for source in sources for block in plan_blocks(source.recording, _BLOCK_S)]
    drawn = (blocks[k] for k in np.random.default_rng(seed).permutation(len(blocks))[:_UNSELECTED_BLOCKS])
    parts = (default_log_odds(source.recording, block, _read(source, block)).ravel() for source, block in drawn)
    log_odds = np.concatenate([*parts], dtype=np.float64)
    return log_odds[np.isfinite(log_odds)]


def _read(source: Source, block: Block) -> list[Trace]:
    return source.read(block.start_s - MARGIN_S, block.stop_s + MARGIN_S)


def _block_features(source: Source, block: Block, feature_set: str, wanted: Mask) -> Floats:
    """Compute one row for each (segment, lead) that is wanted, exactly as screening computes it."""
    traces = _read(source, block)
    if feature_set == DEFAULT_LOG_ODDS:
        return default_log_odds(source.recording, block, traces)[wanted][:, np.newaxis]
    if feature_set == "indices":
        arrays = analyse_block(source.recording, block, traces, Options())
        return np.stack([arrays[name][wanted] for name in feature_names(feature_set)], axis=1)
    leads = lead_signals(source.recording, block, traces)
    return np.stack([features43.compute(lead, wanted=wanted[:, k]) for k, lead in enumerate(leads)], axis=1)[wanted]
