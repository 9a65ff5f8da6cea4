"""Holding the present code to what an earlier release recorded."""

import contextlib
import csv
import functools
import json
import os
import zipfile
import zlib
from pathlib import Path

from support.archives import command
from support.served import addresses, standing
from support.station import client, station_in_thread

FOLDERS = {path.parent.name: path.parent for path in sorted(Path(__file__).parents[1].glob("releases/*/make.py"))}
"""By release."""


@functools.cache
def recorded_by(release):
    recorded = json.loads((FOLDERS[release] / "recorded.json").read_text())
    if release == "0.1.0":  # it has one model of each sort
        recorded["segment_models"] = {"segment-model.skops": recorded.pop("segment_model")}
        recorded["verdict_models"] = {"verdict-model.json": recorded.pop("verdict_model")}
    return recorded


def unpack(release, site):
    """archive/, manifest.csv and quality/, as if the release had screened them in this very folder."""
    return _unpack(FOLDERS[release] / "screened.zip", recorded_by(release), site)


def unpack_wears(release, site):
    """The same for the folder with joined wears and mere rows, which has a settings file for each folder of sources."""
    return _unpack(FOLDERS[release] / "wears.zip", recorded_by(release)["wears"], site)


def _unpack(path, recorded, site):
    with zipfile.ZipFile(path) as packed:
        packed.extractall(site)
        for name in packed.namelist():
            if not name.startswith("quality/"):
                os.utime(site / name, (recorded["sources_modified"],) * 2)
    for path in (site / "quality/summary.csv", *site.glob("quality/.holterqc/state*/*.json")):
        content = path.read_bytes()
        moved = content.replace(recorded["made_in"].encode(), site.as_posix().encode())
        if path.suffix == ".json":
            assert _sealed(content) == content, "the release sealed its states in another way"
            moved = _sealed(moved)
        path.write_bytes(moved)
    return site


def _sealed(content):
    """A state with its checksum, if it has one, as release 0.2.0 works that out."""
    values = json.loads(content)
    if values.pop("checksum", None) is None:
        return content
    return json.dumps({**values, "checksum": zlib.crc32(json.dumps(values).encode())}).encode()


def broken_promises(then, now, place=""):
    """A mapping may have gained keys, at any depth. Everything else must be as it was."""
    if not (isinstance(then, dict) and isinstance(now, dict)):
        return [] if then == now else [f"{place} was {then!r} and is {now!r}"]
    return [
        fault
        for key, value in then.items()
        for fault in (broken_promises(value, now[key], f"{place}/{key}") if key in now else [f"{place}/{key} is gone"])
    ]


@contextlib.contextmanager
def station(out):
    with station_in_thread(out, user="Cy") as link, client(link) as session:
        yield session


def standings(out, decided):
    """At the addresses that the release gave out."""
    with station(out) as session:
        assert addresses(session) == decided["addresses"]
        return {name: standing(session, address) for name, address in decided["addresses"].items()}


def numbered(values):
    """So that the members of a list may gain keys."""
    return {"length": len(values), **dict(enumerate(values))}


def spans(standing):
    return sorted(episode["span"] for episode in standing["episodes"])


def calls_over(standing, span):
    start_s, stop_s, reason = span
    return {
        (each["call"], each["who"])
        for each in standing["episodes"]
        if each["span"][0] < stop_s and start_s < each["span"][1] and each["span"][2] & reason
    }


def audit(out, *recording):
    done = command("audit", out, *recording)
    assert done.exit_code == 0, done.output
    return list(csv.DictReader(done.stdout.removeprefix("\ufeff").splitlines(keepends=True)))
