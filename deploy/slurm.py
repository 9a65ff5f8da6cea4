"""Screen an archive on SLURM: start Dask workers as jobs, run `holterqc batch` on them, and end the jobs.

    python slurm.py holterqc.toml --jobs 8 --queue normal --interface ib0

A job that is cancelled, or reaches its time limit, is replaced. Needs holterqc[slurm], in an environment that the nodes
see at the same path, as they must the archive and the output.
"""

import argparse
import contextlib
import dataclasses
import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import partial

from dask_jobqueue import SLURMCluster
from distributed import Security

from holterqc_flows.archive.observer import Observer
from holterqc_flows.archive.run import RunResult
from holterqc_flows.batch import run_batch
from holterqc_flows.cli.screen import run_and_report
from holterqc_flows.notify import Notifier
from holterqc_flows.settings import Settings, load_settings
from holterqc_flows.terminal import warn
from holterqc_storage.errors import HolterQCError

JOB_NAME = f"holterqc-{secrets.token_hex(4)}"
"""Of this run's jobs, and no others."""
LOOK_EVERY_S, LONGEST_PAUSE_S = 10, 300
ANSWER_LIMIT_S = 120
# With these in the user's environment, SLURM would hide, rename or multiply the jobs, or wait for them to end.
IGNORED_VARIABLES = ("SQUEUE_", "SCANCEL_", "SBATCH_JOB_NAME", "SBATCH_ARRAY_INX", "SBATCH_CLUSTERS", "SBATCH_WAIT")


def slurm(*command: str, script: str = "") -> str:
    env = {name: value for name, value in os.environ.items() if not name.startswith(IGNORED_VARIABLES)}
    try:
        done = subprocess.run(command, input=script, env=env, capture_output=True, text=True, timeout=ANSWER_LIMIT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise HolterQCError(f"{command[0]} cannot be run: {error}") from error
    if done.returncode:
        raise HolterQCError(f"{command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout


@contextlib.contextmanager
def jobs_kept_going(script: str, count: int, has_workers: Callable[[], bool]) -> Iterator[None]:
    over = threading.Event()

    def submit_missing() -> int:
        # --all includes hidden partitions.
        queued = slurm("squeue", "--all", "--noheader", "--name", JOB_NAME, "--format", "%i").split()
        missing = max(count - len(queued), 0)
        for _ in range(missing):
            slurm("sbatch", script=script)
        return missing

    def replace_ended() -> None:
        pause_s = LOOK_EVERY_S
        while not over.wait(pause_s):
            try:
                if replaced := submit_missing():
                    warn(f"SLURM jobs that ended and were replaced: {replaced}.")
            except HolterQCError as error:
                warn(error)
                replaced = count
            # Jobs that die as they start must not flood the queue.
            if has_workers():
                pause_s = LOOK_EVERY_S
            elif replaced:
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    keeper = threading.Thread(target=replace_ended, daemon=True)
    try:
        submit_missing()
        keeper.start()
        yield
    finally:
        over.set()
        if keeper.is_alive():
            keeper.join()
        with contextlib.suppress(HolterQCError):  # workers also end by themselves, a minute after their scheduler
            slurm("scancel", "--name", JOB_NAME)


@contextlib.contextmanager
def scheduler(args: argparse.Namespace) -> Iterator[tuple[SLURMCluster, str, str]]:
    """With the paths of its certificate and key.

    A scheduler runs any code that it is sent, so this one takes only a key made for this run. The nodes read the key
    from a private folder beside the settings file.
    """
    with tempfile.TemporaryDirectory(prefix=".holterqc-", dir=os.path.dirname(os.path.abspath(args.config))) as private:
        keys = Security.temporary()
        certificate, key = os.path.join(private, "certificate.pem"), os.path.join(private, "key.pem")
        for path, content in ((certificate, keys.tls_client_cert), (key, keys.tls_client_key)):
            with open(path, "w") as file:
                file.write(content)
        files = {f"tls_{role}_cert": certificate for role in ("client", "scheduler", "worker")}
        files |= {f"tls_{role}_key": key for role in ("client", "scheduler", "worker")}
        network = {"interface": args.interface} if args.interface else {"host": "127.0.0.1"}
        with SLURMCluster(
            job_name=JOB_NAME,
            queue=args.queue,
            account=args.account,
            walltime=args.walltime,
            cores=args.cores,
            processes=args.cores,
            memory=f"{args.cores * 2}GiB",
            interface=args.interface,
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            security=Security(tls_ca_file=certificate, require_encryption=True, **files),
            scheduler_options={**network, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster:
            yield cluster, certificate, key


def job_script(cluster: SLURMCluster) -> str:
    """dask-jobqueue writes it. It would neither replace a job nor say that sbatch refused one, so it submits none."""
    return cluster.job_script().replace("dummy-name", "job-$SLURM_JOB_ID")


def run_on_slurm(args: argparse.Namespace, settings: Settings, observer: Observer) -> RunResult:
    with contextlib.ExitStack() as stack:
        with contextlib.ExitStack() as until_the_run:
            until_the_run.enter_context(Notifier(settings))
            cluster, certificate, key = stack.enter_context(scheduler(args))
            stack.enter_context(jobs_kept_going(job_script(cluster), args.jobs, lambda: bool(cluster.observed)))
            until_the_run.pop_all()  # the run sends its own message
        settings = dataclasses.replace(
            settings,
            scheduler=cluster.scheduler_address,
            wait_for_workers_s=args.patience,
            tls_ca_file=certificate,
            tls_cert=certificate,
            tls_key=key,
        )
        return run_batch(settings, observer)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("config", help="the settings file")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="for each job")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", help="the network on which the nodes reach this machine")
    parser.add_argument("--walltime", default="08:00:00")
    parser.add_argument("--patience", type=float, default=3600, help="seconds that the jobs may all be queued")
    parser.add_argument("--show-job", action="store_true", help="print the job script and submit nothing")
    args = parser.parse_args()
    settings = load_settings(args.config)
    if args.show_job:
        with scheduler(args) as (cluster, _, _):
            print(job_script(cluster))
        return 0
    if not args.interface:
        parser.error("give --interface")
    return run_and_report(partial(run_on_slurm, args), settings)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except HolterQCError as error:
        sys.exit(f"Error: {error}")
