"""deploy/slurm.py on Debian's SLURM, with one node, in a network namespace."""

import contextlib
import os
import socket
import sys
import tempfile
from pathlib import Path

import pytest

from support.archives import assert_same_results
from support.compose import DEPLOY
from support.needs import need_programs
from support.processes import PATIENCE_S, environment, run, started, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
AuthInfo=socket={folder}/munge
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MailProg=/bin/true
KillWait=3
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=night Nodes=node Default=YES State=DOWN
PartitionName=hidden Nodes=node Hidden=YES State=DOWN
"""
# SLURM hides nothing from root, so this drops to another user once its imports are done.
KEEPING_JOBS = """
import os, threading
import slurm
os.chdir("/")
os.setuid(65534)
slurm.LOOK_EVERY_S, looks = 0.05, threading.Semaphore(0)
with slurm.jobs_kept_going("#!/bin/sh\\n#SBATCH -p hidden\\n#SBATCH -J " + slurm.JOB_NAME, 2, looks.release):
    for _ in range(3):
        looks.acquire()
"""
# Run by each worker: the long recording's later hours wait until the test lets them go on.
WAITING = """
import pathlib, time
from holterqc_flows.archive.work import worker_tasks
from holterqc.analysis.one_block import analyse_block as analyse
folder = pathlib.Path({folder!r})
def waiting(recording, block, *arguments):
    while block.start_s and not (folder / "go on").exists():
        (folder / "under way").touch()
        time.sleep(0.2)
    return analyse(recording, block, *arguments)
worker_tasks.analyse_block = waiting
"""


class Slurm:
    def __init__(self, on_node, env):
        self.on_node, self.env = on_node, env

    def __call__(self, *command):
        return run(*self.on_node, *command, env=self.env)

    def jobs(self, state):
        return self("squeue", "--noheader", "--format", "%i", "--sort", "i", "--states", state).stdout.split()


@pytest.fixture
def slurm(network, tmp_path):
    need_programs("slurmctld, slurmd, slurm-client and munge", "slurmctld", "slurmd", "sbatch", "munged")
    network.add_host("node")
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name, contextlib.ExitStack() as stack:
        folder, host = Path(name), socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1")  # which, unlike v2, does nothing until used
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "spool").mkdir()
        folder.chmod(0o755)
        env = environment(SLURM_CONF=folder / "slurm.conf", PREFECT_HOME=tmp_path / "prefect")
        slurm = Slurm(network.on("node"), env)

        def start(*command):
            stack.enter_context(started(*slurm.on_node, *command, env=env, log=tmp_path / f"{command[0]}.log"))

        places = {"socket": "munge", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
        start("munged", "--foreground", "--force", *(f"--{flag}={folder / name}" for flag, name in places.items()))
        wait_for((folder / "munge").exists, "munge")
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "node")
        wait_for(
            lambda: slurm("sinfo", "--noheader", "--partition", "night", "--format", "%T").stdout == "idle\n",
            "the node",
            0.5,
        )
        yield slurm


@pytest.fixture
def command(slurm, archive, tmp_path):
    (tmp_path / "site.toml").write_text(f'paths = ["{archive}"]\nout = "out"\nnotify = "json://127.0.0.1:9"')
    options = ("--jobs", 2, "--cores", 1, "--interface", "eth0")
    return *slurm.on_node, sys.executable, DEPLOY / "slurm.py", tmp_path / "site.toml", *options


def test_jobs_that_are_cancelled_or_reach_their_time_limit_are_replaced(slurm, command, on_one_machine, tmp_path):
    (tmp_path / "waiting.py").write_text(WAITING.format(folder=str(tmp_path)))
    env = slurm.env | {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(tmp_path / "waiting.py")])}
    with started(*command, "--walltime", "1:00", env=env, cwd=tmp_path, log=tmp_path / "log") as process:
        wait_for(lambda: slurm.jobs("PENDING") == ["1", "2"], "the jobs to be queued", 0.5)
        slurm("scancel", 1)
        wait_for(lambda: slurm.jobs("PENDING") == ["2", "3"], "a job in place of the queued one", 0.5)
        slurm("scontrol", "update", "PartitionName=night", "State=UP")
        wait_for((tmp_path / "under way").exists, "the long recording")
        slurm("scancel", 2)
        wait_for(lambda: "3" in slurm.jobs("TIMEOUT"), "the time limit", 1)
        assert process.poll() is None
        (tmp_path / "go on").touch()
        assert process.wait(PATIENCE_S) == 0, (tmp_path / "log").read_text()
    assert_same_results(tmp_path / "out", on_one_machine)
    assert (tmp_path / "log").read_text().count("of `notify`") == 1
    assert not slurm.jobs("PENDING,RUNNING")
    assert not list(tmp_path.glob(".holterqc-*"))


def test_a_run_that_cannot_begin_says_why_and_leaves_no_job(slurm, command, tmp_path):
    for options, cause in ((("--queue", "day"), "invalid partition"), (("--patience", 2), "no worker to use for 2 s")):
        result = run(*command, *options, env=slurm.env, cwd=tmp_path)
        assert result.returncode == 1
        assert cause in result.stderr
        assert result.stderr.count("of `notify`") == 1
        assert "Traceback" not in result.stderr
    with started(*command, env=slurm.env, cwd=tmp_path) as process:
        wait_for(lambda: slurm.jobs("PENDING") == ["3", "4"], "the jobs to be queued", 0.5)
        process.terminate()
        assert process.wait(PATIENCE_S) == 143
    assert slurm.jobs("CANCELLED") == ["1", "2", "3", "4"]


def test_neither_a_hidden_partition_nor_the_users_variables_bring_more_jobs_than_were_asked_for(slurm):
    variables = {"SQUEUE_STATES": "RUNNING", "SQUEUE_PARTITION": "night", "SCANCEL_PARTITION": "night"}
    variables |= {"SBATCH_JOB_NAME": "mine", "SBATCH_ARRAY_INX": "1-3", "PYTHONPATH": str(DEPLOY)}
    result = run(*slurm.on_node, sys.executable, "-c", KEEPING_JOBS, env=slurm.env | variables)
    assert (result.returncode, result.stderr) == (0, "")
    assert slurm.jobs("all") == slurm.jobs("CANCELLED") == ["1", "2"]
