"""Split a segment into the bands that all indices share."""

import numpy as np

from holterqc.array_types import Floats
from holterqc.jit import step
from holterqc.measuring.kernels.arrays import mean
from holterqc.measuring.kernels.grid import PAD, PADDED, SAMPLES

# Rows of the band array, with their rough limits in Hz.
WHOLE = 0  # 0 to 42
ECG = 1  # 1 to 42
SMOOTH = 2  # 1 to 11
SLOW = 3  # 1 to 5
QRS = 4  # 5 to 23
SHARP = 5  # 3 to 42
HIGH = 6  # 30 to 42
BASELINE = 7  # 0 to 1
ENVELOPE = 8  # smoothed power of QRS
_SPARE, _OTHER_SPARE = 9, 10
ROWS = 11


@step
def smooth(x: Floats, spacing: int, out: Floats) -> None:
    """Apply the filter 1 4 6 4 1 with its taps `spacing` apart.

    Each doubling of the spacing removes one more octave.
    """
    reach = 2 * spacing
    a, b, c, d, e, inner = x, x[spacing:], x[reach:], x[reach + spacing :], x[2 * reach :], out[reach:]
    for i in range(x.size - 2 * reach):
        inner[i] = (a[i] + e[i] + np.float32(4) * (b[i] + d[i]) + np.float32(6) * c[i]) * np.float32(1 / 16)
    end, out_end = x[x.size - reach :], out[x.size - reach :]
    for i in range(reach):
        out[i], out_end[i] = x[i], end[i]


@step
def _subtract(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(a.size):
        out[i] = a[i] - b[i]


@step
def smooth_octaves(x: Floats, first: int, last: int, out: Floats, spare: Floats) -> None:
    """Smooth with the spacings 2**first to 2**last."""
    for octave in range(first, last + 1):
        target = out if (last - octave) % 2 == 0 else spare
        smooth(x, 1 << octave, target)
        x = target


@step
def _mirror_ends(x: Floats) -> None:
    for i in range(PAD):
        x[PAD - 1 - i] = x[PAD + 1 + i]
        x[PAD + SAMPLES + i] = x[PAD + SAMPLES - 2 - i]


@step
def inner(bands: Floats, row: int) -> Floats:
    return bands[row, PAD : PAD + SAMPLES]


@step
def split(bands: Floats) -> None:
    """Fill every band from the inner part of WHOLE."""
    spare, other = bands[_SPARE], bands[_OTHER_SPARE]
    centre = np.float32(mean(inner(bands, WHOLE)))
    for i in range(PADDED):
        bands[WHOLE, i] -= centre
    _mirror_ends(bands[WHOLE])
    # Taking the baseline off twice doubles the filter's order, so that large slow wander leaves little behind.
    smooth_octaves(bands[WHOLE], 0, 5, other, spare)
    _subtract(bands[WHOLE], other, bands[SMOOTH])
    smooth_octaves(bands[SMOOTH], 0, 5, other, spare)
    _subtract(bands[SMOOTH], other, bands[ECG])
    _subtract(bands[WHOLE], bands[ECG], bands[BASELINE])

    smooth(bands[ECG], 1, other)
    smooth(other, 2, bands[SMOOTH])
    smooth(bands[SMOOTH], 4, bands[SLOW])
    _subtract(other, bands[SLOW], bands[QRS])
    _subtract(bands[ECG], other, other)
    smooth(other, 1, spare)
    _subtract(other, spare, bands[HIGH])
    smooth(bands[SLOW], 8, other)
    _subtract(bands[ECG], other, bands[SHARP])

    for i in range(PADDED):
        other[i] = bands[QRS, i] * bands[QRS, i]
    smooth_octaves(other, 0, 2, bands[ENVELOPE], spare)
