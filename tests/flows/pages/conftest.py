import pytest

from holterqc.summarising.timeline import Timeline
from holterqc_flows.pages.recording import write_recording_outputs
from holterqc_flows.pages.report import write_report


@pytest.fixture
def visit(browser):
    """Open a page from disk. The test fails on any console message, dialog or request beyond the disk."""
    context = browser.new_context(viewport={"width": 1280, "height": 800}, offline=True)
    faults = []

    def open_page(path):
        page = context.new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append("a script from user text ran"), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith("data:") or r.is_navigation_request() or faults.append(r.url))
        page.goto(path.as_uri())
        if path.name == "report.html":
            page.wait_for_selector("body[data-ready]")
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture
def outputs(tmp_path):
    """Write a script's report and exports, and return their folder."""

    def write(script, name="holter"):
        write_recording_outputs(str(tmp_path), name, script.quality(), script.source())
        return tmp_path

    return write


@pytest.fixture
def report(tmp_path, visit):
    def open_report(script, name="holter", source=None):
        quality, path = script.quality(), tmp_path / "report.html"
        write_report(str(path), name, quality, Timeline.from_quality(quality), source or script.source())
        return visit(path)

    return open_report
