"""Writes the other files in this folder. Only release 0.1.0 can run it: see README.md."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import wfdb
import xarray as xr
from holterqc_storage.signal_store import open_signal

import holterqc
from holterqc_flows.demo.simulate import Event, Simulation
from support import digests

HERE = Path(__file__).resolve().parent
SOURCES_MODIFIED = 1_741_000_000
MANIFEST = """file,device,subject,remark
pause.edf,gel,S01,"first, with a comma"
motion.edf,dry,S01,
gap.hea,gel,S02,électrode décollée
loose-lead.edf,dry,S02,007
broken.edf,dry,S03,cut off while copied
"""


def run(command_line, status=0):
    assert subprocess.run([sys.executable, "-m", "holterqc_flows", *command_line.split()]).returncode == status


def write_archive():
    Path("archive").mkdir()
    events = {
        "pause": Event("pause", 62, 67),
        "motion": Event("motion", 20, 100, 1.5),
        "loose-lead": Event("flat", 0, 125, leads=("V5",)),
    }
    for seed, (name, event) in enumerate(events.items()):
        Simulation(125, 128, ("II", "V5"), events=(event,), seed=seed).write_edf(f"archive/{name}.edf")
    signal = Simulation(125, 128, ("II",), seed=3).signal().T.astype(float)
    signal[40 * 128 : 65 * 128] = np.nan
    wfdb.wrsamp("gap", 128, ["mV"], ["II"], signal, fmt=["16"], adc_gain=[400], baseline=[0], write_dir="archive")
    Path("archive/broken.edf").write_bytes(Path("archive/pause.edf").read_bytes()[:300])
    wfdb.wrsamp(
        "breathing", 128, ["l"], ["Resp"], np.sin(np.arange(1280) / 80)[:, None], fmt=["16"], write_dir="archive"
    )
    for path in Path("archive").iterdir():
        os.utime(path, (SOURCES_MODIFIED,) * 2)
    Path("manifest.csv").write_text(MANIFEST, encoding="utf-8")


def screen():
    run("screen archive --out quality --manifest manifest.csv --method cascade --workers 1", status=1)
    Path("quality/.holterqc/lock/holder.json").unlink()  # names the machine
    with zipfile.ZipFile(HERE / "screened.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        for path in sorted([Path("manifest.csv"), *Path("archive").rglob("*"), *Path("quality").rglob("*")]):
            if path.is_file():
                packed.write(path)
    return {
        folder.name: {
            "open_quality": digests.digest_dataset(holterqc.open_quality(folder / "quality.zarr")),
            "open_signal": digests.digest_source(open_signal(str(folder / "signal.zarr"))),
            **{name: digests.digest_dataset(xr.open_zarr(folder / name)) for name in ("quality.zarr", "signal.zarr")},
        }
        for folder in sorted(Path("quality/recordings").iterdir())
    }


def train():
    """Everyone has 40 s of motion; every other person has muscle noise for most of the rest."""
    Path("people").mkdir()
    intervals, verdicts = ["file,start_s,stop_s,label,subject"], ["file,label,subject"]
    for k in range(10):
        events = [Event("motion", 40, 80, 0.5 + k / 10), *[Event("muscle", 80, 290, 0.25)] * (k % 2)]
        Simulation(300, 128, heart_rate=60 + 3 * k, events=tuple(events), seed=k).write_edf(f"people/{k}.edf")
        intervals += [f"{k}.edf,0,40,usable,P{k}", f"{k}.edf,40,80,unusable,P{k}"]
        verdicts.append(f"{k}.edf,{'noisy' if k % 2 else 'clean'},P{k}")
    for kind, lines in (("segments --selection none", intervals), ("verdict", verdicts)):
        Path("labels.csv").write_text("\n".join(lines))
        run(f"train {kind} people --labels labels.csv --out models --name ward")
    for name in ("segment-model.skops", "verdict-model.json"):
        shutil.copy(Path("models", name), HERE)


def score_segments():
    """On the way from a clean segment's indices to a noisy one's, so that the scores are not all 0 or 1."""
    from holterqc.training.segment_model import load_segment_model

    model = load_segment_model("models/segment-model.skops")
    lead = holterqc.open_quality("quality/recordings/motion/quality.zarr").isel(lead=0)
    inputs = {name: np.linspace(*lead[name].values[[0, 5]].tolist(), 12).tolist() for name in model.features}
    return {"indices": inputs, "p_unusable": model.score(np.array([*inputs.values()]).T).tolist()}


def score_verdicts():
    from holterqc.recording_features import DEFAULT_FEATURES
    from holterqc.verdict import VerdictModel

    model = VerdictModel.load("models/verdict-model.json")
    between = np.linspace(*model.means, 9) ** 2
    inputs = [{"analysable_s": 100.0, **dict(zip(DEFAULT_FEATURES, row, strict=True))} for row in between.tolist()]
    return {"features": inputs, "p_noisy": [*map(model.p_noisy_from, inputs)]}


if __name__ == "__main__":
    assert holterqc.__version__ == "0.1.0"
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    write_archive()
    recorded = {"made_in": os.getcwd(), "sources_modified": SOURCES_MODIFIED, "stores": screen()}
    train()
    recorded |= {"segment_model": score_segments(), "verdict_model": score_verdicts()}
    (HERE / "recorded.json").write_text(json.dumps(recorded, indent=1) + "\n")
    os.mkdir("scratch")
    subprocess.run([sys.executable, "-m", "support.interface", "scratch", HERE / "interface.json"], check=True)
