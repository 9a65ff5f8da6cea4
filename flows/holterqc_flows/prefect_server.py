"""Run a Prefect server on loopback, apart from the user's own Prefect set-up, for the length of one run.

Prefect's own ephemeral server starts only after Prefect is imported, gives up after 20 s and outlives a killed parent.
This module does not import Prefect, except as the server's main program.
"""

import contextlib
import itertools
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from holterqc_storage.errors import HolterQCError

NO_USAGE_REPORTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}
"""Prefect reads these variables when it is first imported."""

START_LIMIT_S = 600
_STOP_LIMIT_S = 5
_LEAN = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}
"""These variables turn off what the server does besides recording runs, since it shares its cores with the work."""
_UNFINISHED = "holterqc-unfinished-database"


@dataclass(frozen=True)
class EmbeddedServer:
    home: Path
    auth_string: str
    """The server needs a password, since other users of the machine can reach loopback too."""
    process: "subprocess.Popen[bytes]"

    def wait_until_ready(self) -> str:
        """Wait until the server has started, and return the URL of its API."""
        assert self.process.stdout is not None
        limit = threading.Timer(START_LIMIT_S, self.process.kill)
        limit.daemon = True
        limit.start()
        port = self.process.stdout.readline()
        limit.cancel()
        if not port:
            raise HolterQCError(
                f"The embedded Prefect server did not start; see {self.home / 'server.log'}. If its database is "
                f"damaged, delete {self.home / 'prefect.db'}: it holds only the history of runs."
            )
        (self.home / _UNFINISHED).unlink(missing_ok=True)
        return f"http://127.0.0.1:{int(port)}/api"


def isolated_environment(home: Path) -> dict[str, str]:
    """Return this process's environment, less whatever could point Prefect or its traffic elsewhere."""
    return {
        **{
            name: value
            for name, value in os.environ.items()
            if not name.upper().startswith(("PREFECT_", "OTEL_")) and name.lower() != "no_proxy"
        },
        **dict.fromkeys(("no_proxy", "NO_PROXY"), _without_proxy("127.0.0.1")),
        **NO_USAGE_REPORTS,
        "PREFECT_HOME": str(home),
        "PREFECT_PROFILES_PATH": str(home / "holterqc-no-profiles.toml"),
    }


def _without_proxy(host: str) -> str:
    hosts = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    return hosts if hosts == "*" else ",".join(filter(None, (hosts, host)))


@contextlib.contextmanager
def embedded_server() -> Iterator[EmbeddedServer]:
    """Start a server without waiting until it is ready, and stop it on exit."""
    with _claim_home() as home:
        _forget_unfinished_database(home)
        auth_string = f"holterqc:{secrets.token_hex(16)}"
        environment = {
            **isolated_environment(home),
            "PREFECT_SERVER_API_AUTH_STRING": auth_string,
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home / 'prefect.db'}",
            **_LEAN,
        }
        with open(home / "server.log", "wb") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=home,  # Prefect reads .env and prefect.toml in the working directory
                env=environment,
                # Ctrl-C is for the run, which then has a last state to record. The second is for Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        with process:
            try:
                yield EmbeddedServer(home, auth_string, process)
                process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_STOP_LIMIT_S)
            finally:
                process.kill()


@contextlib.contextmanager
def _claim_home() -> Iterator[Path]:
    """Lock and yield a folder for the database. It is kept between runs, and runs at the same time get one each."""
    import filelock

    cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    # Never PREFECT_HOME itself: a database there is the site's own.
    site = os.environ.get("PREFECT_HOME")
    first = Path(os.path.expanduser(f"{site}/holterqc" if site else f"{cache}/holterqc/prefect")).absolute()
    with contextlib.ExitStack() as stack:
        for number in itertools.count(1):
            home = first if number == 1 else first / f"concurrent-{number}"
            try:
                home.mkdir(mode=0o700, parents=True, exist_ok=True)
                stack.enter_context(filelock.FileLock(home / "holterqc.lock", blocking=False))
            except filelock.Timeout:
                continue
            except OSError:  # a service account may have no home to write to
                home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="holterqc-prefect-")))
            break
        yield home


def _forget_unfinished_database(home: Path) -> None:
    """Delete a database whose server was killed while it created the tables, since no server can open that."""
    if (home / _UNFINISHED).exists():
        for name in ("prefect.db", "prefect.db-wal", "prefect.db-shm", "prefect.db-journal"):
            (home / name).unlink(missing_ok=True)
    if not (home / "prefect.db").exists():
        (home / _UNFINISHED).touch()


def _serve() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    # Moved aside, since on Windows a read that waits on standard input can block the loading of libraries.
    run = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def exit_with_the_run() -> None:
        os.read(run, 1)  # returns when the run's end of the pipe closes, even after kill -9
        os._exit(1)

    threading.Thread(target=exit_with_the_run, daemon=True).start()
    ready = os.dup(1)
    os.dup2(2, 1)

    import uvicorn
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                os.write(ready, b"%d\n" % listener.getsockname()[1])

    config = uvicorn.Config(create_app(ephemeral=True, final=True), log_level="warning", timeout_graceful_shutdown=1)
    Server(config).run([listener])


if __name__ == "__main__":
    _serve()
