"""Compute approximate entropy (Pincus, 1991) with m = 2 and r = 0.2 SD, exactly, comparing 64 pairs at a time.

The samples within r of one sample are a run in sorted order. So their set, kept as bits, is the difference of
two rows of a running table. A template's matches are the intersection of the sets of its samples, each shifted
by its place in the template.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from holterqc.array_types import Doubles, Indices
from holterqc.jit import kernel

TOLERANCE_SD = 0.2
_ORDER = 2  # the kernel is written out for this template length


def approximate_entropy(rows: Doubles) -> Doubles:
    """Return each row's approximate entropy.

    Rows hold no NaN and at least three samples, and memory grows with the square of their length.
    """
    rows = np.ascontiguousarray(rows)
    logs = np.log(np.arange(rows.shape[1] + 1).clip(min=1))
    return _entropies(rows, np.argsort(rows, axis=1), TOLERANCE_SD * rows.std(axis=1), logs)


def _population_count(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


_count_bits: Any = intrinsic(_population_count)


@kernel
def _entropies(rows: Doubles, orders: Indices, tolerances: Doubles, logs: Doubles) -> Doubles:
    n = rows.shape[1]
    # Sample j is bit j // words of word j % words, so a shift by one sample is a step of one word.
    # Two more words repeat the first two, shifted, for the steps that pass the end.
    words = max((n + 63) // 64, _ORDER)
    table = np.zeros((n + 1, words + _ORDER), np.uint64)
    low, high = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    low[n] = high[n] = 0  # an empty set: the last pair has no third sample
    entropies = np.empty(len(rows))
    for row in range(len(rows)):
        order, tolerance = orders[row], tolerances[row]
        ranked = rows[row][order]
        start = stop = 0
        for rank in range(n):
            sample = order[rank]
            word, bit = sample % words, np.uint64(1) << np.uint64(sample // words)
            below, upto = table[rank], table[rank + 1]
            for w in range(len(upto)):
                upto[w] = below[w]
            upto[word] |= bit
            if word < _ORDER:
                upto[words + word] |= bit >> np.uint64(1)
            while ranked[rank] - ranked[start] > tolerance:
                start += 1
            while stop < n and ranked[stop] - ranked[rank] <= tolerance:
                stop += 1
            low[sample], high[sample] = start, stop

        pair_logs = triple_logs = 0.0
        for i in range(n - 1):
            low0, low1, low2 = table[low[i]], table[low[i + 1], 1:], table[low[i + 2], 2:]
            high0, high1, high2 = table[high[i]], table[high[i + 1], 1:], table[high[i + 2], 2:]
            pairs = triples = 0
            for w in range(words):
                both = (low0[w] ^ high0[w]) & (low1[w] ^ high1[w])
                pairs += _count_bits(both)
                triples += _count_bits(both & (low2[w] ^ high2[w]))
            pair_logs += logs[pairs]
            triple_logs += logs[triples]
        entropies[row] = pair_logs / (n - 1) - logs[n - 1] - (triple_logs / (n - 2) - logs[n - 2])
    return entropies
