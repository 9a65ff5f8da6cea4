"""Against a local moto server, with dummy credentials."""

import gzip
import json
import signal
import sys
import time
import uuid
from pathlib import Path

import pytest
from s3fs import S3FileSystem

from holterqc_storage import files
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.stores.lock import LEASE_S, LockLostError, acquire_lock
from support.archives import (
    Killed,
    assert_same_results,
    column,
    command,
    contents,
    edf_bytes,
    grown,
    put,
    quality,
    screen,
    summary,
)
from support.containers import unisens_set, zip_bytes
from support.processes import HOLTERQC, closed_port, environment, free_port, holterqc, is_listening, started, wait_for
from support.recordings import beats

S3_SERVER = Path(__file__).parents[3] / "support/s3_server.py"


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    port, nothing = free_port(), str(tmp_path_factory.mktemp("aws") / "none")
    with (
        started(sys.executable, "-P", S3_SERVER, port),
        pytest.MonkeyPatch.context() as patch,
    ):
        for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
            patch.setenv(name, f"http://127.0.0.1:{port}")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "dummy")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            patch.setenv(name, nothing)
        patch.delenv("AWS_PROFILE", raising=False)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("no_proxy", "127.0.0.1")
        S3FileSystem.clear_instance_cache()
        wait_for(lambda: is_listening(port), "moto")
        yield files.filesystem("s3://")
        S3FileSystem.clear_instance_cache()


@pytest.fixture
def bucket(s3):
    name = f"s3://{uuid.uuid4().hex}"
    s3.mkdir(name)
    return name


def objects(s3, folder):
    return {path.removeprefix(f"{folder[5:]}/"): s3.cat_file(path) for path in s3.find(folder)}


def test_sources_and_output_on_s3_give_what_local_disk_gives(s3, bucket, tmp_path):
    source = put(tmp_path / "in/a [1].edf", edf_bytes(3700))
    s3.pipe_file(f"{bucket}/in/a [1].edf", source.read_bytes())
    screen(source, tmp_path / "out")
    screen(f"{bucket}/in", f"{bucket}/out")
    assert_same_results(f"{bucket}/out", tmp_path / "out", ignore=["source"])
    assert objects(s3, f"{bucket}/out/recordings") == contents(tmp_path / "out/recordings")
    assert not s3.find(f"{bucket}/out/.holterqc/staging")
    assert screen(f"{bucket}/in", f"{bucket}/out", results_only=True).up_to_date == 1
    assert not s3.find(f"{bucket}/out/recordings/a_1/signal.zarr")


def test_an_object_keeps_its_row_when_moved_and_is_verified_and_forgotten(s3, bucket):
    out = f"{bucket}/out"
    s3.pipe_file(f"{bucket}/in/a.edf", edf_bytes())
    screen(f"{bucket}/in", out)
    for page in ("index.html", "recordings/a/report.html"):
        assert s3.info(f"{out}/{page}", refresh=True)["ContentType"] == "text/html; charset=utf-8"
    s3.mv(f"{bucket}/in/a.edf", f"{bucket}/in/done/b.edf")
    assert screen(f"{bucket}/in", out).up_to_date == 1
    assert column(out, "source") == {"a": f"{bucket}/in/done/b.edf"}
    s3.pipe_file(f"{out}/recordings/a/report.html", b"")
    assert "report.html has 0 bytes" in command("verify", out).output
    assert command("forget", out, "a", "--yes").exit_code == 0
    assert screen(f"{bucket}/in", out).rows == []
    assert not s3.find(f"{out}/recordings")


def test_an_unreachable_store_is_named(s3, tmp_path):
    with closed_port() as port:
        endpoint = f"http://127.0.0.1:{port}"
        env = environment(AWS_ENDPOINT_URL=endpoint, AWS_ENDPOINT_URL_S3=endpoint, AWS_MAX_ATTEMPTS=1)
        result = holterqc("screen", put(tmp_path / "a.edf"), "--out", "s3://bucket/out", env=env)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert endpoint in result.stderr


@pytest.mark.parametrize("staging_lost", [False, True])
def test_a_half_copied_result_does_not_open_and_the_next_run_completes_it(
    s3, bucket, tmp_path, monkeypatch, staging_lost
):
    source, out = put(tmp_path / "a.edf"), f"{bucket}/out"
    screen(source, out)
    screen(put(source, grown(edf_bytes())), tmp_path / "undisturbed")
    copy = s3.cp_file

    def copy_until_killed(old, new):
        if "quality.zarr/noise" in new:
            raise Killed
        copy(old, new)

    with monkeypatch.context() as patch:
        patch.setattr(files, "filesystem", lambda _: s3)
        patch.setattr(s3, "cp_file", copy_until_killed)
        with pytest.raises(Killed):
            screen(source, out)
    with pytest.raises(StoreError):
        quality(out, "a")
    if staging_lost:  # as a lifecycle rule would do
        s3.rm([path for path in s3.find(f"{out}/.holterqc/staging") if not path.endswith("staging/a.json")])
    assert screen(source, out).up_to_date == (not staging_lost)
    assert objects(s3, f"{out}/recordings") == contents(tmp_path / "undisturbed/recordings")


def test_a_live_run_blocks_and_a_killed_one_does_not(s3, bucket, tmp_path):
    source, out = put(tmp_path / "a.edf", edf_bytes(6 * 3600)), f"{bucket}/out"
    with started(*HOLTERQC, "screen", source, "--out", out) as first:
        wait_for(lambda: s3.find(f"{out}/.holterqc/staging"), "the first chunk")
        first.send_signal(signal.SIGSTOP)
        with pytest.raises(InputError, match=f"already using .*process {first.pid}"):
            screen(source, out)
    screen(source, out)
    assert summary(out)["a"]["status"] == "ok"


def test_another_machines_lease_holds_until_it_lapses(s3, bucket):
    def leave_lease(age_s):
        holder = {"host": "node", "pid": 1, "machine": "other", "renewed": time.time() - age_s}
        s3.pipe_file(f"{bucket}/lock/1", json.dumps(holder).encode())

    mine = acquire_lock(f"{bucket}/lock", bucket)
    leave_lease(10)
    with pytest.raises(InputError, match="on node"):
        acquire_lock(f"{bucket}/lock", bucket)
    leave_lease(LEASE_S + 1)
    successor = acquire_lock(f"{bucket}/lock", bucket)
    with pytest.raises(LockLostError):
        mine.check()
    mine.release()
    successor.check()
    successor.release()


def test_recordings_in_packed_objects(s3, bucket, tmp_path):
    s3.pipe_file(f"{bucket}/in/r.zip", zip_bytes({"a.edf": edf_bytes(), **unisens_set(ecg=beats(3000))}))
    s3.pipe_file(f"{bucket}/in/b.edf.gz", gzip.compress(edf_bytes(seed=1)))
    screen(f"{bucket}/in", out := tmp_path / "out")
    assert column(out, "duration_s") == {"a": "60.0", "b": "60.0", "ecg": "30.0"}
    s3.mv(f"{bucket}/in/r.zip", f"{bucket}/in/done/r.zip")
    assert screen(f"{bucket}/in", out).up_to_date == 3
    assert summary(out)["a"]["source"] == f"{bucket}/in/done/r.zip/a.edf"
