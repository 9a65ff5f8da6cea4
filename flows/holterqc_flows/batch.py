"""Screen an archive as a Prefect flow. The work begins at once, and the flow takes it over when Prefect is up."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from holterqc_flows.notify import Notifier
from holterqc_flows.prefect_server import NO_USAGE_REPORTS, EmbeddedServer, embedded_server, isolated_environment
from holterqc_storage.errors import InputError

if TYPE_CHECKING:
    from holterqc_flows.archive.observer import Observer
    from holterqc_flows.archive.run import RunResult
    from holterqc_flows.settings import Settings

# The run shows its own progress; Prefect's log goes to its server.
_QUIET = {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
_ANSWER_LIMIT_S = 15


def run_batch(settings: "Settings", observer: "Observer | None" = None) -> "RunResult":
    """Screen an archive as a Prefect flow, as `holterqc batch` does.

    The flow runs on the server at PREFECT_API_URL or, without that variable, on an embedded one.

    Parameters
    ----------
    settings : Settings
        What to screen, and where to write.
    observer : Observer, optional
        An object that is told of the run's progress.

    Returns
    -------
    RunResult
        The recordings' rows of summary.csv. A recording that fails has its cause there, and raises nothing.

    Raises
    ------
    HolterQCError
        If the run cannot start, or cannot go on.

    Examples
    --------
    >>> from holterqc_flows.batch import run_batch
    >>> from holterqc_flows.settings import Settings
    >>> run_batch(Settings(paths=("recordings",), out="quality")).failed  # doctest: +SKIP
    []
    """
    with Notifier(settings) as notifier, contextlib.ExitStack() as stack:
        server = None
        if api_url := os.environ.get("PREFECT_API_URL"):
            stack.enter_context(_environment({**_QUIET, **os.environ, **NO_USAGE_REPORTS}))
            if fault := _server_fault():
                raise InputError(f"The Prefect server at {api_url} (PREFECT_API_URL) cannot be used: {fault}")
        else:
            server = stack.enter_context(embedded_server())
            stack.enter_context(_environment({**isolated_environment(server.home), **_QUIET}))

        from holterqc_flows.archive.run import Run

        run = stack.enter_context(Run(settings, observer))
        notifier.follow(run.count)
        run.start_early()

        from holterqc_flows.flows import continue_in_flow

        if server:
            stack.enter_context(_connected_to(server))
        return continue_in_flow(run, see_recorded=server is not None, server_fault=_server_fault)


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    def become(wanted: Mapping[str, str]) -> None:
        for name in os.environ.keys() - wanted.keys():
            del os.environ[name]
        os.environ.update({name: value for name, value in wanted.items() if os.environ.get(name) != value})

    before = dict(os.environ)
    become(variables)
    try:
        yield
    finally:
        become(before)


def _connected_to(server: EmbeddedServer) -> contextlib.AbstractContextManager[object]:
    from prefect import settings

    return settings.temporary_settings(
        {settings.PREFECT_API_URL: server.wait_until_ready(), settings.PREFECT_API_AUTH_STRING: server.auth_string}
    )


def _server_fault() -> str:
    """Return why the Prefect server cannot be used, or an empty string if it answers."""
    from prefect import get_client, settings

    try:
        with (
            settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client(httpx_settings={"timeout": _ANSWER_LIMIT_S}, sync_client=True) as client,
        ):
            client.read_flows(limit=1)  # unlike the health check, this needs the right credentials
    except Exception as error:
        return str(error).partition("\n")[0] or type(error).__name__
    return ""
