"""Against the embedded Prefect server and a real `prefect server start`."""

import contextlib
import shutil
import signal
import sqlite3
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from holterqc_flows.prefect_server import embedded_server
from support.archives import HOUR_S, assert_same_results, contents, edf_bytes, put, screen, staged_chunks
from support.processes import (
    HOLTERQC,
    closed_port,
    environment,
    free_port,
    has_ended,
    holterqc,
    is_listening,
    run,
    started,
    wait_for,
)

DEPLOY = Path(__file__).parents[2] / "deploy"
SECRET = "Zygmunt"


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """The secret is in folder names, file names and headers."""
    folder, label = tmp_path_factory.mktemp(SECRET), f"EEG {SECRET}".encode()
    put(folder / f"{SECRET}-good.edf", edf_bytes().replace(b"SYNTHETIC", SECRET.encode().ljust(9)))
    put(folder / f"{SECRET}-sleep.edf", edf_bytes().replace(b"ECG1       ", label).replace(b"ECG2", b"EEG2"))
    put(folder / f"{SECRET}-bad.edf", SECRET.encode())
    return folder


@pytest.fixture(scope="module")
def screened(archive, tmp_path_factory):
    out = tmp_path_factory.mktemp("screened")
    screen(archive, out)
    return out


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The embedded server's folder in PREFECT_HOME. Shared, since a new database takes a while to make."""
    folder = tmp_path_factory.mktemp("prefect") / "holterqc"
    folder.mkdir()
    return folder


def query(home, sql):
    with contextlib.closing(sqlite3.connect(home / "prefect.db", timeout=60)) as database:
        return database.execute(sql).fetchall()


def assert_no_secret(home):
    stored = b"".join(path.read_bytes() for path in home.glob("prefect.db*"))
    assert b"recording-" in stored
    assert SECRET.lower().encode() not in stored.lower()


def servers_of(process):
    return wait_for(lambda: psutil.Process(process.pid).children(), "the embedded server")


def test_a_killed_run_leaves_no_server_and_the_next_ends_as_screen_does(archive, screened, home, tmp_path):
    out, profiles = tmp_path / f"{SECRET}-out", home.parent / "profiles.toml"
    with closed_port() as port:
        # None of these may divert the embedded server's client.
        elsewhere = f"http://127.0.0.1:{port}"
        profiles.write_text(f'active = "site"\n[profiles.site]\nPREFECT_API_URL = "{elsewhere}/api"')
        (tmp_path / ".env").write_text(f"PREFECT_API_URL={elsewhere}/api")
        env = environment(
            PREFECT_HOME=home.parent, http_proxy=elsewhere, https_proxy=elsewhere, no_proxy="", NO_PROXY=""
        )
        with started(*HOLTERQC, "batch", archive, "--out", out, env=env, cwd=tmp_path) as process:
            (server,) = servers_of(process)
            assert {each.laddr.ip for each in wait_for(server.net_connections, "its port")} == {"127.0.0.1"}
            wait_for((home / "prefect.db").exists, "the database to be half made")
            process.kill()
        wait_for(lambda: has_ended(server), "the server to end")

        shutil.rmtree(out / "recordings", ignore_errors=True)  # so that there is work left
        put(archive / f"{SECRET}-bad.edf", SECRET.encode())
        log = tmp_path / "log"
        with started(*HOLTERQC, "batch", archive, "--out", out, env=env, cwd=tmp_path, log=log) as process:
            (server,) = servers_of(process)
            assert process.wait(600) == 1
    profiles.unlink()
    assert has_ended(server)
    assert "Traceback" not in log.read_text()
    assert_same_results(out, screened)
    assert query(home, "select state_type from flow_run") == [("FAILED",)]
    assert set(query(home, "select state_type, run_count from task_run")) == {("COMPLETED", 1), ("FAILED", 1)}
    assert "| failed | 1 |" in query(home, "select data from artifact where key = 'holterqc-summary'")[0][0]
    assert_no_secret(home)


def test_prefect_retries_a_passing_fault(archive, home, tmp_path):
    flaky = f"""
from holterqc_flows.archive.work import worker_tasks
from holterqc_flows.cli import main
faults, analyse = [OSError(5, "{SECRET}")], worker_tasks.analyse_block
def flaky(*arguments):
    if faults:
        raise faults.pop()
    return analyse(*arguments)
worker_tasks.analyse_block = flaky
main()
"""
    arguments = ("batch", archive / f"{SECRET}-good.edf", "--out", tmp_path)
    assert run(sys.executable, "-c", flaky, *arguments, env=environment(PREFECT_HOME=home.parent)).returncode == 0
    assert query(home, "select state_type, run_count from task_run order by created desc")[0] == ("COMPLETED", 2)
    assert query(home, "select state_type from flow_run order by created desc")[0] == ("COMPLETED",)
    assert_no_secret(home)


def test_runs_at_once_get_a_server_each_and_sigterm_ends_both_parts(home, tmp_path):
    source, env = put(tmp_path / "long.edf", edf_bytes(30 * HOUR_S)), environment(PREFECT_HOME=home.parent)
    with started(*HOLTERQC, "batch", source, "--out", tmp_path / "a", env=env) as first:
        (first_server,) = servers_of(first)
        wait_for(lambda: staged_chunks(tmp_path / "a"), "the first run's work", 0.005)
        with started(*HOLTERQC, "batch", source, "--out", tmp_path / "b", env=env) as second:
            first.send_signal(signal.SIGSTOP)
            (second_server,) = servers_of(second)
            wait_for(lambda: staged_chunks(tmp_path / "b"), "the second run's work", 0.005)
            assert first_server.cwd() != second_server.cwd()
            second.terminate()
            first.terminate()
            first.send_signal(signal.SIGCONT)
            assert (first.wait(60), second.wait(60)) == (143, 143)
    assert has_ended(first_server)
    assert has_ended(second_server)


def test_a_sites_own_database_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    put(tmp_path / "holterqc-unfinished-database", b"")  # as release 0.1.0 left it after a mistyped path
    database = put(tmp_path / "prefect.db", b"the site's history")
    for _ in range(2):
        with embedded_server() as server:
            assert server.home == tmp_path / "holterqc"
    assert database.read_bytes() == b"the site's history"


def test_when_the_server_dies_the_run_ends_with_its_table(archive, home, tmp_path):
    dying = """
import psutil, threading
from holterqc_flows.archive.run import Run
from holterqc_flows.cli import main
work = Run.work
def work_without_a_server(*arguments):
    psutil.Process().children()[0].kill()
    threading._register_atexit(print, "exit handlers ran")  # those of Prefect would wait for the server
    return work(*arguments)
Run.work = work_without_a_server
main()
"""
    arguments = ("batch", archive / f"{SECRET}-good.edf", "--out", tmp_path)
    result = run(sys.executable, "-c", dying, *arguments, env=environment(PREFECT_HOME=home.parent))
    assert result.returncode == 0, result.stderr
    assert result.stdout.endswith(f"Worklist: {tmp_path / 'index.html'}\n")
    assert "history of this run is incomplete" in result.stderr


def test_an_unreachable_server_is_named_before_any_work(archive, tmp_path):
    with closed_port() as port:
        env = environment(PREFECT_HOME=tmp_path, PREFECT_API_URL=f"http://127.0.0.1:{port}/api")
        result = holterqc("batch", archive, "--out", tmp_path / "out", env=env)
    assert result.returncode == 2
    assert f"Prefect server at http://127.0.0.1:{port}/api" in result.stderr
    assert not (tmp_path / "out").exists()


class PatientClient(httpx.Client):
    """Prefect answers 503 while its SQLite database is busy. Its own client then asks again, and so does this one."""

    def send(self, request, **options):
        request.headers["Connection"] = "close"  # the server drops it after a 503

        def answer():
            response = httpx.Client.send(self, request, **options)
            return None if response.status_code == httpx.codes.SERVICE_UNAVAILABLE else response

        return wait_for(answer, "the Prefect server's database", 0.3).raise_for_status()


class TestSiteServer:
    @pytest.fixture(scope="class")
    @staticmethod
    def site(home):
        port = free_port()
        env = environment(PREFECT_HOME=home, PREFECT_API_URL=f"http://127.0.0.1:{port}/api", no_proxy="127.0.0.1")
        command = ("server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", "--analytics-off")
        with (
            started(sys.executable, "-m", "prefect", *command, env=env),
            PatientClient(base_url=env["PREFECT_API_URL"], trust_env=False, timeout=60) as api,
        ):
            wait_for(lambda: is_listening(port), "the Prefect server", 0.3)
            yield env, api

    def settings_file(self, folder, archive):
        path = folder / f"{SECRET}.toml"
        path.write_text(f'paths = ["{archive}"]\nout = "out"')
        return str(path)

    def test_a_run_triggered_through_the_nightly_deployment(self, site, archive, screened, home, tmp_path):
        env, api = site
        env = {**env, "HOLTERQC_CONFIG": self.settings_file(tmp_path, archive), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
        with started(sys.executable, DEPLOY / "nightly.py", "--cron", "0 1 29 2 *", env=env, cwd=home):
            (deployment,) = wait_for(lambda: api.post("deployments/filter").json(), "the deployment", 0.3)
            assert deployment["schedules"][0]["schedule"]["cron"] == "0 1 29 2 *"
            run_id = api.post(f"deployments/{deployment['id']}/create_flow_run", json={}).json()["id"]

            def final_state():
                state = api.get(f"flow_runs/{run_id}").json()["state"]
                return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED") else None

            state = wait_for(final_state, "the flow run", 0.3)
            assert (state["type"], state["message"][:24]) == ("FAILED", "1 of 3 recordings failed")
            tasks = {"flow_runs": {"id": {"any_": [run_id]}}}
            wait_for(lambda: api.post("task_runs/count", json=tasks).json() == 3, "the task runs", 0.3)
        assert_same_results(tmp_path / "out", screened)
        assert_no_secret(home)

    def test_ingest_then_analysis_without_the_sources(self, site, archive, screened, home, tmp_path):
        source = put(tmp_path / "in" / f"{SECRET}-good.edf", (archive / f"{SECRET}-good.edf").read_bytes())
        script = f"""
import os, pathlib
from holterqc_flows.flows import analyse_archive, ingest_archive
assert analyse_archive(return_state=True).is_failed()
ingest_archive()
assert os.listdir("out/recordings/{SECRET}-good") == ["signal.zarr"]
os.remove("{source}")
assert ingest_archive(return_state=True).is_failed()
analyse_archive()
"""
        env = {**site[0], "HOLTERQC_CONFIG": self.settings_file(tmp_path, source)}
        result = run(sys.executable, "-c", script, env=env, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        assert f"{source} does not exist" in result.stderr
        assert contents(tmp_path / "out/recordings") == contents(screened / "recordings")
        assert_no_secret(home)
