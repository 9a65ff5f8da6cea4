"""Assess a public record as the product would, with any models."""

import xarray as xr

from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.variables import Grade
from holterqc_model_building.datasets import Record
from holterqc_model_building.evaluation.figure import Outcome


def assess_record(record: Record, options: Options) -> xr.Dataset:
    return assess_source(ArraySource.checked(record.signal, record.fs, record.leads, record.unit), options)


def outcome(record: Record, options: Options) -> Outcome:
    quality = assess_record(record, options)
    grade, noise, acceptable = (
        quality[name].values[: record.whole_segments] for name in ("grade", "noise", "acceptable")
    )
    return Outcome(grade >= Grade.UNUSABLE, noise, acceptable, quality)
