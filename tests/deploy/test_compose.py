from support.archives import assert_same_results, contents
from support.compose import DEPLOY, Stack
from support.processes import holterqc, wait_for

WORKERS = ("worker-1", "worker-2")
PASSWORD = "Swordfish7"

# Run by each worker. The first to finish the long recording stalls. It wakes at the worst moment, when another has made
# the result and that is not yet in place, and begins its store anew. It writes the rest after the run.
STALLING = """
import os, pathlib, socket, time
from holterqc_flows.archive.work import worker_tasks
from holterqc_storage import files
from holterqc_storage.stores.inventory import take_inventory
from holterqc_storage.stores.quality_store import write_quality

steps = pathlib.Path("/steps")
is_late = []

def wait_for(name):
    while not (steps / name).exists():
        time.sleep(0.05)

def stalling_write(path, quality):
    if quality.attrs["duration_s"] > 3600 and not (steps / "stalled").exists():
        is_late.append(True)
        files.write_bytes(str(steps / "stalled"), socket.gethostname().encode())
        wait_for("repeated")
        files.remove(path)
        (steps / "cleared").touch()
        wait_for("run ended")
        write_quality(path, quality.isel(segment=slice(5)))
        (steps / "written late").touch()
    else:
        write_quality(path, quality)

def waiting_inventory(folder, **named):
    inventory = take_inventory(folder, **named)
    if "blocks.npz" in inventory and not is_late:
        (steps / "repeated").touch()
        wait_for("cleared")
    return inventory

worker_tasks.write_quality, worker_tasks.take_inventory = stalling_write, waiting_inventory
"""


def test_a_night_outlasts_a_worker_that_is_cut_off_and_a_restart_of_the_database(
    network, archive, on_one_machine, tmp_path
):
    out, steps, settings = tmp_path / "out", tmp_path / "steps", tmp_path / "compose.toml"
    for folder in (out, steps):
        folder.mkdir()
    (steps / "stalling.py").write_text(STALLING)
    settings.write_text((DEPLOY / "compose.toml").read_text() + f'notify = "json://ward:{PASSWORD}@127.0.0.1:9"\n')
    variables = {"ARCHIVE": archive, "OUT": out, "POSTGRES_PASSWORD": "history1", "WORKERS": 1}
    mounts = {"/steps": steps, "/etc/holterqc.toml": settings}
    preload = {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['/steps/stalling.py']"}

    with Stack(network, tmp_path, variables, WORKERS, mounts, preload) as stack:

        def query(sql):
            psql = ("psql", "--host", "127.0.0.1", "--username", "prefect", "--no-align", "--tuples-only", "-c", sql)
            return stack.execute("postgres", "env", "PGPASSWORD=history1", *psql).stdout.split()

        def workers_joined():
            return stack.log("scheduler").count("Register worker")

        stack.up()
        wait_for(lambda: query("select name from deployment") and workers_joined() == 2, "the stack", 1)
        started = stack.execute("nightly", "prefect", "deployment", "run", "holterqc-screen/nightly")
        assert started.returncode == 0, started.stderr

        wait_for((steps / "stalled").exists, "the long recording's last step")
        late = (steps / "stalled").read_text()
        network.cut_off(late)
        stack.stop_postgres()
        wait_for((steps / "cleared").exists, "another worker to repeat the work")
        ended = "select state_type from flow_run where state_type not in ('SCHEDULED', 'PENDING', 'RUNNING')"
        assert wait_for(lambda: query(ended), "the run", 1) == ["COMPLETED"]
        assert stack.log("postgres").count("ready to accept connections") == 2

        committed = contents(out / "recordings")
        network.connect(late)
        (steps / "run ended").touch()
        wait_for((steps / "written late").exists, "the late write")
        wait_for(lambda: workers_joined() == 3, "the worker to return", 1)
        assert contents(out / "recordings") == committed

        history = stack.execute(
            "postgres", "env", "PGPASSWORD=history1", "pg_dump", "--host", "127.0.0.1", "--username", "prefect"
        ).stdout
        assert "recording-" in history
        assert "Zygmunt" not in history
        assert "address 1 of `notify` was not sent" in stack.log("nightly")
        assert PASSWORD not in history + stack.log("nightly")
    assert_same_results(out, on_one_machine, ignore=["source"])
    assert holterqc("verify", out).returncode == 0
