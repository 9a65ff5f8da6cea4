"""Identifiers are planted in every format's header, and searched for in every byte that a run leaves."""

import base64
import contextlib
import gzip
import re
import struct

import numpy as np
import pytest
from numcodecs import blosc

from holterqc_storage.errors import RecordingError
from holterqc_storage.tables.result_tables import read_csv
from support.processes import holterqc
from support.recordings import beats, edf_bytes, edf_signal, ishne_bytes, open_bytes

NAME, FIRST_NAME, PATIENT_ID, SERIAL, REMARK = "Zwyndaele", "Quirinia", "MRN7719203", "SN55120987", "hypochondriac"
BIRTH_DATES = ("17-JUL-1931", "1931-07-17", "17.07.1931")
PLANTED = (NAME, FIRST_NAME, PATIENT_ID, SERIAL, REMARK, *BIRTH_DATES)
COUNTS = beats(3000)
ROWS = "".join(f"{count * 5}\n" for count in COUNTS)


def edf(label="ECG"):
    return edf_bytes(
        [edf_signal(COUNTS, label=label, transducer=SERIAL, filters=REMARK, reserved=NAME)],
        np.arange(30) + 5 * (np.arange(30) > 9),
        patient=f"{PATIENT_ID} F {BIRTH_DATES[0]} {NAME}_{FIRST_NAME}",
        recording=f"Startdate 01-MAR-2024 {PATIENT_ID} {NAME} {SERIAL}",
        reserved=f"EDF+D {SERIAL}",
        annotation=f"+1\x14{NAME} is {REMARK}\x14\0".encode(),
    )


def recordings():
    personal = {28: FIRST_NAME, 68: NAME, 108: PATIENT_ID, 232: SERIAL, 274: REMARK}
    patches = [*((at, text.encode()) for at, text in personal.items()), (132, struct.pack("<3h", 17, 7, 1931))]
    preamble = f"Name,{FIRST_NAME} {NAME}\nDate of Birth,{BIRTH_DATES[1]}\nSymptoms,{REMARK}\nDevice,{SERIAL}\n"
    shimmer = "\t".join(f"Shimmer_{SERIAL}_{name}_CAL" for name in ("Timestamp", "ECG_LA-RA_24BIT"))
    return {
        "ok1.edf": edf(),
        "ok2.ecg": ishne_bytes([COUNTS], [6], text=f"{NAME} {REMARK}".encode(), patches=patches),
        "ok3.hea": f"{PATIENT_ID} 1 100 3000\nok3.dat 16 200 12 0 0 0 0 II\n# {NAME} {BIRTH_DATES[2]} {REMARK}\n",
        "ok3.dat": COUNTS.astype("<i2").tobytes(),
        "ok4.csv": f"{preamble}Sample Rate,100 hertz\nUnit,uV\n\n{ROWS}Signed {NAME}\n",
        "ok5.csv": shimmer + "\n" + "".join(f"{k * 10}\t{count}\n" for k, count in enumerate(COUNTS)),
        "skipped1.edf": edf("EEG"),
        "failed1.edf": edf()[:500],
        "failed2.csv": preamble + ROWS,
        "failed3.hea": f"{NAME} {FIRST_NAME} {PATIENT_ID}\n",
    }


def readable_forms(content):
    """The bytes, and whatever they unpack to."""
    yield content
    with contextlib.suppress(RuntimeError):
        if len(content) > 20 and int.from_bytes(content[12:16], "little") == len(content) - 4:
            yield blosc.decompress(content[:-4])
    if content.startswith(b"\x1f\x8b"):
        yield gzip.decompress(content)
    for run in re.findall(rb"[A-Za-z0-9+/]{40,}", content):
        yield base64.b64decode(run[: len(run) // 4 * 4])


def planted_in(contents):
    everything = b"\n".join(form for content in contents for form in readable_forms(content)).lower()
    return {
        text
        for text in PLANTED
        for code in ("utf-8", "utf-16-le", "utf-32-le")
        if text.lower().encode(code) in everything
    }


def test_no_identifier_reaches_any_output(tmp_path):
    (tmp_path / "in").mkdir()
    for name, content in recordings().items():
        (tmp_path / "in" / name).write_bytes(content.encode() if isinstance(content, str) else content)
    assert planted_in(path.read_bytes() for path in (tmp_path / "in").iterdir()) == set(PLANTED)

    runs = [
        holterqc("screen", tmp_path / "in", "--out", tmp_path / "out"),
        holterqc("inspect", tmp_path / "in" / "ok1.edf"),
    ]
    rows = read_csv(str(tmp_path / "out" / "summary.csv"))
    assert sorted(row["status"] for row in rows) == ["failed"] * 3 + ["ok"] * 5 + ["skipped"]
    assert all(row["recording"].startswith(row["status"]) for row in rows)
    outputs = sorted((tmp_path / "out").rglob("*"))
    contents = [path.read_bytes() for path in outputs if path.is_file()]
    # The search does look inside chunks: it finds the samples there.
    assert any(COUNTS.astype("<i2").tobytes() in form for content in contents for form in readable_forms(content))
    logs = [(run.stdout + run.stderr).encode() for run in runs]
    assert planted_in([*contents, *logs, repr(outputs).encode()]) == set()


@pytest.mark.parametrize(
    "content",
    [
        f"{FIRST_NAME} {NAME}\n{ROWS}",
        f"ECG of {NAME}\n{ROWS}",
        f"Patient,{NAME}\n" + ROWS.replace("\n", ",1.5\n"),
        f"{FIRST_NAME},{NAME},{PATIENT_ID}\n" + ROWS.replace("\n", ",1.5\n"),
    ],
    ids=["name", "title", "key and value", "wider than the rows"],
)
def test_a_line_just_above_the_rows_does_not_become_a_channel_name(tmp_path, content):
    try:
        told = repr(open_bytes(tmp_path, content, "r.csv", fs=100).recording)
    except RecordingError as error:
        told = str(error)
    assert NAME not in told
