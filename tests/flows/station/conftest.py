import shutil

import numpy as np
import pytest

from holterqc.variables import Grade, Reason, Suspicion
from holterqc_storage.recording import Trace
from support.scripted import Script
from support.station import key_of, put_result, station_in_thread
from support.station_pages import SKIPPING_CLOCK, settled


class WithGap:
    """Nothing was recorded from 402 to 406 s."""

    def __init__(self, source):
        self.recording, self._source = source.recording, source

    def read(self, start_s, stop_s):
        traces = self._source.read(start_s, stop_s)
        seconds = (traces[0].first_sample + np.arange(len(traces[0].counts))) / 250
        return [Trace(each.first_sample, each.counts, (seconds >= 402) & (seconds < 406)) for each in traces]


@pytest.fixture(scope="session")
def make_script():
    """From 09:30: a pause, three runs of which the last is gravest, a noisy minute and a loose second lead."""

    def make():
        script = Script(900).spoil(300, 360).spoil(700, 720, Grade.ABSENT, Reason.FLAT, lead=1)
        script.mark(100, 104, Suspicion.PAUSE, priority=0.9).doubtful = [365]  # at 304.6 s
        for start_s, priority in ((200, 0.3), (500, 0.4), (598, 0.5)):
            script.mark(start_s, start_s + 3, beats=6, rate=150, priority=priority)
        return script

    return make


@pytest.fixture(scope="session")
def template(tmp_path_factory, make_script):
    out, script = tmp_path_factory.mktemp("station") / "out", make_script()
    put_result(out, "marked", script, WithGap(script.source()))
    put_result(out, "quiet", Script(60, ("patch",), calibrated=False))
    return out


@pytest.fixture
def out(template, tmp_path):
    return shutil.copytree(template, tmp_path.resolve() / "out")


@pytest.fixture
def enter(browser, out):
    """Open a station's link, and then perhaps a recording. Any script error or request elsewhere fails the test."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 660}), []
    context.set_default_timeout(120_000)
    context.add_init_script(SKIPPING_CLOCK)

    def open_page(link, name=None, query=""):
        page, origin = context.new_page(), link[: link.rindex("/") + 1]
        page.on("console", lambda message: "Failed to load" in message.text or faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith((origin, "data:")) or faults.append(request.url))
        page.goto(link.replace("?", f"recordings/{key_of(out, name)}?{query}&") if name else link)
        return settled(page) if name else page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture
def link(out):
    with station_in_thread(out) as address:
        yield address
