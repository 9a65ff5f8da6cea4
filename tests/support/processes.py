"""Real commands and servers, on loopback, that end with the test."""

import contextlib
import os
import secrets
import socket
import subprocess
import sys
import time

import psutil

PATIENCE_S = 240
HOLTERQC = (sys.executable, "-m", "holterqc_flows")


def wait_for(condition, what, pause_s=0.05):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause_s)
    return value


def environment(**variables):
    return {**os.environ, **{name: str(value) for name, value in variables.items()}}


def run(*command, env=None, **options):
    command = list(map(str, command))
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=2 * PATIENCE_S, **options)


def holterqc(*arguments, **options):
    return run(*HOLTERQC, *arguments, **options)


@contextlib.contextmanager
def started(*command, log=None, **options):
    """On leaving, the process and its descendants are killed."""
    with (
        open(log or os.devnull, "wb") as output,
        subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options) as process,
    ):
        try:
            yield process
        finally:
            if process.poll() is None:
                for member in [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextlib.contextmanager
def closed_port():
    """A port of ours on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def free_port():
    """Below those that the system gives to outgoing connections, one of which could take it before the server does."""
    while True:
        with contextlib.suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port := 10_000 + secrets.randbelow(20_000)))
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def dask_scheduler(folder, *options, protocol="tcp"):
    port = free_port()
    command = ("scheduler", "--host", "127.0.0.1", "--port", port, "--protocol", protocol, *_NO_DASHBOARD, *options)
    with started(*_DASK, *command, log=folder / "scheduler.log") as process:
        wait_for(lambda: "Scheduler at" in (folder / "scheduler.log").read_text(), "the scheduler")
        yield f"{protocol}://127.0.0.1:{port}", process


@contextlib.contextmanager
def dask_worker(address, log, *options):
    command = ("worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *_NO_DASHBOARD, *options)
    with started(*_DASK, *command, log=log) as process:
        wait_for(lambda: "Registered to" in log.read_text(), "a worker")
        yield process


_DASK = (sys.executable, "-m", "dask")
_NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
