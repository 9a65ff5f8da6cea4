"""The example of docs/guides/adding-a-reader.md, built, installed into a folder of its own and run."""

import os
import re
import struct
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

from support.archives import put, summary
from support.containers import write_files, zip_bytes
from support.processes import environment, holterqc
from support.recordings import beats

PAGE = Path(__file__).parents[3] / "docs/guides/adding-a-reader.md"


def test_the_example_is_installed_and_used_and_a_broken_one_stops_the_run(tmp_path):
    write_files(tmp_path / "package", dict(re.findall(r"^`(\S+)`:\n\n```\w+\n(.*?)```", PAGE.read_text(), re.M | re.S)))
    (wheel,) = WheelBuilder(str(tmp_path / "package")).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site := tmp_path / "site")
    env = environment(PYTHONPATH=os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")])))
    recording = struct.pack("<4sHH", b"ACME", 100, 2) + beats(3000).repeat(2).astype("<i2").tobytes()
    put(tmp_path / "in/r.zip", zip_bytes({"whole.bin": recording, "cut.acme": recording[:5]}))

    holterqc("screen", tmp_path / "in", "--out", tmp_path / "out", env=env)
    cut, whole = summary(tmp_path / "out").values()
    assert (whole["status"], whole["duration_s"], whole["n_leads"]) == ("ok", "30.0", "2")
    assert cut["message"] == "cut.acme: the header is cut off, or gives no leads"

    (site / "acme_reader.py").write_text("import absent_library")
    broken = holterqc("inspect", tmp_path / "in/r.zip", env=env)
    assert (broken.returncode, "The reader acme (acme_reader:Acme) cannot be loaded" in broken.stderr) == (2, True)
