"""Against real `dask scheduler` and `dask worker` processes on loopback."""

import contextlib
import glob
import gzip
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client

from holterqc_flows.archive.observer import Observer
from holterqc_flows.archive.run import Run
from holterqc_flows.settings import Settings
from support.archives import HOUR_S, assert_same_results, edf_bytes, put, screen, staged_chunks, summary
from support.containers import zip_bytes
from support.processes import (
    HOLTERQC,
    PATIENCE_S,
    closed_port,
    dask_scheduler,
    dask_worker,
    holterqc,
    run,
    started,
    wait_for,
)
from support.wfdb_records import ecg, put_parts

# Run by each worker: notes the blocks that it is given, and has a bug on recordings of 77 s.
NOTE_BLOCKS = """
import os
from holterqc_flows.archive.work import worker_tasks
from holterqc.analysis.one_block import analyse_block as analyse
def noted(recording, *arguments):
    with open({folder!r} + f"/blocks-{{os.getpid()}}", "a") as file:
        print("long" if recording.duration_s > 3600 else "short", file=file)
    return recurse() if recording.duration_s == 77 else analyse(recording, *arguments)
def recurse():
    return recurse()
worker_tasks.analyse_block = noted
"""
DIE_AT_THE_FIRST_BLOCK = """
import os
from holterqc_flows.archive.work import worker_tasks
worker_tasks.analyse_block = lambda *_: os._exit(1)
"""
GIVE_UP_SOON = """
from holterqc.scheduling import connection
from holterqc_flows.cli import main
connection.CONNECT_TIMEOUT_S = 1
main()
"""


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("in")
    put(folder / "long.edf", edf_bytes(24 * HOUR_S))
    for number in range(30):
        put(folder / f"short-{number}.edf", edf_bytes(seed=number % 3))
    return folder


@pytest.fixture(scope="module")
def on_threads(archive, tmp_path_factory):
    out = tmp_path_factory.mktemp("threads")
    screen(archive, out)
    return out


@pytest.fixture
def address(tmp_path):
    with dask_scheduler(tmp_path) as (address, _):
        yield address


@contextlib.contextmanager
def worker_with(address, folder, name, code, *options):
    (folder / f"{name}.py").write_text(code)
    with dask_worker(address, folder / f"{name}.log", "--preload", folder / f"{name}.py", *options) as process:
        yield process


def test_work_spreads_is_bounded_and_survives_a_killed_worker(archive, on_threads, address, tmp_path):
    code = NOTE_BLOCKS.format(folder=str(tmp_path))
    with (
        worker_with(address, tmp_path, "first", code) as first,
        worker_with(address, tmp_path, "second", code) as second,
        Client(address, set_as_default=False) as client,
    ):
        out, in_flight = tmp_path / "out", [0]
        with started(*HOLTERQC, "screen", archive, "--out", out, "--scheduler", address) as process:

            def has_ended():
                in_flight.append(len(glob.glob(".holterqc/staging/*/signal.zarr", root_dir=out)))
                return process.poll() is not None

            wait_for(has_ended, "the run")
        assert process.returncode == 0
        assert_same_results(out, on_threads)
        assert 2 <= max(in_flight) <= 6  # 4, and the listing is not an instant
        for worker in (first, second):
            assert set((tmp_path / f"blocks-{worker.pid}").read_text().split()) == {"long", "short"}
        assert not any(client.run(lambda: "prefect" in __import__("sys").modules).values())

        (failed,) = screen(put(tmp_path / "bug.edf", edf_bytes(77)), tmp_path / "bug", scheduler=address).failed
        assert "RecursionError" in failed["message"]

        out = tmp_path / "disturbed"
        with started(*HOLTERQC, "screen", archive, "--out", out, "--scheduler", address) as process:
            wait_for(lambda: staged_chunks(out) > 8, "the first chunks", 0.005)
            first.kill()
            assert not (out / "recordings/long").exists()
            assert process.wait(300) == 0
        assert_same_results(out, on_threads)
        wait_for(lambda: not client.who_has(), "the cluster to forget the run")


def test_unfit_workers_are_named_at_the_start(archive, address, tmp_path):
    older = "from holterqc_storage import version\nversion.__version__ = '0.0.1'"
    blind = f"from holterqc_storage import files\nfiles.exists = lambda path: {str(archive)!r} not in path"
    bare = "import sys\nsys.modules['holterqc'] = None"
    with (
        worker_with(address, tmp_path, "older", older),
        worker_with(address, tmp_path, "blind", blind),
        worker_with(address, tmp_path, "bare", bare),
    ):
        result = holterqc("screen", archive, "--out", tmp_path / "out", "--scheduler", address)
    assert result.returncode == 2
    assert result.stderr.count("Dask worker tcp://127.0.0.1:") == 3
    for fault in ("runs holterqc 0.0.1", f"cannot see {archive}", "cannot import holterqc"):
        assert fault in result.stderr
    assert not (tmp_path / "out/recordings").exists()


def test_a_late_unfit_worker_is_named_and_spared_and_a_late_fit_one_takes_over(archive, address, tmp_path):
    older = "from holterqc_storage import version\nversion.__version__ = '0.0.1'"
    remarks, out = [], tmp_path / "out"
    observer = Observer()
    observer.remark = remarks.append
    sources = tuple(str(archive / f"short-{number}.edf") for number in range(6))
    settings = Settings(paths=sources, out=str(out), scheduler=address, retries=0, wait_for_workers_s=PATIENCE_S)
    with (
        ThreadPoolExecutor(1) as background,
        worker_with(address, tmp_path, "first", DIE_AT_THE_FIRST_BLOCK) as first,
        Run(settings, observer) as screening,
        worker_with(address, tmp_path, "older", older),
    ):
        wait_for(lambda: remarks, "the late worker to be named")
        work = background.submit(screening.work, screening.attempt_with_retries)
        first.wait(PATIENCE_S)
        with dask_worker(address, tmp_path / "fit.log"):
            assert [row["status"] for row in work.result(PATIENCE_S).rows] == ["ok"] * 6
    assert re.match(r"Dask worker tcp://127.0.0.1:\d+: it runs holterqc 0.0.1", remarks[0])


def test_a_cluster_without_workers_is_named(archive, address, tmp_path):
    (tmp_path / "site.toml").write_text(f'scheduler = "{address}"\nwait_for_workers_s = 0.5')
    result = holterqc("screen", archive, "--out", tmp_path / "out", "--config", tmp_path / "site.toml")
    assert result.returncode == 2
    assert f"{address} has had no worker" in result.stderr


def test_an_unreachable_scheduler_is_named(archive, tmp_path):
    with closed_port() as port:
        command = ("screen", archive, "--out", tmp_path / "out", "--scheduler", f"tcp://127.0.0.1:{port}")
        result = run(sys.executable, "-c", GIVE_UP_SOON, *command)
    assert result.returncode == 2
    assert f"127.0.0.1:{port} cannot be reached" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_lost_scheduler_ends_the_run_and_blames_no_recording(archive, on_threads, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    with (
        dask_scheduler(tmp_path) as (address, scheduler),
        dask_worker(address, tmp_path / "worker.log"),
        started(*HOLTERQC, "screen", archive, "--out", out, "--scheduler", address, log=log) as process,
    ):
        wait_for(lambda: staged_chunks(out) > 2, "the first chunks", 0.005)
        scheduler.kill()
        assert process.wait(300) == 1
    assert f"{address} was lost" in log.read_text()
    assert "failed" not in log.read_text()
    screen(archive, out)
    assert_same_results(out, on_threads)


def test_tls(archive, tmp_path):
    """With the key that compose.yaml makes."""
    subprocess.run([sys.executable, Path(__file__).parents[2] / "deploy/cluster_key.py", tmp_path], check=True)
    key = tmp_path / "cluster.pem"
    assert not key.stat().st_mode & 0o077
    (tmp_path / "site.toml").write_text('tls_ca_file="cluster.pem"\ntls_cert="cluster.pem"\ntls_key="cluster.pem"')
    tls = ("--tls-ca-file", key, "--tls-cert", key, "--tls-key", key)
    with (
        dask_scheduler(tmp_path, *tls, protocol="tls") as (address, _),
        dask_worker(address, tmp_path / "worker.log", "--protocol", "tls", *tls),
    ):
        command = ("screen", archive / "short-0.edf", "--out", tmp_path / "out", "--scheduler", address)
        without_keys = holterqc(*command)
        assert holterqc(*command, "--config", tmp_path / "site.toml").returncode == 0
    assert without_keys.returncode == 2
    assert "tls_ca_file" in without_keys.stderr
    assert "Traceback" not in without_keys.stderr
    assert summary(tmp_path / "out")["short-0"]["status"] == "ok"


def test_workers_read_inside_archives_and_join_parts(address, tmp_path):
    put(tmp_path / "in/r.zip", zip_bytes({"a/a.edf": edf_bytes(HOUR_S + 60), "b.edf.gz": gzip.compress(edf_bytes())}))
    put_parts(tmp_path / "in/wear", ecg(), (0, 60), (90, 180))
    screen(tmp_path / "in", tmp_path / "threads", join_by="folder")
    assert summary(tmp_path / "threads")["wear"]["parts"] == "2"
    with dask_worker(address, tmp_path / "worker.log"):
        assert not screen(tmp_path / "in", tmp_path / "out", scheduler=address, join_by="folder").failed
    assert_same_results(tmp_path / "out", tmp_path / "threads")
