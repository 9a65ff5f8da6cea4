"""A Gaussian Bayes classifier calls a recording noisy or clean.

It has a diagonal covariance per class, and equal priors.
"""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from holterqc.array_types import Doubles
from holterqc.grading.perceptron import probability
from holterqc.models import SHIPPED
from holterqc.summarising.verdict_features import (
    DEFAULT_FEATURES,
    FORMAT_1_FEATURES,
    MINUTE_THRESHOLDS,
    PUBLISHED_FEATURES,
    THRESHOLDED,
    recording_features,
)
from holterqc_storage import files
from holterqc_storage.errors import InputError

FeatureSet = Literal["default", "published"]
StoredFeatureSet = FeatureSet | Literal["format 1"]

_KIND = "holterqc verdict model"
_FORMAT_VERSION = 2
_LARGEST_FILE = 65_536
_FEATURES = {"default": DEFAULT_FEATURES, "published": PUBLISHED_FEATURES, "format 1": FORMAT_1_FEATURES}
# A feature that is always 0 in one class has no variance, and one clipped sample would then decide.
# The amplitude and peak shares vary with the person and the recorder far more than a few noisy records show;
# their wide floors let them tip a close verdict, but not overrule the grades.
_LEAST_DEVIATION = {"default": (0.08, 0.5, 0.5, 0.08), "published": (0.005, 0.005, 0.005)}
_ROC_QUANTILES = np.linspace(0.5, 0.995, 40)


@dataclass(frozen=True)
class VerdictModel:
    name: str
    features: StoredFeatureSet
    thresholds: dict[str, float]
    """This maps each per-minute variable to the value above which a minute counts."""
    means: list[list[float]]
    """The means are (class, feature), with the clean class first.

    The default features are shares, and enter by their square roots.
    """
    deviations: list[list[float]]

    @property
    def identity(self) -> str:
        return f"{self.name}@{hashlib.sha256(self._json().encode()).hexdigest()[:12]}"

    def evidence(self, values: dict[str, float]) -> dict[str, float]:
        """Give each feature's log-likelihood ratio of noisy to clean. It never falls as the feature grows."""
        x = _vector(values, self.features)
        (clean, noisy), (clean_variance, noisy_variance) = np.array(self.means), np.array(self.deviations) ** 2
        curvature = 1 / clean_variance - 1 / noisy_variance
        # The ratio is a parabola: hold the feature at the vertex wherever the slope would be negative.
        offset = clean / clean_variance - noisy / noisy_variance
        falling = curvature * x < offset
        x = np.where(falling, offset / np.where(curvature == 0, 1, curvature), x)
        ratio = (x - clean) ** 2 / clean_variance - (x - noisy) ** 2 / noisy_variance
        ratio += np.log(clean_variance / noisy_variance)
        useful = (noisy > clean) & np.isfinite(x)
        return dict(zip(_FEATURES[self.features], np.where(useful, ratio / 2, 0).tolist(), strict=True))

    def p_noisy_from(self, values: dict[str, float]) -> float:
        if not values["analysable_s"]:
            return 1.0
        return float(probability(np.array(sum(self.evidence(values).values()))))

    def p_noisy(self, quality: xr.Dataset) -> float:
        return self.p_noisy_from(recording_features(quality, self.thresholds))

    def _json(self) -> str:
        # In the lowest format that can hold it, so that a model's identity stays what it was.
        fields = asdict(self) | {"features": "published" if self.features == "published" else "default"}
        version = _FORMAT_VERSION if self.features == "default" else 1
        return json.dumps({"kind": _KIND, "format_version": version, **fields}, indent=2) + "\n"

    def save(self, path: str) -> None:
        files.write_bytes(str(path), self._json().encode())

    @classmethod
    def load(cls, path: str) -> "VerdictModel":
        try:
            with files.open_binary(str(path)) as file:
                fields = json.loads(file.read(_LARGEST_FILE))
            if fields["kind"] != _KIND:
                raise ValueError
            version = int(fields["format_version"])
            if version <= _FORMAT_VERSION:
                features: StoredFeatureSet = fields["features"]
                if (version, features) == (1, "default"):
                    features = "format 1"
                return cls._validated(
                    fields["name"], features, fields["thresholds"], fields["means"], fields["deviations"]
                )
        except OSError as error:
            raise InputError(f"{path}: cannot read the verdict model: {error.strerror or error}") from error
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"{path}: not a verdict model from `holterqc train verdict`, or a damaged one") from error
        raise InputError(f"{path}: this verdict model has format {version}, from a later release: upgrade holterqc")

    @classmethod
    def _validated(
        cls, name: str, features: StoredFeatureSet, thresholds: dict[str, float], means: Doubles, deviations: Doubles
    ) -> "VerdictModel":
        thresholds = {variable: float(thresholds[variable]) for variable in MINUTE_THRESHOLDS}
        moments = np.array([means, deviations], dtype=float).reshape(2, 2, len(_FEATURES[features]))
        if not (np.isfinite(moments).all() and (moments[1] > 0).all() and all(map(math.isfinite, thresholds.values()))):
            raise ValueError("a parameter is out of range")
        return cls(str(name), features, thresholds, *moments.tolist())


@cache
def shipped_verdict_model() -> VerdictModel:
    return VerdictModel.load(str(SHIPPED / "verdict.json"))


def _vector(values: dict[str, float], features: StoredFeatureSet) -> Doubles:
    x = np.array([values[name] for name in _FEATURES[features]])
    return x if features == "published" else np.sqrt(x)


def fit_verdict(
    datasets: Sequence[xr.Dataset],
    noisy: Sequence[bool],
    *,
    features: FeatureSet = "default",
    thresholds: Literal["published", "roc"] = "published",
    name: str = "site",
) -> VerdictModel:
    """Fit a verdict model to recordings that are labelled clean or noisy.

    Unless `thresholds` is "roc", the published features keep the paper's thresholds, and the default ones those that
    ship.
    """
    labels = np.asarray(noisy, dtype=bool)
    limits = dict(MINUTE_THRESHOLDS)
    if thresholds == "roc":
        for feature in set(_FEATURES[features]) & set(THRESHOLDED):
            limits[THRESHOLDED[feature]] = _threshold_by_roc(datasets, labels, feature)
    elif features == "default":
        limits = shipped_verdict_model().thresholds
    table = np.array([_vector(recording_features(quality, limits), features) for quality in datasets])
    complete = np.isfinite(table).all(axis=1)
    classes = [table[complete & (labels == label)] for label in (False, True)]
    if min(map(len, classes)) < 2:
        raise InputError(
            "a verdict model needs at least 2 clean and 2 noisy recordings with a whole minute of ECG; "
            f"there are {len(classes[0])} and {len(classes[1])}"
        )
    means = np.array([rows.mean(axis=0) for rows in classes])
    deviations = np.maximum([rows.std(axis=0, ddof=1) for rows in classes], _LEAST_DEVIATION[features])
    return VerdictModel._validated(name, features, limits, means, deviations)


def _threshold_by_roc(datasets: Sequence[xr.Dataset], noisy: NDArray[np.bool_], feature: str) -> float:
    """Find the per-minute threshold that gives the feature its largest area under the ROC curve."""
    variable = THRESHOLDED[feature]
    minutes = np.concatenate([quality[variable].values.ravel() for quality in datasets])
    if not np.isfinite(minutes).any() or noisy.all() or not noisy.any():
        return MINUTE_THRESHOLDS[variable]

    def area(threshold: float) -> float:
        limits = MINUTE_THRESHOLDS | {variable: threshold}
        values = np.nan_to_num([recording_features(quality, limits)[feature] for quality in datasets])
        return float(np.sign(values[noisy, np.newaxis] - values[~noisy]).mean())

    thresholds = np.unique(np.nanquantile(minutes.astype(float), _ROC_QUANTILES))
    areas = np.array([area(threshold) for threshold in thresholds])
    return float(np.median(thresholds[areas == areas.max()]))  # of equally good ones, the furthest from both classes
