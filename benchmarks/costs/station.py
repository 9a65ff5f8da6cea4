"""How quick the review station is.

All input is synthetic. The recording is one simulated hour of 12 leads, stored once and linked 336 times to make 14
days, so the disk's cache holds it: the times leave out a cold disk. Its grades are drawn at random, with thousands of
marks. The other 4,999 recordings are states without stores, of which one in ten has decisions.

A time runs from the key or click to the frame after the one that shows the ECG.
"""

import contextlib
import dataclasses
import os
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from costs.timing import heading, row
from holterqc.summarising.decisions import decision_of
from holterqc.summarising.timeline import Timeline
from holterqc.summarising.triage import Triage
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import STATE, OutputFolder
from holterqc_flows.archive.state import QUALITY, SIGNAL, Part, Result, SourceState, State
from holterqc_flows.archive.summary.folder_decisions import as_owner
from holterqc_flows.archive.summary.rows import TRIAGE, figures_of
from holterqc_flows.demo.simulate import COUNTS_PER_MV, Simulation
from holterqc_flows.pages.recording import write_recording_outputs
from holterqc_flows.pages.triage import triage_glance
from holterqc_flows.station.publisher import publish
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.recording import Trace
from holterqc_storage.stores.decision_log import DecisionLog
from holterqc_storage.stores.json_files import encode, write_json
from holterqc_storage.stores.quality_store import write_quality
from holterqc_storage.stores.signal_store import SignalWriter, open_signal
from support.browser import chromium
from support.scripted import DAY, HOUR, Script
from support.station import ORIGIN, station_process

RECORDINGS, REPEATS, FS = 5000, 12, 500
READING_MS = 600
TIMED = """async (act) => {
  const shown = new Promise((done) => addEventListener("shown", done, { once: true }));
  const start = performance.now();
  if (typeof act === "string") document.body.dispatchEvent(new KeyboardEvent("keydown", { key: act, bubbles: true }));
  else {
    const box = byId("overview").getBoundingClientRect();
    const place = { clientX: box.left + GUTTER + act * (box.width - GUTTER - RIGHT), clientY: box.top + 20 };
    byId("overview").dispatchEvent(new MouseEvent("click", place));
  }
  await shown;
  for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
  if (!byId("paper").querySelector(".ecg")) throw new Error(byId("no-ecg").textContent);
  return performance.now() - start;
}"""
PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => done(performance.now()))))"


def recording_of(name, result, signal=None):
    source = SourceState(f"/archive/{name}.edf", time.time(), version=ORIGIN.versions)
    parts = [Part(source.key, source.version, [0, 14 * DAY])]
    return State(
        name, [source], source.added, source.key, parts, signal, result=dataclasses.replace(result, parts=parts)
    )


def store_fortnight(folder):
    script, place = Script(14 * DAY, TWELVE_LEADS, fs=FS).scramble(), Path(folder.recording("fortnight"))
    hour = np.rint(Simulation(HOUR, FS, TWELVE_LEADS).signal() * COUNTS_PER_MV).astype(np.int16)
    writer = SignalWriter(str(place / SIGNAL), script.recording)
    writer.begin()
    receipt = writer.write_block(0, [Trace(0, counts) for counts in hour])
    (chunk,) = (place / SIGNAL / "counts").iterdir()
    for number in range(1, len(writer.block_starts)):
        os.link(chunk, chunk.with_name(f"{chunk.name[:-1]}{number}"))
    writer.finish(dataclasses.replace(receipt, start_s=start_s) for start_s in writer.block_starts)
    write_quality(str(place / QUALITY), quality := script.quality())
    glance = write_recording_outputs(str(place), "fortnight", quality, open_signal(str(place / SIGNAL)))
    folder.save(state := recording_of("fortnight", Result(ORIGIN, {}, [QUALITY], figures_of(quality), glance), ORIGIN))
    return state, Timeline.from_quality(quality)


def store_worklist(folder, model, timeline):
    log = DecisionLog(folder.path)
    states = [recording_of(f"holter-{k}", model.result) for k in range(1, RECORDINGS)]
    for state in states[::10]:
        log.append(as_owner(state), "Ann", "note", {"text": "Electrodes changed on the third day."})
    revisions, triage = (
        log.revisions(),
        triage_glance(Triage([*map(decision_of, log.entries(states[0].opaque_id))], timeline)),
    )
    for state in states:
        if revision := revisions.get(state.opaque_id):
            glance = {**model.result.glance, TRIAGE: {**triage, "revision": revision}}
            state = dataclasses.replace(state, result=dataclasses.replace(state.result, glance=glance))
        write_json(folder.json_path(STATE, state.recording), encode(state))


@contextlib.contextmanager
def watching_memory(pid, peak):
    def watch():
        while not done.wait(0.02):
            peak[0] = max(peak[0], psutil.Process(pid).memory_info().rss)

    done, thread = threading.Event(), threading.Thread(target=watch)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def show(name, attempts):
    times_ms = list(attempts)
    row(name, f"{np.median(times_ms):,.0f} ms", f"{max(times_ms):,.0f} ms")


def timed(page, act, pause_ms=READING_MS):
    page.wait_for_timeout(pause_ms)
    return page.evaluate(TIMED, act)


def opening(page, address, ready):
    page.goto(address)
    page.wait_for_selector(ready)
    return page.evaluate(PAINTED)


def first_page(page, link):
    painted_ms = opening(page, link, "tbody canvas")
    page.wait_for_selector("#worklist:not([data-partial])")
    return painted_ms


def measure(page, link, key):
    rng = np.random.default_rng(0)
    opening(page, link.replace("?", "assets/base.css?"), "body")  # the browser's own start is not the station's
    heading("at 1920 by 1080", "median", "slowest")
    show(f"Open the worklist of {RECORDINGS:,}", (first_page(page, link) for _ in range(3)))
    show(
        "The same, until all can be searched", (opening(page, link, "#worklist:not([data-partial])") for _ in range(3))
    )
    address = f"{link.partition('?')[0]}recordings/{key}"
    show("Open the recording, the first time", (opening(page, address, "#paper .ecg") for _ in range(1)))
    for name, query in (("10 s of 12 leads", "t=0"), ("5 min of one lead", "t=0&seconds=300")):
        opening(page, f"{address}?{query}", "#paper .ecg")
        show(f"{name}: jump to any time", (timed(page, share) for share in rng.uniform(0.01, 0.99, REPEATS)))
        show(f"{name}: next page", (timed(page, "ArrowRight") for _ in range(REPEATS)))
        show(f"{name}: next page, with no time to read", (timed(page, "ArrowRight", 0) for _ in range(REPEATS)))
    opening(page, address, "#paper .ecg")
    show("Confirm an episode, and see the next", (timed(page, "c") for _ in range(REPEATS)))
    return page.evaluate("performance.memory.totalJSHeapSize")


def report(data: Path, scratch: Path) -> None:
    with contextlib.closing(LockedFolder(out := f"{scratch}/out")) as output:
        fortnight, its_timeline = store_fortnight(output)
        store_worklist(output, fortnight, its_timeline)
    publish(OutputFolder(out), print)
    with station_process(out, f"{scratch}/log") as (its_link, server), chromium() as browser:
        with watching_memory(server.pid, most := [0]):
            heap = measure(browser.new_page(viewport={"width": 1920, "height": 1080}), its_link, fortnight.opaque_id)
        print(f"\nPeak memory of the station: {most[0] / 1e6:.0f} MB. The page's heap: {heap / 1e6:.0f} MB.")
