import pytest

from holterqc_storage.readers import open_recording, patient_fields
from support.containers import NAME, aecg_bytes, dicom_bytes, sequence_set, unisens_set, waveform, write_files
from support.recordings import beats, edf_bytes, edf_signal, ishne_bytes

COUNTS = beats(300)


def patient_id(path):
    return patient_fields(path).get("id", "")


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ("MCH-023 F 02-MAY-1951 Haagse_Harry", "mch-023"),
        ("X F 02-MAY-1951 Haagse_Harry", ""),
        ("Jan  Smit", "jan smit"),
        ("DEFAULT_DEVICE_ID     X X X", ""),
        *((placeholder, "") for placeholder in ("", "X", "X X X X", "0000", "Anonymous", "n/a")),
        ("Anon 17", "anon 17"),
    ],
)
def test_edf(tmp_path, field, expected):
    write_files(tmp_path, {"r.edf": edf_bytes([edf_signal(COUNTS)], patient=field)})
    assert patient_id(str(tmp_path / "r.edf")) == expected


def test_every_format_gives_the_same_spelling_and_keeps_it_out_of_the_recording(tmp_path):
    person = b'<customAttributes><customAttribute key="personId" value=" AB 12"/></customAttributes></unisens>'
    subject = b'<trialSubject><id root="1.2" extension="Ab 12"/></trialSubject><name>'
    unisens = unisens_set(ecg=COUNTS)
    contents = {
        "r.edf": edf_bytes([edf_signal(COUNTS)], patient="AB_12 X X X"),
        "r.ecg": ishne_bytes([COUNTS], [6], patches=[(108, b"ab 12\0rest")]),
        "r.dcm": dicom_bytes([waveform(COUNTS[None].astype("<i2"), [2])], PatientID="AB 12"),
        "r.xml": aecg_bytes(sequence_set({"II": COUNTS})).replace(b"<name>", subject),
        "set/ecg.bin": unisens["ecg.bin"],
    }
    write_files(tmp_path, {**contents, "set/unisens.xml": unisens["unisens.xml"].replace(b"</unisens>", person)})
    for name in contents:
        assert patient_id(str(tmp_path / name)) == "ab 12"
        assert "ab 12" not in repr(open_recording(str(tmp_path / name))).lower()


def test_names_and_birth_dates_are_given_where_the_header_has_them(tmp_path):
    contents = {
        "r.edf": edf_bytes([edf_signal(COUNTS)], patient="X F 02-MAY-1951 Haagse_Harry"),
        "r.ecg": ishne_bytes([COUNTS], [6], patches=[(28, b"Haagse\0"), (68, b"Harry\0"), (132, b"\2\0\5\0\x9f\7")]),
        "r.dcm": dicom_bytes([waveform(COUNTS[None].astype("<i2"), [2])]),
        "none.edf": edf_bytes([edf_signal(COUNTS)], patient="X X X X"),
    }
    write_files(tmp_path, contents)
    *named, anonymous = (patient_fields(str(tmp_path / name)) for name in contents)
    assert [text for each in named for field, text in each.items() if "name" in field] == [
        *["haagse harry"] * 2,
        NAME.casefold(),
    ]
    assert anonymous == {}
    assert [named[0]["birth in EDF"], named[1]["birth in ISHNE"]] == ["2-may-1951", "020005009f07"]


def test_a_format_without_ids(tmp_path):
    write_files(tmp_path, {"r.csv": "ECG\n1\n2\n"})
    assert patient_id(str(tmp_path / "r.csv")) == ""
