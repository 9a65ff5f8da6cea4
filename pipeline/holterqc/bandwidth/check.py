"""Find the band of each lead of a recording, from its signal and from what its header states."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from holterqc.bandwidth.edges import BAND, SAME_WITHIN, are_alike
from holterqc.bandwidth.features import describe
from holterqc.bandwidth.model import FILE, BandModel, shipped_model
from holterqc.bandwidth.stretches import Segment, find_intact, find_telling, read_segments, trusted_beats
from holterqc.models import SHIPPED
from holterqc_storage.recording import Lead, Source

MODEL_FILES = (SHIPPED / FILE,)
FEWEST_SEGMENTS = 3
"""Fewer segments than this can bear out a header, but give no estimate of their own."""


@dataclass(frozen=True)
class Band:
    """A Band holds the variables and attributes that the check adds to a quality Dataset."""

    variables: dict[str, tuple[Any, ...]]
    attrs: dict[str, list[str]]


def check_band(source: Source | None, quality: xr.Dataset, model: BandModel | None = None) -> Band:
    """Give each lead's band, and name the narrow leads. `quality` needs its grades and beats, and is not changed."""
    names = quality.variables["lead"].values.tolist()
    edges, narrow = np.full((len(names), 2), np.nan), []
    if source:
        model = model or shipped_model()
        leads, telling = source.recording.leads, find_telling(quality)
        stated = [lead.stated_band_hz != (None, None) for lead in leads]
        readable = telling.sum(axis=0) >= np.where(stated, 1, FEWEST_SEGMENTS)
        # A narrow filter can itself make a lead unreadable, or make all of it look like a ventricular run.
        intact = find_intact(quality)
        chosen = np.where(readable, telling, intact & (intact.sum(axis=0) >= FEWEST_SEGMENTS))
        for position, segments in enumerate(read_segments(source, chosen, trusted_beats(quality))):
            own = _find_edges(leads[position], segments, model, readable=readable[position])
            # Without readable beats, the estimate is good enough only to show a narrow band.
            if readable[position] or model.is_narrow(*own):
                edges[position] = own
        narrow = [name for name, own in zip(names, edges, strict=True) if model.is_narrow(*own)]
    variables = {v.name: (v.dims, values.astype(v.dtype), v.attrs) for v, values in zip(BAND, edges.T, strict=True)}
    return Band(variables, {"narrow_band": narrow})


def _find_edges(lead: Lead, segments: list[Segment], model: BandModel, *, readable: bool) -> list[float]:
    if (features := describe(segments, readable=readable)) is None:
        return [math.nan, math.nan]
    estimates, edges = model.estimate(features[np.newaxis])[0].tolist(), []
    for estimate, stated, factor in zip(estimates, lead.stated_band_hz, SAME_WITHIN, strict=True):
        if stated is not None and are_alike(stated, estimate, factor):
            edges.append(stated)
        else:
            edges.append(float(f"{estimate:.2g}") if len(segments) >= FEWEST_SEGMENTS else math.nan)
    return [*np.minimum(edges, float(lead.fs) / 2)]
