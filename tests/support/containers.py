"""Synthetic DICOM, aECG, Unisens, resting and array files, each with a planted name, and archives around any file."""

import base64
import binascii
import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import scipy.io
import soundfile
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


def muse_bytes(leads, doctype='<!DOCTYPE RestingECG SYSTEM "restecg.dtd">', kinds=("Median", "Rhythm")):
    waveforms = ""
    for kind in kinds:
        waveforms += f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>100</SampleBase>"
        for name, counts in leads.items():
            data = np.asarray(counts, "<i2")[: 50 if kind == "Median" else None].tobytes()
            waveforms += (
                f"<LeadData><LeadSampleCountTotal>{len(data) // 2}</LeadSampleCountTotal><LeadID>{name}</LeadID>"
                "<LeadAmplitudeUnitsPerBit>4,88</LeadAmplitudeUnitsPerBit><LeadAmplitudeUnits>MICROVOLTS"
                f"</LeadAmplitudeUnits><LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>"
                f"<WaveFormData>{base64.encodebytes(data).decode()}</WaveFormData></LeadData>"
            )
        waveforms += "</Waveform>"
    return (
        f'<?xml version="1.0" encoding="Windows-1252"?>{doctype}<RestingECG><PatientDemographics><PatientID>{NAME}'
        "</PatientID></PatientDemographics><TestDemographics><AcquisitionTime>09:30:00</AcquisitionTime>"
        f"<AcquisitionDate>03-01-2024</AcquisitionDate></TestDemographics>{waveforms}</RestingECG>"
    ).encode()


def packed_bits(bits):
    return bytes(int(bits[at : at + 8].ljust(8, "0"), 2) for at in range(0, len(bits), 8))


def xli(counts):
    """Every byte is an LZW code of its own, which packs nothing and is valid."""
    steps = -np.diff(counts, 2)
    codes = np.array([*counts[:2], *(steps[1:] + 64), 0], ">i2").view(np.uint8)
    packed = packed_bits("".join(f"{byte:010b}" for byte in [*codes[::2], *codes[1::2], 1023]))
    return struct.pack("<Ihh", len(packed), 1, steps[0]) + packed


def philips_bytes(data, labels, n_samples, compression="XLI"):
    return (
        '<restingecgdata><dataacquisition date="2024-03-01" time="09:30:00"/><patient><generalpatientdata><patientid>'
        f'{NAME}</patientid></generalpatientdata></patient><waveforms><parsedwaveforms dataencoding="Base64" '
        f'compression="{compression}" numberofleads="{len(labels)}" leadlabels="{" ".join(labels)}" resolution="5" '
        f'durationperchannel="{10 * n_samples}" samplespersecond="100">{base64.b64encode(data).decode()}'
        "</parsedwaveforms></waveforms></restingecgdata>"
    ).encode()


def default_code(value):
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + ("" if value == 0 else "01"[int(value < 0)])
    return f"1111111110{value & 0xFF:08b}" if abs(value) < 128 else f"1111111111{value & 0xFFFF:016b}"


def scp_waveforms(leads, code=default_code, order=2, nanovolts=5000, bimodal=0):
    stored = [np.r_[counts[:order], np.diff(counts, order)] for counts in leads]
    data = [packed_bits("".join(map(code, each))) if code else each.astype("<i2").tobytes() for each in stored]
    return struct.pack(f"<HHBB{len(data)}H", nanovolts, 10_000, order, bimodal, *map(len, data)) + b"".join(data)


def scp_bytes(leads, changes=(), flags=4, checksums=True, origin=1):
    """`leads` maps codes to counts. `changes` maps the numbers of sections to other contents, or to None."""
    tags = {0: NAME.encode(), 2: NAME.encode() + b"\0", 25: struct.pack("<HBB", 2024, 3, 1), 26: bytes([9, 30, 0])}
    bodies = {
        1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items()) + b"\xff\0\0",
        2: struct.pack("<H", 19999),
        3: bytes([len(leads), flags]) + b"".join(struct.pack("<IIB", 1, len(v), code) for code, v in leads.items()),
        6: scp_waveforms(leads.values()),
    } | dict(changes)

    def section(number, body):
        rest = struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"" if number else b"SCPECG") + body
        return struct.pack("<H", binascii.crc_hqx(rest, 0xFFFF) if checksums is True else checksums) + rest

    last = max(11, *bodies)
    size = 26 + 10 * last
    pointers, sections = struct.pack("<HII", 0, size, 6 + origin), b""
    for number in range(1, last + 1):
        added = section(number, bodies[number]) if bodies.get(number) else b""
        pointers += struct.pack("<HII", number, len(added), 6 + origin + size + len(sections) if added else 0)
        sections += added
    return struct.pack("<HI", 0, 6 + size + len(sections)) + section(0, pointers) + sections


def saved(write, *arguments, **keywords):
    write(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def _flat(variables, prefix=""):
    for name, value in variables.items():
        yield from _flat(value, f"{prefix}{name}/") if isinstance(value, dict) else [(prefix + name, value)]


def hdf5_bytes(variables, as_matlab=False):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512 * as_matlab) as root:
        for name, value in _flat(variables):
            if as_matlab and isinstance(value, list):
                cells = [_matlab_dataset(root, f"#refs#/{name}{k}", text).ref for k, text in enumerate(value)]
                root.create_dataset(name, data=[cells], dtype=h5py.ref_dtype)
            elif as_matlab:
                _matlab_dataset(root, name, value)
            else:
                root.create_dataset(name, data=value, compression="gzip" if np.size(value) > 99 else None)
    return file.getvalue()


def _matlab_dataset(root, name, value):
    is_text = isinstance(value, str)
    made = root.create_dataset(name, data=np.atleast_2d(np.uint16([*map(ord, value)]) if is_text else value).T)
    made.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
    return made


def wav_bytes(counts, fs, subtype="PCM_16"):
    return saved(soundfile.write, counts, fs, subtype, format="WAV")


ARRAY_WRITERS = {
    "5.mat": lambda variables: saved(scipy.io.savemat, variables),
    "7.mat": lambda variables: saved(scipy.io.savemat, variables, do_compression=True),
    "73.mat": lambda variables: hdf5_bytes(variables, as_matlab=True),
    "r.h5": hdf5_bytes,
    "r.npz": lambda variables: saved(np.savez_compressed, **dict(_flat(variables))),
}
"""By file name. Each takes nested dictionaries of arrays, numbers, text and lists of text."""


def write_files(folder, contents):
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
