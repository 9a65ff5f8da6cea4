import csv

from support.archives import command, contents, put
from support.station import client, decide, key_of, station_in_thread

STRIP = {"start": 0, "seconds": 10, "leads": "0", "points": 100}


def audit(out, *recording):
    done = command("audit", out, *recording)
    assert done.exit_code == 0
    return [tuple(row.values())[1:] for row in csv.DictReader(done.stdout.splitlines())]


def test_it_says_who_saw_downloaded_and_decided_what_and_names_no_forgotten_recording(out):
    marked, quiet = (f"/recordings/{key_of(out, name)}" for name in ("marked", "quiet"))
    with station_in_thread(out, user="=Ann") as link, client(link) as session:
        for path in (marked, f"{marked}/report", "/summary.csv"):
            session.get(path)
        for path in (marked, quiet, quiet):  # the teaching page shows ECG without opening its recording
            session.get(f"{path}/ecg", params=STRIP)
    decide(out, "marked", "call", call="confirmed", spans=[[100, 104, 2]], who="Bo")
    seen = [
        ("opened", "marked", "recording"),
        ("downloaded", "marked", "report.html"),
        ("downloaded", "", "summary.csv"),
    ]
    seen = [("'=Ann", *row) for row in (*seen, ("viewed", "quiet", "ECG"))]
    decided = ("Bo", "decided", "marked", "entry 1: confirmed, 100.0 to 104.0 s")
    assert audit(out) == [*seen, decided]
    assert audit(out, "marked") == [*seen[:3], decided]

    command("forget", out, "marked", "--yes")
    assert [row[2] for row in audit(out)] == ["", "", "", "quiet"]
    assert b"marked" not in contents(out)["access.sqlite"]
    assert "has no recording 'marked'" in str(command("audit", out, "marked").exception)


def test_an_entry_that_cannot_be_logged_is_printed_and_the_ecg_is_shown(out, capsys):
    put(out / "access.sqlite", b"no database" * 100)
    with station_in_thread(out) as link, client(link) as session:
        assert session.get(f"/recordings/{key_of(out, 'marked')}").status_code == 200
    assert f"Ann opened recording {key_of(out, 'marked')}" in capsys.readouterr().out
    assert command("verify", out).exit_code == 1
