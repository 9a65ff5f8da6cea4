"""The station over HTTP: who gets in, what it refuses, and where its ECG comes from."""

import base64
import json
import re
import uuid
import zipfile
from concurrent.futures import ThreadPoolExecutor

import fsspec
import httpx
import numpy as np
import pytest

from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.demo.simulate import Simulation
from holterqc_flows.station.access import SECRET_HEADER, USER_HEADER, ByProxy
from holterqc_flows.station.publisher import publish
from holterqc_storage import files
from support.archives import command, edf_bytes, put, screen
from support.releases import FOLDERS
from support.scripted import COUNTS_PER_MV, LoopSource, Script
from support.station import client, decide, key_of, logged, put_result, station_in_thread

NOTE = {"kind": "note", "text": "hello"}
STRIP = {"start": 0, "seconds": 10, "leads": "0", "points": 5000}


@pytest.fixture
def session(out):
    with station_in_thread(out) as link, client(link) as opened:
        yield opened


def post(session, key, decision, **changes):
    now = session.get(f"/recordings/{key}/decisions").json()
    body = {"version": now["version"], "seen": now["seen"], "decision": decision, **changes}
    return session.post(f"/recordings/{key}/decisions", json=body)


def millivolts(session, key, **query):
    answer = session.get(f"/recordings/{key}/ecg", params={**STRIP, **query})
    assert answer.status_code == 200, answer.text
    trace = answer.json()["traces"][0]
    points = np.frombuffer(base64.b64decode(trace["packed"]), "<i2")
    return np.where(points == -32768, np.nan, points * trace["unit"])


def test_every_address_needs_the_token_and_the_stations_own_host_and_origin(out, session):
    here = f"/recordings/{key_of(out, 'marked')}"
    paths = ["/", "/assets/base.css", "/summary.csv", "/teach", "/teach/offers?purpose=test", here, f"{here}/report"]
    paths += [f"{here}/decisions", f"{here}/ecg?{httpx.QueryParams(STRIP)}"]
    for path in paths:
        answer = session.get(path)
        assert (answer.status_code, answer.headers["cache-control"]) == (200, "no-store"), path
        assert "unsafe" not in answer.headers["content-security-policy"]
        for headers in ({"Cookie": ""}, {"Host": "holter.example"}, {"Origin": "http://holter.example"}):
            assert session.get(path, headers=headers).status_code == 403, (path, headers)
    assert session.get("/?token=wr%C3%B6ng", headers={"Cookie": ""}).status_code == 403
    del session.headers["Origin"]
    assert post(session, key_of(out, "marked"), NOTE).status_code == 403
    assert logged(out, "marked") == []


def test_the_token_leaves_the_address_and_becomes_a_cookie_that_scripts_cannot_read(out):
    with station_in_thread(out) as link:
        answer = httpx.get(link.replace("/?", "/teach?purpose=test&"), trust_env=False)
    assert answer.headers["location"] == "/teach?purpose=test"
    assert "HttpOnly" in answer.headers["set-cookie"]


def test_no_path_leaves_the_folder(out, session, tmp_path):
    for path in ("/assets/..%2Fwording.py", "/assets/base.html", "/recordings/..%2F..", "/decisions.sqlite"):
        assert session.get(path).status_code == 404
    (out / "summary.csv").unlink()
    (out / "summary.csv").symlink_to(put(tmp_path / "elsewhere.csv", b"private"))
    assert session.get("/summary.csv").status_code == 404


def test_bad_and_large_requests_are_refused_and_nothing_is_saved(out, session):
    key, grade = key_of(out, "marked"), {"kind": "grade", "start_s": 0, "stop_s": 5, "leads": ["ECG1"], "grade": 1}
    for decision, status in (
        ({**NOTE, "text": "x" * 2001}, 400),
        ({**NOTE, "text": "x" * 70_000}, 413),
        ({**grade, "leads": ["V9"]}, 400),
        ({**grade, "start_s": 900, "stop_s": 905}, 400),
        ({"kind": "call", "call": "artefact", "spans": [[0, 900, 3]]}, 409),
        ({"kind": "undo", "entry": 7}, 409),
    ):
        assert post(session, key, decision).status_code == status, decision
    assert session.post(f"/recordings/{key}/decisions", content=b"{").status_code == 400
    for query in ({"seconds": 301}, {"leads": "2"}, {"start": 900}, {"start": "nan"}):
        assert session.get(f"/recordings/{key}/ecg", params={**STRIP, **query}).status_code == 400
    assert logged(out, "marked") == []


def test_of_many_at_once_one_wins_on_the_same_thing_and_all_win_on_different_things(out, session):
    key = key_of(out, "marked")
    grades = [{"kind": "grade", "start_s": k, "stop_s": k + 1, "leads": ["ECG1"], "grade": 2} for k in range(4)]
    with ThreadPoolExecutor(8) as pool:
        statuses = list(pool.map(lambda each: post(session, key, each, seen=0).status_code, [NOTE] * 4 + grades))
    assert (sorted(statuses[:4]), statuses[4:]) == ([200, 409, 409, 409], [200] * 4)
    assert len(logged(out, "marked")) == 5


def test_a_page_from_before_a_new_result_or_an_erasure_cannot_decide(out, session, make_script):
    key = key_of(out, "marked")
    version = session.get(f"/recordings/{key}/decisions").json()["version"]
    put_result(out, "marked", make_script().mark(800, 810), model="newer")
    assert post(session, key, {"kind": "state", "state": "accepted"}, version=version).status_code == 409
    assert command("forget", out, "marked", "--yes").exit_code == 0
    put_result(out, "marked", make_script())
    body = {"version": version, "seen": 0, "decision": NOTE}
    assert session.post(f"/recordings/{key}/decisions", json=body).status_code == 404
    assert logged(out, "marked") == []


def test_behind_a_proxy_only_its_secret_counts_and_it_names_the_user(out, tmp_path):
    proxy = ByProxy.checked("https://holter.example/", str(put(tmp_path / "secret", b"s" * 32 + b"\n")))
    headers = {"Host": "holter.example", "Origin": "https://holter.example", SECRET_HEADER: "s" * 32}
    with station_in_thread(out, proxy=proxy) as link, httpx.Client(base_url=link, trust_env=False) as session:
        session.headers.update({**headers, USER_HEADER: "Åsa".encode()})
        assert post(session, key_of(out, "marked"), NOTE).status_code == 200
        for wrong in ({SECRET_HEADER: "t" * 32}, {USER_HEADER: ""}, {"Host": "127.0.0.1"}):
            assert session.get("/", headers=wrong).status_code == 403
    assert logged(out, "marked") == [("Åsa", "note", {"text": "hello"})]


def test_serve_refuses_another_address_without_a_proxy_and_half_a_proxy(out, tmp_path):
    weak = ("--port", 1, "--proxy-secret-file", put(tmp_path / "secret", b"short"))
    for options, words in (
        (("--host", "0.0.0.0"), "only behind a proxy"),
        (("--proxy-url", "https://holter.example"), "--proxy-secret-file"),
        (("--proxy-url", "http://holter.example", *weak), "must be like https"),
        (("--proxy-url", "https://holter.example", *weak), "32 to 256"),
    ):
        assert words in str(command("serve", tmp_path, *options).exception)
    assert "not an output folder" in str(command("serve", tmp_path).exception)


def test_the_ecg_is_the_stored_one_and_a_gap_stays_a_gap(out, session, make_script):
    key = key_of(out, "marked")
    expected = make_script().source().read(595, 605)[0].counts / COUNTS_PER_MV
    assert np.ptp(millivolts(session, key, start=595) - expected) < 1e-3
    for filtered in (False, True):
        missing = np.flatnonzero(np.isnan(millivolts(session, key, start=400, filter=filtered)))
        assert (missing[0], missing[-1], len(missing)) == (500, 1499, 1000)
    assert np.ptp(millivolts(session, key, seconds=300, points=500)) == pytest.approx(np.ptp(expected), rel=0.1)


def test_the_filter_takes_out_wander_and_hum_and_moves_no_wave(out, session):
    script, time = Script(60), np.arange(15_000) / 250
    wander, wave, hum = (np.sin(2 * np.pi * hertz * time) for hertz in (0.15, 10, 60))
    put_result(out, "tones", script, LoopSource(script.recording, np.rint(200 * (wander + wave + hum)).astype("i2")))
    assert np.std(millivolts(session, key_of(out, "tones"), start=20, filter=True) - wave[5000:7500]) < 0.04


def test_without_a_stored_signal_it_reads_the_source_but_never_another_patients(tmp_path):
    source, out = put(tmp_path / "in/a.edf"), tmp_path / "lean"
    screen(source, out, results_only=True)
    with station_in_thread(out) as link, client(link) as session:
        assert np.corrcoef(millivolts(session, key_of(out, "a")), Simulation(60, 128).signal()[0, :1280])[0, 1] > 0.9
    for change, words in ((lambda: put(source, edf_bytes(seed=1)), "has changed since"), (source.unlink, "is gone")):
        change()
        with station_in_thread(out) as link, client(link) as session:
            assert words in session.get(f"/recordings/{key_of(out, 'a')}/ecg", params=STRIP).text


def test_on_an_object_store_it_shows_decisions_and_takes_none_and_forget_erases_them(out):
    decide(out, "marked", "note", text="Zygmunt")
    url, key = f"memory://{uuid.uuid4().hex}", key_of(out, "marked")
    fsspec.filesystem("memory").put(f"{out}/", url, recursive=True)
    with station_in_thread(url) as link, client(link) as session:
        assert re.search(r"Read-only: .*object store.*Zygmunt", session.get("/").text, re.DOTALL)
        assert np.isfinite(millivolts(session, key)).all()
        assert post(session, key, NOTE).status_code == 403
    assert command("forget", url, "marked", "--yes").exit_code == 0
    assert b"Zygmunt" not in files.read_bytes(f"{url}/decisions.sqlite")


def test_a_folder_of_release_0_1_0_opens_and_takes_decisions(tmp_path):
    with zipfile.ZipFile(FOLDERS["0.1.0"] / "screened.zip") as packed:
        packed.extractall(tmp_path)
    out = tmp_path / "quality"
    key = key_of(out, "pause")
    with station_in_thread(out) as link, client(link) as session:
        assert "Earlier release" in session.get("/").text
        data = json.loads(re.search(r'application/json">(.*?)</script>', session.get(f"/recordings/{key}").text)[1])
        (episode,) = data["standing"]["episodes"]
        assert np.isfinite(millivolts(session, key)).all()
        assert post(session, key, {"kind": "call", "call": "confirmed", "spans": [episode["span"]]}).status_code == 200
    publish(OutputFolder(str(out)), print)
    assert "1&nbsp;confirmed" in (out / "recordings/pause/report.html").read_text()
    assert command("verify", out).exit_code == 0
