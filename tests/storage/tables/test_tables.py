import csv
import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from holterqc_storage import limits
from holterqc_storage.errors import InputError
from holterqc_storage.tables.result_tables import csv_cell, read_csv, write_csv
from holterqc_storage.tables.user_tables import Table, match_files, read_table

PLAIN = 'file,device,subject\na.edf,"Patch, v2",Müller\n100,Faros,007\n'
ROWS = [
    {"file": "a.edf", "device": "Patch, v2", "subject": "Müller"},
    {"file": "100", "device": "Faros", "subject": "007"},
]
SEMICOLONS = "file;device;subject\na.edf;Patch, v2;Müller\n100;Faros;007\n"


def table(folder, content, required=("file",)):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(str(folder / "t.csv"), required)


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet()
    for row in [
        ["Study"],
        [],
        [None, "File", "Device", "Subject"],
        [None, *ROWS[0].values()],
        [None, 100.0, "Faros", "007"],
    ]:
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


RESAVED = {
    "plain": PLAIN,
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "code page": ("sep=;\n" + SEMICOLONS).encode("cp1252"),
    "unicode text": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "old mac": PLAIN.replace("\n", "\r"),
    "typed": SEMICOLONS.replace("file", " FILE\u00a0").replace(";", " ; ").replace("ü", "u\u0308"),
    "title and blank rows": "Study 7, ward 3\n\n" + SEMICOLONS.replace("\n", ";;\n;;;;\n"),
    "two lists joined": PLAIN.replace("100,", "File,device,subject\n100,"),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("name", RESAVED)
def test_however_a_spreadsheet_saved_it(tmp_path, name):
    result = table(tmp_path, RESAVED[name])
    assert (result.columns, result.rows) == (["file", "device", "subject"], ROWS)
    assert bool(result.notes) == (name == "code page")


def test_a_stray_byte_spoils_only_its_own_cell(tmp_path):
    result = table(tmp_path, PLAIN.encode().replace(b"Faros", b"Far\xf6s"))
    assert result.rows[0] == ROWS[0]
    assert "line 3" in result.notes[0]


def test_rows_know_their_lines(tmp_path):
    assert table(tmp_path, 'Title\n\nfile,note\na,"two\nlines"\n\nb\n').lines == [4, 7]


def test_numbers(tmp_path):
    result = table(tmp_path, "file;Start (s)\na;1,5\nb;2,125\nc;1 064\nd;1.064\ne;soon\n", ["file", "start_s"])
    assert [result.number(row, "start_s") for row in range(3)] == [1.5, 2.125, 1064]
    with pytest.raises(InputError, match=r"line 5: .*decimals or thousands"):
        result.number(3, "start_s")
    with pytest.raises(InputError, match="line 6: start_s must be a number"):
        result.number(4, "start_s")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("name,device\na,b\n", "no header row with the column file"),
        ("file,device,Device\n", "'device' appears twice"),
        ("file,device\na.edf,Patch, v2\n", "line 2: more cells"),
        ('file,device\na.edf,"Patch\nb.edf,Faros\n', "line 2: a quotation mark"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\x01", "neither CSV nor xlsx"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        ("file\n" + "a\n" * 11, "limit of 10 rows"),
    ],
)
def test_refusals(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(limits, "MAX_TABLE_ROWS", 10)
    with pytest.raises(InputError, match=rf"t\.csv.*{cause}"):
        table(tmp_path, content)


PATHS = ["/d/a/r.edf", "/d/b/r.edf", "/d/b/Été.EDF", "/d/100.hea", "/d/r.edf", "/e/s.edf", "/f/s.edf"]


def matches(*names):
    rows = [{"file": name} for name in names]
    return match_files(Table("/d/t.csv", ["file"], rows, [*range(2, len(rows) + 2)]), PATHS)


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("a/r.edf", "/d/a/r.edf"),
        (".\\B\\r", "/d/b/r.edf"),
        ("D:\\Holter\\a\\R.EDF", "/d/a/r.edf"),
        ("\\\\server\\share\\e\u0301te\u0301.edf", "/d/b/Été.EDF"),
        ("r.edf", "/d/r.edf"),
        ("100", "/d/100.hea"),
        ("100.dat", "/d/100.hea"),
    ],
)
def test_ways_to_name_a_recording(name, path):
    assert matches(name, name).rows == {path: [0, 1]}


def test_what_does_not_match_is_reported_and_never_guessed():
    result = matches("s.edf", "c/été.edf", "", "C:\\d\\100.hea", "C:\\other\\100.hea")
    assert result.rows == {"/d/100.hea": [3]}
    assert [problem.partition("line ")[2][0] for problem in result.problems] == ["2", "3", "4", "6"]
    assert result.unmatched_files == [path for path in PATHS if path != "/d/100.hea"]
    assert "line 2: s.edf fits 2 recordings" in result.problems[0]


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.text("=+-@'\",;\t\r\n 1.aé", max_size=6), max_size=4))
def test_any_text_survives_and_none_is_a_formula(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    rows = [{"=a": cell} for cell in cells]
    write_csv(str(path), ["=a"], rows)
    assert read_csv(str(path)) == rows
    with path.open(encoding="utf-8", newline="") as file:
        for (cell,) in csv.reader(file):
            if cell.lstrip().startswith(("=", "+", "-", "@")):
                float(cell)


def test_numbers_stay_numbers_and_nothing_is_empty():
    assert [*map(csv_cell, [-1.5, -3, None, float("nan"), "-1+1"])] == ["-1.5", "-3", "", "", "'-1+1"]
