"""Open the multiplex groups of a DICOM waveform."""

import re

import numpy as np
from pydicom import Dataset

from holterqc_storage import files
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.file_access.archive_members import locate
from holterqc_storage.file_access.guarded import open_guarded
from holterqc_storage.lead_names import SCP_LEAD_CODES
from holterqc_storage.readers.channels import ReadOptions, says_ecg
from holterqc_storage.readers.dicom.elements import raw, read_waveforms, text
from holterqc_storage.readers.dicom.padding import with_padding
from holterqc_storage.readers.dicom.sop_classes import WAVEFORM_CLASSES
from holterqc_storage.readers.fields import clock_time, number, start_notes
from holterqc_storage.readers.groups import Group, Interleaved, StoredChannel, open_groups
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.stated_band import stated_band

_ECG_CLASSES = f"{WAVEFORM_CLASSES}1."
_SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "<i2", "US": "<u2", "SL": "<i4", "UL": "<u4"}
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")  # SCP-ECG and ISO 11073 number the leads alike
_LONGEST_LEAD_NAME = 10
_AVERAGE_BEAT = re.compile(r"median|average|representative|template", re.IGNORECASE)
_LONGEST_BEAT_S = 2.4
_DAMAGED = "the DICOM file is damaged or cut off"


def open_dicom(path: str, options: ReadOptions) -> Opened:
    notes: list[str] = []
    size = files.stat(path).size
    with open_guarded(locate(path), _DAMAGED) as file:
        top, items = read_waveforms(file)
        is_ecg = text(top, "SOPClassUID").startswith(_ECG_CLASSES)
        waveforms = [(item, _group(path, size, item, is_ecg, notes)) for item in items]
    groups = [group for item, group in waveforms if not _is_average_beat(item, group)]
    if items and not groups:
        raise NoEcgError("the DICOM file holds only an average beat, which is no recording")
    start = clock_time(text(top, "AcquisitionDateTime") or text(top, "ContentDate") + text(top, "ContentTime"))
    return open_groups("DICOM", groups, options, start, [*dict.fromkeys(notes), *start_notes(start)])


def read_patient(path: str) -> tuple[str, str, str]:
    with open_guarded(locate(path), _DAMAGED) as file:
        top = read_waveforms(file)[0]
        return text(top, "PatientID"), text(top, "PatientName").replace("^", " "), text(top, "PatientBirthDate")


def _is_average_beat(item: Dataset, group: Group) -> bool:
    """Tell whether a waveform is an average beat. "Derived" alone does not show it, since a filtered rhythm is too."""
    derived = text(item, "WaveformOriginality") == "DERIVED"
    short = group.n_samples <= _LONGEST_BEAT_S * group.fs
    return bool(_AVERAGE_BEAT.search(text(item, "MultiplexGroupLabel"))) or (derived and short)


def _group(path: str, file_size: int, item: Dataset, is_ecg: bool, notes: list[str]) -> Group:
    kind = _SAMPLE_TYPES.get(text(item, "WaveformSampleInterpretation"))
    data, definitions = raw(item, "WaveformData"), item.ChannelDefinitionSequence
    if data is None or kind is None or 8 * np.dtype(kind).itemsize != item.WaveformBitsAllocated:
        raise RecordingError("a waveform has no samples, or they are not integers of 8, 16 or 32 bits")
    if not definitions or len(definitions) != item.NumberOfWaveformChannels:
        raise RecordingError("a waveform does not describe as many channels as it counts")
    dtype, declared = np.dtype(kind), int(item.NumberOfWaveformSamples)
    frame_bytes = dtype.itemsize * len(definitions)
    if not 0 <= data.length - declared * frame_bytes <= 1:  # values are padded to an even length
        raise RecordingError("a waveform does not hold as many samples as it counts")
    n_samples = min(declared, (file_size - data.value_tell) // frame_bytes)
    if n_samples < declared:
        notes.append(f"The file is cut off: it holds {n_samples} of {declared} samples a lead.")
    group = Group(
        [_channel(definition, k, dtype, is_ecg) for k, definition in enumerate(definitions, 1)],
        number(text(item, "SamplingFrequency"), "the sampling rate"),
        n_samples,
        Interleaved(path, data.value_tell, kind, len(definitions)),
        number(text(item, "MultiplexGroupTimeOffset"), "the time of a waveform", 0) / 1000,
    )
    padding = raw(item, "WaveformPaddingValue")
    if padding and padding.value and group.fs > 0 and not _is_average_beat(item, group):
        return with_padding(group, int(np.frombuffer(padding.value, dtype, 1)[0]), notes)
    return group


def _channel(definition: Dataset, position: int, dtype: np.dtype[np.integer], is_ecg: bool) -> StoredChannel:
    source = (definition.get("ChannelSourceSequence") or [Dataset()])[0]
    unit = (definition.get("ChannelSensitivityUnitsSequence") or [Dataset()])[0]
    label = text(source, "CodeMeaning")
    code = _LEAD_CODE.fullmatch(text(source, "CodeValue"))
    if is_ecg := is_ecg or bool(code):
        # Free text is taken only where it can be nothing but a lead's name.
        names = (label.removeprefix("Lead "), text(definition, "ChannelLabel"))
        named = next((name for name in names if len(name) <= _LONGEST_LEAD_NAME and says_ecg(name)), f"ECG{position}")
        label = SCP_LEAD_CODES.get(int(code[1]), named) if code else named
    sensitivity = number(text(definition, "ChannelSensitivity"), "a channel's sensitivity", 0)
    correction = number(text(definition, "ChannelSensitivityCorrectionFactor"), "a channel's correction factor", 1)
    bits = min(definition.get("WaveformBitsStored") or 32, 8 * dtype.itemsize)
    lowest = -(2 ** (bits - 1)) if dtype.kind == "i" else 0
    return StoredChannel(
        label,
        text(unit, "CodeValue").replace("mm[Hg]", "mmHg") if sensitivity * correction else "",
        sensitivity * correction or 1.0,
        number(text(definition, "ChannelBaseline"), "a channel's baseline", 0),
        is_ecg,
        (lowest, lowest + 2**bits - 1),
        stated_band_hz=stated_band(text(definition, "FilterLowFrequency"), text(definition, "FilterHighFrequency")),
    )
