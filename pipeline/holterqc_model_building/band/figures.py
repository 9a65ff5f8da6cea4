"""Measure how often a lead is called narrow, on subjects that the model's fit never saw."""

import argparse
from collections.abc import Iterator, Sequence
from itertools import compress, product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal as dsp

from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.array_types import Doubles
from holterqc.bandwidth.check import check_band
from holterqc.bandwidth.model import BandModel, shipped_model
from holterqc_model_building.band.fitting import Examples, Settings, collect_examples, deal_folds, fit_band_model
from holterqc_model_building.datasets import Record
from holterqc_model_building.public_data import PublicData

_BANDS_HZ = (None, (0.5, 40), (0.67, 40), (3, 40), (8, 20), (0.5, 12))
_EXCERPT_S, _SHORT_S = 300, 40
_FOLDS = 3

Row = dict[str, object]


def cross_validate(data: PublicData, examples: Examples, settings: Settings) -> Iterator[Row]:
    """Judge each fold's records by a network and lines that come from the other folds alone."""
    holters = [*data.holter, *data.unmarked_holter, *data.clean_excerpts]
    others: dict[str, Sequence[Record]] = {"ventricular": data.ventricular, "AF, Holter": data.fibrillating}
    others["noise, hand-held"] = [record for record in data.handheld if record.label == "~"]
    others["AF, hand-held"] = [record for record in data.handheld if record.label == "A"]
    for fold in range(_FOLDS):
        kept = deal_folds(examples.subjects, _FOLDS) != fold
        subjects = [*compress(examples.subjects, kept)]
        seen = Examples(examples.features[kept], examples.edges_hz[kept], subjects, examples.is_long[kept])
        model = fit_band_model(seen, settings)
        for (turn, record), band_hz in product(enumerate(_in_fold(holters, fold)), _BANDS_HZ):
            excerpt = _filtered(record.signal[:, : round(_EXCERPT_S * record.fs)], record.fs, band_hz, turn)
            yield from _judge(f"Holter, 5 min, {band_hz or 'as recorded'}", record, excerpt, model)
        for name, records in {"Holter, whole": holters, **others}.items():
            for record in _in_fold(records, fold):
                yield from _judge(name, record, record.signal, model)
        for record in _in_fold(data.ventricular, fold):
            for first in range(0, record.signal.shape[1], length := round(_SHORT_S * record.fs))[:-1]:
                yield from _judge("ventricular, 40 s", record, record.signal[:, first : first + length], model)


def judge_other_devices(data: PublicData) -> Iterator[Row]:
    """Judge the records of devices that the shipped model was not fitted to."""
    sets: dict[str, Sequence[Record]] = {
        "Zio": data.patch_strips,
        "CardioSTAT": data.patch,
        "wearable": data.wearable,
        "sport": data.sport,
        "bedside monitors": data.alarms,
    }
    for name, records in sets.items():
        for record in records:
            yield from _judge(name, record, record.signal, shipped_model())


def tabulate(rows: list[Row]) -> str:
    """Give for each case the leads, those with a band, those called narrow, and the median edges."""
    cases = pd.DataFrame(rows).groupby("case", sort=False)
    figures = {"leads": ("low", "size"), "known": ("low", "count"), "narrow": ("narrow", "sum")}
    return cases.agg(**figures, low=("low", "median"), high=("high", "median")).to_string()


def _in_fold(records: Sequence[Record], fold: int) -> list[Record]:
    return [*compress(records, deal_folds([record.subject for record in records], _FOLDS) == fold)]


def _filtered(signal: Doubles, fs: float, band_hz: tuple[float, float] | None, turn: int) -> Doubles:
    """Filter a signal to a band, in steps of 5 µV.

    Butterworth filters of order 2 and 4, run once or both ways, take turns.
    """
    if band_hz is None:
        return signal
    sos = dsp.butter(2 if turn % 2 else 4, band_hz, "bandpass", fs=fs, output="sos")
    level = np.nan_to_num(signal - np.nanmedian(signal, axis=1, keepdims=True))
    return np.asarray(np.round(200 * (dsp.sosfilt(sos, level) if turn % 4 < 2 else dsp.sosfiltfilt(sos, level))) / 200)


def _judge(case: str, record: Record, signal: Doubles, model: BandModel) -> Iterator[Row]:
    source = ArraySource.checked(signal, record.fs, unit=record.unit)
    band = check_band(source, assess_source(source, Options()), model)
    edges = (band.variables[name][1] for name in ("band_low_hz", "band_high_hz"))
    for lead, low, high in zip(source.recording.leads, *edges, strict=True):
        narrow = lead.name in band.attrs["narrow_band"]
        yield {"case": case, "record": record.name, "low": low, "high": high, "narrow": narrow}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m holterqc_model_building.band.figures", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public records")
    data = PublicData(parser.parse_args().data)
    examples = collect_examples(data, Options().grading_model, Settings())
    print(tabulate([*cross_validate(data, examples, Settings()), *judge_other_devices(data)]))


if __name__ == "__main__":
    main()
