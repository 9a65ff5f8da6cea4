"""The options say what an analysis is asked to do."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from os import PathLike, fspath
from typing import Any, Protocol

from numpy.typing import NDArray

from holterqc.bandwidth.check import MODEL_FILES
from holterqc.grading.default_model import Grader, shipped_grader
from holterqc.grading.normal_beats import shipped_normal_beat_model
from holterqc.measuring.blocks import LeadSignal
from holterqc.published import METHOD_NAMES, Method, load_method
from holterqc.summarising.electrodes.model import SwapModel, shipped_swap_model
from holterqc.summarising.verdict import VerdictModel, shipped_verdict_model
from holterqc_storage.errors import InputError
from holterqc_storage.recording import Recording
from holterqc_storage.version import __version__

ModelPath = str | PathLike[str]


class SegmentModel(Protocol):
    """A site's own model says how likely each segment is to be unusable."""

    @property
    def identity(self) -> str: ...

    def p_unusable(self, lead: LeadSignal, indices: Mapping[str, NDArray[Any]]) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Options:
    """Options hold the published methods and the models to use.

    None stands for the shipped model, which then need not travel to workers.
    """

    methods: tuple[str, ...] = ()
    segment_model: SegmentModel | None = None
    verdict_model: VerdictModel | None = None
    grader: Grader | None = None
    swap_model: SwapModel | None = None
    """The grader and the swap model are replaced only to cross-validate the shipped models."""

    @property
    def grading_model(self) -> Grader:
        return self.grader or shipped_grader()

    @property
    def verdict_classifier(self) -> VerdictModel:
        return self.verdict_model or shipped_verdict_model()

    @property
    def swap_classifier(self) -> SwapModel:
        return self.swap_model or shipped_swap_model()

    @property
    def identity(self) -> dict[str, str]:
        """Name the release, methods and models. Results are out of date when any of them changes."""
        own = f"{self.segment_model.identity} with " if self.segment_model else ""
        return {
            "holterqc_version": __version__,
            "methods": ",".join(self.methods),
            "segment_model": own + self.grading_model.identity,
            "verdict_model": self.verdict_classifier.identity,
            "swap_model": self.swap_classifier.identity,
            "normal_beat_model": shipped_normal_beat_model().identity,
            "band_model": _band_model_identity(),
        }

    def methods_for(self, recording: Recording) -> list[Method]:
        """List the chosen methods that can run on this recording."""
        return [method for method in map(load_method, self.methods) if method.note(recording) is None]

    def notes_for(self, recording: Recording) -> list[str]:
        """Say why a chosen method cannot run on this recording, and add what a site's model has to remark."""
        of_methods = [note for method in map(load_method, self.methods) if (note := method.note(recording))]
        return [*of_methods, *getattr(self.segment_model, "notes", ())]


@cache
def _band_model_identity() -> str:
    return f"default@{hashlib.sha256(b''.join(path.read_bytes() for path in MODEL_FILES)).hexdigest()[:12]}"


def load_options(
    methods: Iterable[str] = (),
    segment_model_path: ModelPath | None = None,
    verdict_model_path: ModelPath | None = None,
) -> Options:
    asked = {methods} if isinstance(methods, str) else set(methods)
    if unknown := asked - set(METHOD_NAMES):
        raise InputError(f"unknown method {min(map(repr, unknown))}: choose from {', '.join(METHOD_NAMES)}")
    segment_model = None
    if segment_model_path is not None:
        from holterqc.grading.site_model.model import load_segment_model

        segment_model = load_segment_model(fspath(segment_model_path))
    verdict_model = None if verdict_model_path is None else VerdictModel.load(fspath(verdict_model_path))
    return Options(tuple(name for name in METHOD_NAMES if name in asked), segment_model, verdict_model)
