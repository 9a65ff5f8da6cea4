"""Output folders with scripted results, and a real station on one."""

import contextlib
import dataclasses
import json
import re
import signal
import threading
import time
from pathlib import Path

import httpx
import uvicorn

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.identity.samples import describe_part
from holterqc_flows.archive.state import QUALITY, SIGNAL, Origin, Result, SourceState, State
from holterqc_flows.archive.summary.rows import figures_of
from holterqc_flows.archive.summary.writer import SummaryWriter
from holterqc_flows.archive.upkeep.recovery import load_states
from holterqc_flows.pages.recording import write_recording_outputs
from holterqc_flows.station.access import ByLink
from holterqc_flows.station.catalogue import Catalogue, version_of
from holterqc_flows.station.routes import make_app
from holterqc_flows.station.server import address_of, listen
from holterqc_flows.station.submissions import Submission, save
from holterqc_storage.stores.inventory import output_of, take_inventory
from holterqc_storage.stores.quality_store import write_quality
from holterqc_storage.stores.signal_store import SignalWriter
from support.processes import HOLTERQC, started, wait_for

ORIGIN = Origin("scripted", {"leads": [], "fs": None, "unit": None})


def put_result(out, name, script, source=None, model="scripted"):
    """As a run does it, so a second call is a new screening of the same recording."""
    with contextlib.closing(LockedFolder(str(out))) as folder:
        states, _ = load_states(folder, print)
        staging, source, quality = folder.new_staging(), source or script.source(), script.quality(model)
        writer = SignalWriter(f"{staging}/{SIGNAL}", source.recording)
        writer.begin()
        writer.finish([writer.copy_block(source, start_s) for start_s in writer.block_starts])
        write_quality(f"{staging}/{QUALITY}", quality)
        glance = write_recording_outputs(staging, name, quality, source)
        staged = sorted(set(map(output_of, inventory := take_inventory(staging))))
        result = Result(ORIGIN, {"model": model}, [*set(staged) - {SIGNAL}], figures_of(quality), glance)
        file = SourceState(f"/archive/{name}.edf", time.time(), version=ORIGIN.versions)
        state = states.get(name) or State(name, [file], file.added, file.key)
        parts = [describe_part(state.sources[0], source, [0, quality.attrs["duration_s"]])]
        states[name] = dataclasses.replace(
            state, parts=parts, signal=ORIGIN, result=dataclasses.replace(result, parts=parts)
        )
        folder.commit(staging, states[name], staged, [], inventory)
        SummaryWriter(folder, states).write_final()


def key_of(out, name):
    return Catalogue(str(out)).folder.read_state(name).opaque_id


def decide(out, name, kind, who="Ann", seen=2**31, **what):
    """Save a decision as a page would that is up to date. Nothing is published."""
    catalogue = Catalogue(str(out))
    opened = catalogue.open(key_of(out, name))
    body = {"version": version_of(opened.state), "seen": seen, "decision": {"kind": kind, **what}}
    save(catalogue, opened, who, Submission.model_validate_json(json.dumps(body)))


def logged(out, name):
    """Without what the station adds about the samples and episodes that were shown."""
    entries = Catalogue(str(out)).log.entries(key_of(out, name))
    return [(e.who, e.kind, {k: v for k, v in e.what.items() if k not in ("seen", "figures")}) for e in entries]


class _NoPublisher:
    fault = ""

    def request(self):
        pass


@contextlib.contextmanager
def station_in_thread(out, user="Ann", proxy=None):
    """Yields the link. It publishes nothing."""
    with listen("127.0.0.1", 0) as listener:
        access = proxy or ByLink(address_of(listener), user)
        app = make_app(Catalogue(str(out)), _NoPublisher(), access)
        server = uvicorn.Server(uvicorn.Config(app, lifespan="off", ws="none", log_config=None, proxy_headers=False))
        link = f"http://{address_of(listener)}/" if proxy else access.link()
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield link
        finally:
            server.should_exit = server.force_exit = True
            thread.join()


@contextlib.contextmanager
def station_process(out, log, *options):
    """Yields the link and the process of `holterqc serve`."""
    with started(*HOLTERQC, "serve", out, "--port", 0, "--no-browser", *options, log=log) as process:

        def printed():
            assert process.poll() is None, Path(log).read_text()
            return re.search(r"(http://127\.0\.0\.1:\d+/\S*)\n", Path(log).read_text())

        yield wait_for(printed, "the station's link")[1], process


def stop(process):
    process.send_signal(signal.SIGTERM)
    return process.wait(60)


@contextlib.contextmanager
def client(link):
    """One that has opened the link."""
    origin = link.partition("/?")[0]
    with httpx.Client(base_url=origin, headers={"Origin": origin}, trust_env=False, timeout=120) as session:
        session.get(link)
        yield session
