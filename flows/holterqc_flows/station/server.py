"""Run the station until it is stopped."""

import contextlib
import gc
import os
import signal
import socket
import sys
from collections.abc import Callable

import uvicorn

from holterqc_flows.allocator import return_large_buffers
from holterqc_flows.station.access import ByLink, ByProxy
from holterqc_flows.station.catalogue import Catalogue
from holterqc_flows.station.publisher import Publisher, is_behind
from holterqc_flows.station.routes import make_app
from holterqc_storage.errors import InputError

USUAL_PORT = 8714
_MAX_HEADER_BYTES = 2**15


def listen(host: str, port: int | None) -> socket.socket:
    """Open the station's socket.

    Without a port, take the usual one so that links keep working, or else any free one.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except OSError as error:
        if port is None:
            return listen(host, 0)
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Port {port} of {host} cannot be used: {cause}. --port 0 takes a free one.") from error
    # Connections inherit this. Without it, a small answer waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def run_station(
    catalogue: Catalogue, listener: socket.socket, access: ByLink | ByProxy, remark: Callable[[str], None]
) -> None:
    return_large_buffers()
    gc.freeze()  # or each large page would have every imported module searched for garbage
    sys.setswitchinterval(0.0002)  # a request changes threads often, and must not wait while the summary is written
    # uvicorn raises the signal that stopped it again, which would end the process before the last publishing.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.closing(Publisher(catalogue.folder, remark)) as publisher, contextlib.suppress(KeyboardInterrupt):
        if not catalogue.read_only and is_behind(catalogue):
            publisher.request()
        config = uvicorn.Config(
            make_app(catalogue, publisher, access, remark),
            http="h11",
            ws="none",
            lifespan="off",
            log_level="warning",
            access_log=False,  # it would hold the token
            proxy_headers=False,
            server_header=False,
            h11_max_incomplete_event_size=_MAX_HEADER_BYTES,
            timeout_graceful_shutdown=5,
        )
        uvicorn.Server(config).run([listener])
