"""Compile the kernels ahead of the work, on two cores. Numba itself compiles one function at a time in a process."""

import contextlib
import gc
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numba.core import event

from holterqc.analysis.one_block import analyse_block
from holterqc.analysis.options import Options
from holterqc.grading.ectopic_runs import without_ectopic_runs
from holterqc.grading.rhythm import follow_rhythm
from holterqc.measuring.blocks import Block
from holterqc.measuring.kernels import beat_parts, segment, shapes
from holterqc.variables import MINUTE_S
from holterqc_storage.recording import Calibration, Lead, Recording, Trace

_RATE = 128
_HELPER = "import gc; gc.disable(); from holterqc.measuring.measurements import compile_slowest; compile_slowest()"
_HELPER_LIMIT_S = 300


def kernels_are_compiled() -> bool:
    """Tell whether the kernels are in the cache. This loads them if they are, and compiles nothing."""
    with _stopping_before(lambda _: True):
        _use_every_kernel()
        return True
    return False


def compile_kernels(with_helper: bool) -> None:
    """Compile every kernel. A helper process can take the slowest, and this process makes up for it if that fails."""
    with _without_collecting_garbage():
        if with_helper:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired), _helper() as helper:
                with _stopping_before(lambda kernel: kernel is segment.describe_each_wave):
                    _use_every_kernel()
                helper.wait(_HELPER_LIMIT_S)
        _use_every_kernel()


def _use_every_kernel() -> None:
    wave, beats = np.zeros(_RATE, np.float32), np.zeros(1, np.int64)
    shapes.similarity(wave, beats, beats, shapes.WHOLE_BEAT)
    shapes.ordered_spans(wave, beats, 2)
    beat_parts.compare_parts(wave, beats, wave[:1], wave[:1], np.arange(2))
    nothing = wave[:0]
    follow_rhythm(beats[:0], nothing, nothing, nothing > 0, nothing > 0)
    without_ectopic_runs(np.zeros(0), nothing > 0)
    counts = np.zeros(MINUTE_S * _RATE, np.int16)
    recording = Recording("silence", (Lead("ECG", Fraction(_RATE), counts.size, (Calibration(1.0),), False),))
    analyse_block(recording, Block(0, MINUTE_S), [Trace(0, counts)], Options())


@contextlib.contextmanager
def _helper() -> Iterator["subprocess.Popen[bytes]"]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-c", _HELPER], stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield helper
        finally:
            helper.kill()


@contextlib.contextmanager
def _without_collecting_garbage() -> Iterator[None]:
    """Turn garbage collection off, since Numba makes millions of objects that live until it is done."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _NotCompiledError(Exception):
    pass


class _Stop(event.Listener):
    """Stop this thread before it compiles certain kernels.

    Numba reports each function that it did not find in the cache, in whatever thread.
    """

    def __init__(self, applies: Callable[[object], bool]) -> None:
        self._applies, self._thread = applies, threading.get_ident()

    def on_start(self, event: Any) -> None:
        if threading.get_ident() == self._thread and self._applies(event.data["dispatcher"]):
            raise _NotCompiledError

    def on_end(self, event: Any) -> None:
        pass


@contextlib.contextmanager
def _stopping_before(compiling: Callable[[object], bool]) -> Iterator[None]:
    with contextlib.suppress(_NotCompiledError), event.install_listener("numba:compile", _Stop(compiling)):
        yield
