"""Open one signal entry of a Unisens set."""

from xml.etree.ElementTree import Element

import numpy as np

from holterqc_storage import files
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.file_access.archive_members import check_packed
from holterqc_storage.readers.accelerometer import Accelerometer, with_accelerometer
from holterqc_storage.readers.axes import find_axes
from holterqc_storage.readers.channels import ReadOptions, says_ecg
from holterqc_storage.readers.events import with_events
from holterqc_storage.readers.fields import number, start_notes
from holterqc_storage.readers.groups import Group, Interleaved, StoredChannel, accelerometer_in, open_groups
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.unisens.csv_samples import CsvSamples
from holterqc_storage.readers.unisens.event_entries import event_entries
from holterqc_storage.readers.unisens.index import Index, holds_ecg, is_classed_ecg, read_index
from holterqc_storage.readers.unisens.index_path import INDEX, index_beside

_SAMPLE_TYPES = {"float": "f4", "float32": "f4", "double": "f8", "float64": "f8"} | {
    f"{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)
}
_BYTE_ORDERS = {"LITTLE": "<", "BIG": ">"}


def open_unisens(path: str, options: ReadOptions) -> Opened:
    index = read_index(index_beside(path))
    entry = index.entries.get(files.name(path))
    if entry is None:
        if None in (paths := index.ecg_files()):
            raise RecordingError(f"the file of an ECG entry is missing, or is not in the folder of {INDEX}")
        if paths:
            raise RecordingError("each ECG entry of the set is a recording; name the entry's own file")
        raise NoEcgError("the Unisens set has no ECG entry")
    if entry.tag != "signalEntry" or not (holds_ecg(entry) or options.leads):
        raise NoEcgError(f"{INDEX} does not list it as ECG")
    notes = start_notes(index.start)
    events = list(event_entries(index, options.event_text, options.encoding, notes))
    opened = open_groups("Unisens", [signal_group(path, entry, notes)], options, index.start, notes)
    return with_accelerometer(with_events(opened, events), lambda: _accelerometer(index))


def _accelerometer(index: Index) -> Accelerometer | None:
    """Return the set's first accelerometer, if it has one. All entries count their time from the set's start."""
    for name, entry in index.entries.items():
        labels = [channel.get("name", "") for channel in entry.iterfind("channel")]
        if len(labels) == 3 and entry.get("contentClass", "").strip().lower() == "acc":
            labels = ["acc"] * 3
        if entry.tag == "signalEntry" and (axes := find_axes([(label, entry.get("unit", "")) for label in labels])):
            if (path := index.file(name)) is None or files.is_special(path) or files.is_folder(path):
                raise RecordingError(f"its file is missing, or is not in the folder of {INDEX}")
            check_packed(path)
            return accelerometer_in(signal_group(path, entry, []), axes)
    return None


def signal_group(path: str, entry: Element, notes: list[str]) -> Group:
    names = [channel.get("name", "") for channel in entry.iterfind("channel")]
    if not names:
        raise RecordingError(f"{INDEX} gives the entry no channels")
    gain = number(entry.get("lsbValue"), "the entry's lsbValue", 1)
    offset = -gain * number(entry.get("baseline"), "the entry's baseline", 0)
    all_ecg = is_classed_ecg(entry) or (holds_ecg(entry) and not any(map(says_ecg, names)))
    # adcZero and adcResolution are not taken for the ADC's limits: real sets hold counts far outside them.
    channels = [StoredChannel(name, entry.get("unit", ""), gain, offset, all_ecg) for name in names]
    fs = number(entry.get("sampleRate"), "the entry's sampleRate")

    if (csv := entry.find("csvFileFormat")) is not None:
        separator = csv.get("separator", ";").replace("\\t", "\t")
        rows = CsvSamples.indexed(path, separator, csv.get("decimalSeparator") or ".", len(names))
        return Group(channels, fs, rows.rows[-1], rows)
    binary = entry.find("binFileFormat")
    order = None if binary is None else _BYTE_ORDERS.get(binary.get("endianess", "LITTLE").upper())
    kind = _SAMPLE_TYPES.get(entry.get("dataType", "").lower())
    if order is None or kind is None:
        raise RecordingError("the entry is neither CSV nor binary of a known type and byte order")
    n_samples, spare_bytes = divmod(files.stat(path).size, np.dtype(kind).itemsize * len(names))
    if spare_bytes:
        notes.append(f"The file ends in the middle of a sample; its last {spare_bytes} bytes are dropped.")
    return Group(channels, fs, n_samples, Interleaved(path, 0, order + kind, len(names)))
