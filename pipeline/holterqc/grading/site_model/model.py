"""A site's own model says which segments are unusable."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from holterqc.array_types import Doubles
from holterqc.grading.block import DEFAULT_LOG_ODDS
from holterqc.grading.default_model import shipped_grader
from holterqc.grading.perceptron import probability
from holterqc.grading.site_model.file_format import not_a_model, read_model_file, write_model_file
from holterqc.grading.site_model.predictors import (
    Forest,
    KernelMachine,
    Neighbours,
    Predictor,
    Scaling,
    require,
    score_segments,
)
from holterqc.measuring.blocks import LeadSignal
from holterqc.variables import INDICES, PER_SEGMENT_AND_LEAD
from holterqc_storage.errors import InputError

FORMAT = "holterqc segment model"
FORMAT_VERSION = 2
"""A file has the lowest version that can hold it: 1 for a classifier, 2 for a recalibration."""
FEATURE_SETS = ("indices", "features43")

_PREDICTORS: dict[str, type[Predictor]] = {"kernel": KernelMachine, "neighbours": Neighbours, "forest": Forest}
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def feature_names(feature_set: str) -> tuple[str, ...]:
    if feature_set == "indices":
        return tuple(variable.name for variable in INDICES if variable.dims == PER_SEGMENT_AND_LEAD)
    if feature_set == "features43":
        from holterqc.published.features43 import FEATURES  # imports SciPy's filters

        return FEATURES
    raise InputError(f"Unknown feature set {feature_set!r}. Choose from {', '.join(FEATURE_SETS)}.")


def check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"A model's name is 1 to 64 letters, digits, dots, dashes or underscores, not {name[:80]!r}.")


@dataclass(frozen=True)
class SegmentModel:
    name: str
    feature_set: str
    features: tuple[str, ...]
    scaling: Scaling
    predictor: Predictor
    training: Mapping[str, str | int | float]
    """The settings and counts of the training are kept for the record. Nothing here names a file or a subject."""

    def __post_init__(self) -> None:
        check_name(self.name)
        known = set(feature_names(self.feature_set))
        require(0 < len(self.features) == len(known.intersection(self.features)), "feature names")
        self.scaling.check(len(self.features))
        self.predictor.check(len(self.features))

    @cached_property
    def identity(self) -> str:
        """Give the model's name, with a hash of everything that decides a score."""
        description, arrays = self._parts()
        del description["training"]
        digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
        for _, values in sorted(arrays.items()):
            digest.update(values.tobytes())
        return f"{self.name}@{digest.hexdigest()[:12]}"

    def p_unusable(self, lead: LeadSignal, indices: Mapping[str, NDArray[Any]]) -> Doubles:
        """Score each segment from 0 to 1. It is unusable from 0.5 up."""
        if self.feature_set == "indices":
            return self.score(np.stack([indices[name] for name in self.features], axis=1))
        from holterqc.published.features43 import compute

        return self.score(compute(lead, self.features))

    def score(self, features: NDArray[Any]) -> Doubles:
        """Score features of the shape (segment, feature), in the order of `self.features`."""
        return score_segments(self.scaling, self.predictor, features.astype(np.float32).astype(np.float64))

    def save(self, path: str) -> None:
        description, arrays = self._parts()
        write_model_file(path, json.dumps(description), arrays)

    def _parts(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        fitted = vars(self.predictor)
        arrays = {f"predictor.{key}": value for key, value in fitted.items() if isinstance(value, np.ndarray)}
        description = {
            "format": FORMAT,
            "format_version": 1,
            "name": self.name,
            "feature_set": self.feature_set,
            "features": self.features,
            "predictor": next(name for name, kind in _PREDICTORS.items() if isinstance(self.predictor, kind)),
            "settings": {key: value for key, value in fitted.items() if not isinstance(value, np.ndarray)},
            "training": dict(self.training),
        }
        return description, arrays | {f"scaling.{key}": value for key, value in vars(self.scaling).items()}


@dataclass(frozen=True)
class Recalibration:
    """A recalibration is the default model, with its line between fair and unusable moved."""

    name: str
    line: float
    """A segment is unusable from these log-odds of the default model, whose own line is 0."""
    default_model: str
    """This is the identity of the default model that the line was drawn for."""
    training: Mapping[str, str | int | float]

    def __post_init__(self) -> None:
        check_name(self.name)
        require(abs(self.line) < 100, "line")

    @property
    def identity(self) -> str:
        return f"{self.name}@{hashlib.sha256(f'{self.line!r} {self.default_model}'.encode()).hexdigest()[:12]}"

    @property
    def notes(self) -> list[str]:
        if self.default_model == shipped_grader().identity:
            return []
        return [f"The recalibration {self.name} was fitted under another release; fit it again from its labels."]

    def p_unusable(self, lead: LeadSignal, indices: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        return probability(indices[DEFAULT_LOG_ODDS] - self.line)

    def save(self, path: str) -> None:
        write_model_file(path, json.dumps({"format": FORMAT, "format_version": 2, "recalibration": vars(self)}), {})


def load_segment_model(path: str) -> SegmentModel | Recalibration:
    text, arrays = read_model_file(path)

    def part(prefix: str) -> dict[str, Any]:
        return {key.removeprefix(prefix): value for key, value in arrays.items() if key.startswith(prefix)}

    try:
        description = json.loads(text)
        require(description["format"] == FORMAT, "format")
        version = description["format_version"]
        if version <= FORMAT_VERSION and "recalibration" in description:
            return Recalibration(**description["recalibration"])
        if version <= FORMAT_VERSION:
            return SegmentModel(
                description["name"],
                description["feature_set"],
                tuple(description["features"]),
                Scaling(**part("scaling.")),
                _PREDICTORS[description["predictor"]](**description["settings"], **part("predictor.")),
                dict(description["training"]),
            )
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise not_a_model(path, error) from error
    raise InputError(f"{path}: this model has format version {version}, from a later holterqc. Upgrade to use it.")
