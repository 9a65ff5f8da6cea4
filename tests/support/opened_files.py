"""Watching which files this process opens, whatever Python code opens them."""

import contextlib
import functools
import os
import sys
from pathlib import Path

_watches = []


@functools.cache  # an audit hook cannot be removed, so there is only one
def _listen():
    def note(event, arguments):
        if event == "open" and not isinstance(arguments[0], int):
            for opened in _watches:
                opened.add(Path(os.path.abspath(os.fsdecode(arguments[0]))))

    sys.addaudithook(note)


@contextlib.contextmanager
def opened_files():
    """Yields a set, to which each file that any thread opens is added."""
    _listen()
    _watches.append(opened := set())
    try:
        yield opened
    finally:
        _watches.pop()
