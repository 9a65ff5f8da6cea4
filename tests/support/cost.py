"""What a test costs, judged by the fixtures that it uses and by what its file imports."""

import enum
import functools
import inspect


class Cost(enum.IntEnum):
    SMALL = 0
    WHOLE_RUNS = 1
    """Its file screens folders or runs commands, in this process."""
    OUTSIDE = 2
    """It needs the public records, a browser, a server or a command in a process of its own."""
    WHOLE_SETS = 3
    """It reads whole sets of the public records."""


_OF_FIXTURES = {"public": Cost.WHOLE_SETS, **dict.fromkeys(("data", "browser", "link"), Cost.OUTSIDE)}
_OF_IMPORTS = {
    "support.processes.": Cost.OUTSIDE,
    "support.releases.": Cost.OUTSIDE,
    "support.station.station_": Cost.OUTSIDE,
    "http.server.": Cost.OUTSIDE,
    "support.archives.": Cost.WHOLE_RUNS,
    "support.patients.": Cost.WHOLE_RUNS,
    "holterqc_flows.archive.run.": Cost.WHOLE_RUNS,
    "holterqc_flows.cli.main": Cost.WHOLE_RUNS,
}
"""By the beginning of the full name of a function or a class."""


def cost_of(test):
    """Give the cost of a collected test. One that is marked `slow` by hand counts as if it needed a server."""
    by_hand = Cost.OUTSIDE if test.get_closest_marker("slow") else Cost.SMALL
    return max(by_hand, _of_imports(test.module), *(_OF_FIXTURES.get(name, Cost.SMALL) for name in test.fixturenames))


@functools.cache
def _of_imports(module):
    imported = (each for each in vars(module).values() if inspect.isfunction(each) or inspect.isclass(each))
    names = [f"{each.__module__}.{each.__name__}" for each in imported]
    costs = (cost for beginning, cost in _OF_IMPORTS.items() if any(name.startswith(beginning) for name in names))
    return max(costs, default=Cost.SMALL)
