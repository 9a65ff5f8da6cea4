"""The beat network reads one lead's wave, and says where the beats are, of what kind, and in how much noise."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from holterqc.array_types import Floats
from holterqc.measuring.kernels.grid import FRAME_RATE, FRAMES, RATE, TICKS
from holterqc.measuring.kernels.network_input import PHASES, cut_upright, network_input
from holterqc.variables import MINUTE_S

OUTPUTS = ("beat_early", "beat_late", "ventricular", "run", "noise")
"""The network gives these outputs for each frame, all between 0 and 1."""
NOISE_SCALE = 6.0
NOISE_FLOOR = -4.8
"""The noise output stands for a logarithm from NOISE_FLOOR to NOISE_FLOOR + NOISE_SCALE."""
_CONTEXT_S = 2
_BATCH = 8
_STEP_RATE = RATE // PHASES


class NetworkOutput(NamedTuple):
    """The network's predictions are arrays with the segment first, or (segment, lead) first for several leads."""

    beat: Floats
    """There is a value for each tick, and three in a row add up to the probability of a beat in them."""
    ventricular: Floats
    """Each frame has the probability that a beat there is ventricular."""
    run: Floats
    """Each frame has the probability of ventricular tachycardia, flutter or fibrillation."""
    noise: Floats
    """Each frame has the logarithm of the noise's root mean square over the span of the QRS."""


@dataclass(frozen=True)
class BeatNetwork:
    onnx: bytes

    def predict(self, wave: Floats) -> NetworkOutput:
        """Run the network on a wave of the shape (segment, sample) that starts on a whole minute.

        Each minute is a window of its own, so that no result depends on where a block begins.
        """
        session, steps = _session(self.onnx), network_input(wave.ravel())
        out, done = np.empty((len(OUTPUTS), len(wave) * FRAMES), np.float32), 0
        for (length, skipped), alike in groupby(_windows(len(steps)), lambda window: (window.length, window.skipped)):
            while batch := [(each.first, *each.judged) for each in islice(alike, _BATCH)]:
                inputs = np.empty((len(batch), 1, length, 2 * PHASES), np.float32)
                cut_upright(steps.ravel(), np.array(batch, np.int64), inputs.reshape(len(batch), -1))
                (output,) = session.run(None, {"wave": inputs})
                own = output[:, 0, skipped : skipped + MINUTE_S * FRAME_RATE, : len(OUTPUTS)].transpose(2, 0, 1)
                out[:, done : (done := done + own[0].size)].reshape(own.shape)[:] = own
        named = dict(zip(OUTPUTS, out.reshape(len(OUTPUTS), -1, FRAMES), strict=True))
        return NetworkOutput(
            beat=np.stack([named["beat_early"], named["beat_late"]], axis=-1).reshape(-1, TICKS),
            ventricular=named["ventricular"],
            run=named["run"],
            noise=NOISE_FLOOR + NOISE_SCALE * named["noise"],
        )


class _Window(NamedTuple):
    first: int
    length: int
    judged: tuple[int, int]
    """The window's polarity is judged between these steps.

    `first` and `length` are in steps too. Each window is turned the same way up, so that swapping electrodes changes
    nothing.
    """
    skipped: int
    """This many frames of context come before the window's own minute."""


def _windows(steps: int) -> Iterator[_Window]:
    minute, context = MINUTE_S * _STEP_RATE, _CONTEXT_S * _STEP_RATE
    for start in range(0, steps, minute):
        first, stop = max(start - context, 0), min(start + minute + context, steps)
        # A minute's ends are left out of that choice, since at the edge of a block they are scaled by fewer neighbours.
        judged = (start + minute // 4, start + 3 * minute // 4) if start + minute <= steps else (start, steps)
        yield _Window(first, stop - first, judged, (start - first) * FRAME_RATE // _STEP_RATE)


@cache
def runtime() -> Any:
    """Import onnxruntime with its telemetry off. Unless told so before the import, it reports its use to its maker."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


@cache
def _session(onnx: bytes) -> Any:
    onnxruntime = runtime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # the scheduler decides how many cores are used
    return onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])
