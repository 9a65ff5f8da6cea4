"""`holterqc serve` as its users meet it. Releases are recorded with this, so it imports no part of holterqc."""

import contextlib
import html
import re
import signal
import tempfile
from pathlib import Path

import httpx

from support.processes import HOLTERQC, PATIENCE_S, free_port, started, wait_for

_PROXY_HOST, _PROXY_SECRET = "localhost", "0123456789abcdef" * 2


@contextlib.contextmanager
def _serving(out, *options):
    """Yields a client for the station's port, and the printed link. Its decisions are published when this ends."""
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        started(*HOLTERQC, "serve", out, "--port", port, *options, log=(log := Path(folder, "log"))) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=PATIENCE_S) as session,
    ):

        def printed():
            assert process.poll() is None, log.read_text()
            return re.search(r"(https?://\S+)\n", log.read_text())

        yield session, wait_for(printed, "the station's link")[1]
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE_S) == 0, log.read_text()


@contextlib.contextmanager
def by_link(out, user):
    """Yields a client that has opened the link."""
    with _serving(out, "--no-browser", "--user", user) as (session, link):
        session.headers["Origin"] = link.partition("/?")[0]
        session.get(link)
        yield session


@contextlib.contextmanager
def by_proxy(out):
    """Yields a client that stands in for the proxy. Each request must add its user's name."""
    origin = f"https://{_PROXY_HOST}"
    with tempfile.TemporaryDirectory() as folder:
        (secret := Path(folder, "secret")).write_text(_PROXY_SECRET)
        with _serving(out, "--proxy-url", origin, "--proxy-secret-file", secret) as (session, _):
            session.headers.update({"Host": _PROXY_HOST, "Origin": origin, "X-Holterqc-Secret": _PROXY_SECRET})
            yield session


def addresses(session):
    """Of each recording's page, by its id, as the worklist links to them."""
    links = re.findall(r'href="(/recordings/\w+)"[^>]*>(?:<bdi>)?([^<]+)<', session.get("/").raise_for_status().text)
    return {html.unescape(name): address for address, name in links}


def standing(session, address):
    return session.get(f"{address}/decisions").raise_for_status().json()


def submit(session, address, **decision):
    """As a page does that is up to date."""
    known = standing(session, address)
    body = {"version": known["version"], "seen": known["seen"], "decision": decision}
    return session.post(f"{address}/decisions", json=body)
