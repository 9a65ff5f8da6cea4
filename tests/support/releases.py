"""Holding the present code to what an earlier release recorded."""

import functools
import json
import os
import zipfile
import zlib
from pathlib import Path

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
    recorded = recorded_by(release)
    with zipfile.ZipFile(FOLDERS[release] / "screened.zip") as packed:
        packed.extractall(site)
    for source in (site / "archive").iterdir():
        os.utime(source, (recorded["sources_modified"],) * 2)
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
