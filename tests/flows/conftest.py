import pytest

from support.browser import chromium, find_chromium
from support.needs import lacking


@pytest.fixture(scope="module")  # Playwright holds the thread's event loop, which later tests of flows need
def browser():
    if not find_chromium():
        lacking("no chromium on PATH: install it to test the pages")
    with chromium() as running:
        yield running
