"""Show the manifest's columns in a report."""

import re
from collections.abc import Sequence

from holterqc_flows.pages.rendering import render_page

_PLACE = re.compile(rb'(<p class="subtitle">.*?</p>)(?:<p id="columns">.*?</p>)?', re.DOTALL)


def with_columns(report: bytes, cells: Sequence[tuple[str, str]]) -> bytes:
    """Return a report of any release with these names and values under its subtitle, in place of any earlier ones."""
    line = render_page("report_columns.html", cells=cells).strip()
    return _PLACE.sub(lambda found: found[1] + line, report, count=1)
