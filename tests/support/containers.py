"""Synthetic DICOM, aECG and Unisens files, each with a planted name, and archives around any file."""

import io
import zipfile

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

NAME = "Zwyndaele"


def zip_bytes(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def dataset(**elements):
    made = Dataset()
    made.update(elements)
    return made


def waveform(counts, codes=(2, 7), fs=100, sensitivity=5, baseline=0, **elements):
    """`counts` is (lead, sample), of the type to store."""
    channels = [
        dataset(
            ChannelLabel=f"ECG {NAME}",
            ChannelSourceSequence=[dataset(CodeValue=f"2:{code}", CodingSchemeDesignator="MDC", CodeMeaning="Lead")],
            ChannelSensitivity=sensitivity,
            ChannelSensitivityUnitsSequence=[dataset(CodeValue="uV", CodeMeaning="microvolt")],
            ChannelSensitivityCorrectionFactor=1.25,
            ChannelBaseline=baseline,
            WaveformBitsStored=8 * counts.itemsize,
        )
        for code in codes
    ]
    item = dataset(
        WaveformOriginality="ORIGINAL",
        NumberOfWaveformChannels=len(counts),
        NumberOfWaveformSamples=counts.shape[1],
        SamplingFrequency=fs,
        ChannelDefinitionSequence=channels,
        WaveformBitsAllocated=8 * counts.itemsize,
        WaveformSampleInterpretation="SU"[counts.dtype.kind == "u"] + {1: "B", 2: "S", 4: "L"}[counts.itemsize],
    )
    for keyword, value in {"WaveformData": counts.T.tobytes(), **elements}.items():
        if isinstance(value, bytes):
            item.add_new(keyword, "OW", value)
        else:
            setattr(item, keyword, value)
    return item


def dicom_bytes(waveforms, syntax=uid.ExplicitVRLittleEndian, undefined_lengths=False, **elements):
    top = dataset(
        SOPClassUID=uid.AmbulatoryECGWaveformStorage if waveforms else uid.EncapsulatedPDFStorage,
        SOPInstanceUID="1.2.3",
        PatientName=NAME,
        AcquisitionDateTime="20240301093000.5+0100",
        **elements,
    )
    if waveforms:
        top.WaveformSequence = waveforms
        top["WaveformSequence"].is_undefined_length = undefined_lengths
        for item in waveforms:
            item.is_undefined_length_sequence_item = undefined_lengths
    top.file_meta = FileMetaDataset()
    top.file_meta.TransferSyntaxUID = syntax
    top.save_as(file := io.BytesIO(), enforce_file_format=True)
    return file.getvalue()


def sequence_set(leads, head="20240301093000.000", step='value="10" unit="ms"'):
    """`leads` maps names to counts. A `head` that is a number is in seconds from the start of the series."""
    kind, head = ("ABSOLUTE", f'value="{head}"') if isinstance(head, str) else ("RELATIVE", f'value="{head}" unit="s"')
    sequences = [f'<code code="TIME_{kind}"/><value><head {head}/><increment {step}/></value>'] + [
        f'<code code="MDC_ECG_LEAD_{name}"/><value><origin value="0.1" unit="mV"/><scale value="5" unit="uV"/>'
        f"<digits>{' '.join(map(str, counts))}</digits></value>"
        for name, counts in leads.items()
    ]
    parts = "".join(f"<component><sequence>{sequence}</sequence></component>\n" for sequence in sequences)
    return f"<component><sequenceSet>{parts}</sequenceSet></component>"


def aecg_bytes(*sets, prolog=""):
    return (
        f'<?xml version="1.0"?>{prolog}<!-- <a> --><AnnotatedECG xmlns="urn:hl7-org:v3"><name>{NAME}</name>'
        '<component><series><code code="RHYTHM"/><effectiveTime><low value="20240301093000"/></effectiveTime>'
        f"{''.join(sets)}</series></component></AnnotatedECG>"
    ).encode()


def signal_entry(file, kind="ecg", channels=("ECG I",), layout='<binFileFormat endianess="LITTLE"/>', **attributes):
    stated = {"dataType": "int16", "sampleRate": 100, "lsbValue": 0.005, "baseline": 20, "unit": "mV", **attributes}
    said = " ".join(f'{key}="{value}"' for key, value in stated.items())
    names = "".join(f'<channel name="{name}"/>' for name in channels)
    return f'<signalEntry id="{file}" contentClass="{kind}" comment="{NAME}" {said}>{layout}{names}</signalEntry>'


def unisens_index(*entries):
    return (
        f'<unisens xmlns="http://www.unisens.org/unisens2.0" measurementId="{NAME}" '
        f'timestampStart="2024-03-01T09:30:00.250">{"".join(entries)}</unisens>'
    ).encode()


def unisens_set(**ecgs):
    """The files of a set, by name, with an accelerometer and an ECG entry for each keyword."""
    entries = [signal_entry(f"{name}.bin") for name in ecgs] + [signal_entry("acc.bin", "acc", "xyz", unit="g")]
    samples = {f"{name}.bin": np.asarray(counts, "<i2").tobytes() for name, counts in ecgs.items()}
    return {"unisens.xml": unisens_index(*entries), "acc.bin": bytes(600), **samples}


def write_files(folder, contents):
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
