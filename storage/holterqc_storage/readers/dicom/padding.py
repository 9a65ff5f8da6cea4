"""Find which samples are padding. Some writers choose a value, such as 0, that the signal has too."""

from dataclasses import replace

import numpy as np

from holterqc_storage import limits
from holterqc_storage.readers.groups import Group, StoredChannel

_PIECE_SAMPLES = 2**20
_LONG_STRETCH_S = 0.5
_SHORT_STRETCH_S = 0.04
_MOST_STRETCHES_PER_S = 0.1


def with_padding(group: Group, value: int, notes: list[str]) -> Group:
    if all(_is_at_rail(channel, value) for channel in group.channels):
        return replace(group, channels=[replace(channel, missing_count=value) for channel in group.channels])
    stretches = _plain_stretches(group, value)
    note = "The padding value can be an ordinary sample too, so only its long, isolated runs count as missing"
    notes.append(f"{note}: {sum(map(len, stretches)) or 'there are none'}.")
    return replace(group, channels=[replace(c, missing_runs=r) for c, r in zip(group.channels, stretches, strict=True)])


def _is_at_rail(channel: StoredChannel, value: int) -> bool:
    return channel.adc_limits is not None and not channel.adc_limits[0] + 1 < value < channel.adc_limits[1] - 1


def _plain_stretches(group: Group, value: int) -> list[list[tuple[int, int]]]:
    """Find long runs of the padding value, but none in a channel that often rests there, as it would in a pause."""
    width = len(group.channels)
    stretches: list[list[tuple[int, int]]] = [[] for _ in range(width)]
    n_stretches, began, step = np.zeros(width), np.zeros(width, int), max(_PIECE_SAMPLES // width, 1)
    for first in range(0, group.n_samples, step):
        stop = min(first + step, group.n_samples)
        for k, counts in enumerate(group.samples.read(first, stop).T):
            others = first + np.flatnonzero(np.append(counts != value, stop == group.n_samples))
            starts = np.append(began[k], others + 1)
            seconds, began[k] = (others - starts[:-1]) / float(group.fs), starts[-1]
            long = seconds >= _LONG_STRETCH_S
            n_stretches[k] += np.count_nonzero(seconds >= _SHORT_STRETCH_S)
            stretches[k] += zip(starts[:-1][long].tolist(), others[long].tolist(), strict=True)
            del stretches[k][limits.MAX_GAPS :]
    rests = n_stretches > max(_MOST_STRETCHES_PER_S * group.n_samples / float(group.fs), 3)
    return [[] if rests[k] else stretches[k] for k in range(width)]
