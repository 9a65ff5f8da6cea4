"""Prepare a report for use away from its folder."""

import re

# Users' text cannot match these, because its angle brackets are escaped, in scripts too.
_TO_THE_WORKLIST = re.compile(rb'<a href="\.\./[^"]*">[^<]*</a>\s*')
_TO_A_FILE = re.compile(rb'<a href="[^"#][^"]*">([^<]*)</a>')


def without_folder_links(report: bytes) -> bytes:
    """Drop the link to the worklist from a report of any release, and leave only the names of the files beside it."""
    return _TO_A_FILE.sub(rb"\1", _TO_THE_WORKLIST.sub(b"", report))
