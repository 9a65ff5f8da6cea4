"""`--leads` and `--encoding`, in each command that takes them. The ECG is synthetic."""

import pytest

from holterqc_flows.settings import checked_encoding
from holterqc_storage.errors import InputError
from holterqc_storage.tables.user_tables import read_table
from holterqc_storage.text_encoding import decode_text
from support.archives import column, command, put, quality, screen, summary
from support.wfdb_records import FS, clock, ecg, put_record

DIZZY, LEAD = "головокружение", "ЭКГ"


def test_leads_that_no_source_has_are_a_wrong_command_and_change_nothing(tmp_path):
    sources, out = tmp_path / "in", tmp_path / "out"
    put_record(sources / "a", ecg(20), leads=("I", "III"))
    record = put_record(sources / "b", ecg(20))
    put(sources / "broken.edf", b"cut")
    screen(sources, out, leads=("V5",))
    assert column(out, "status") == {"a": "skipped", "b": "ok", "broken": "failed"}
    before, labels = summary(out), put(tmp_path / "labels.csv", b"file,label\nb,clean")
    for arguments in (("screen", sources, "--out", out), ("inspect", record), ("evaluate", record, "--labels", labels)):
        assert isinstance(command(*arguments, "--leads", "V55").exception, InputError)
    assert summary(out) == before


def test_the_encoding_reaches_tables_and_text_and_grades_no_other_file_again(tmp_path):
    sources, out = tmp_path / "in", tmp_path / "out"
    put_record(sources / "a", ecg(20), start=clock(0))
    rows = "".join(f"{k / FS},{count / 200}\n" for k, count in enumerate(ecg(20)[:, 0]))
    text = put(sources / "b.csv", f"time,ECG {LEAD}\n{rows}".encode("cp1251"))
    tables = {
        "diary": str(put(tmp_path / "diary.csv", f"file;time;text\na;9:30:05;{DIZZY}".encode("cp1251"))),
        "manifest": str(put(tmp_path / "manifest.csv", "file;ward\na;Łódź\nb;".encode())),
    }
    screen(sources, out)
    assert screen(sources, out, encoding="Windows-1251").up_to_date == 1
    screen(sources, out, remarks := [], encoding="cp1251", **tables)
    assert (quality(out, "a")["event_text"].item(), column(out, "ward")["a"], remarks) == (DIZZY, "Łódź", [])
    assert LEAD in column(out, "best_lead")["b"]
    assert LEAD in command("inspect", text, "--encoding", "cp1251").output
    labels = put(tmp_path / "labels.csv", f"file,label,lead\nb,usable,{column(out, 'best_lead')['b']}".encode("cp1251"))
    assert command("evaluate", text, "--labels", labels, "--encoding", "cp1251").exit_code == 0


@pytest.mark.parametrize("saved_as", ["cp1251", "utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_what_is_plainly_unicode_is_read_so_whatever_is_stated(saved_as):
    assert decode_text(f"a;{DIZZY}".encode(saved_as), "cp1251")[0] == f"a;{DIZZY}"


@pytest.mark.parametrize("stated", ["cp1251", "koi8-r", "shift_jis", "gbk", "utf-16", "utf-16-be"])
def test_a_stated_encoding_needs_no_mark(stated):
    content = f"file\n{DIZZY * 3}".encode(checked_encoding(stated))
    assert decode_text(content, checked_encoding(stated))[0] == f"file\n{DIZZY * 3}"


@pytest.mark.parametrize(("stated", "advice"), [(None, "give --encoding"), ("utf-8", "check --encoding")])
def test_a_table_that_may_be_garbled_names_the_flag(tmp_path, stated, advice):
    path = put(tmp_path / "t.csv", f"file\n{DIZZY}".encode("cp1251"))
    assert advice in read_table(str(path), ["file"], stated).notes[0]


@pytest.mark.parametrize("typed", ["cp125", "hex", "rot13", "cp037", "unicode_escape", "undefined", "a\0"])
def test_what_is_no_encoding_of_a_table_is_refused(typed):
    with pytest.raises(InputError, match="such as cp1250"):
        checked_encoding(typed)


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("file,name\nÉ,É\n".encode(), "file,name\nÉ,É\n"),
        ("a;Zoë;Åsa".encode() + b"\xff", "a;Zoë;Åsa\ufffd"),
        ("a;Zoë".encode("utf-16") + b"!", "a;Zoë\ufffd"),
    ],
)
def test_short_or_damaged_unicode_stays_unicode(content, text):
    assert decode_text(content)[0] == text
