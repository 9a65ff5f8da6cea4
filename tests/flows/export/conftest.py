import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from holterqc.summarising.patient_events import UnplacedEntry, unplaced_variables
from holterqc.variables import Grade, Reason, Suspicion
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.folder.run_facts import save_shown_columns
from holterqc_flows.archive.state import TableRows
from holterqc_storage.recording import Event, Trace
from support.scripted import LoopSource, Script
from support.station import decide, put_result

MANIFEST = {"name": "Łucja Żółć <b>&amp;", "ward": "Ψυχάρης Щербакова", "subject": "007"}


class SquareWave(LoopSource):
    """It is 1 mV high, turns over each second, and has a gap from 402 to 406 s."""

    def read(self, start_s: int, stop_s: int) -> list[Trace]:
        traces = super().read(start_s, stop_s)
        seconds = (traces[0].first_sample + np.arange(len(traces[0].counts))) / 250
        return [replace(each, missing=(seconds >= 402) & (seconds < 406)) for each in traces]


@pytest.fixture(scope="session")
def reviewed_folder(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """In `marked`, a run in noise is confirmed, another is dismissed, a pause is open, and two grades are corrected."""
    out = tmp_path_factory.mktemp("export") / "out"
    script = Script(900).spoil(300, 360).spoil(600, 640).spoil(700, 720, Grade.ABSENT, Reason.FLAT, lead=1)
    script.mark(100, 104, Suspicion.PAUSE).mark(322, 325, beats=6, rate=150).mark(500, 503, beats=7, rate=170)
    script.events = [Event(250, "diary", "zawroty głowy <i>")]
    quality = script.quality().assign(unplaced_variables([UnplacedEntry("teatime", "ζάλη", "it is no time")]))
    quality["beat_normal"] = "beat", np.ones(quality.sizes["beat"], bool)
    script.quality = lambda model: quality
    put_result(out, "marked", script, SquareWave(script.recording, np.repeat(np.int16([0, 200]), 250)))
    put_result(out, "quiet", Script(60, ("patch",), calibrated=False))
    folder = OutputFolder(str(out))
    state = folder.read_state("marked")
    folder.save(replace(state, sources=[replace(state.sources[0], rows=TableRows(MANIFEST))]))
    save_shown_columns(folder, ["name", "ward"])
    decide(out, "marked", "call", call="confirmed", spans=[[322, 325, 1]])
    decide(out, "marked", "call", call="artefact", spans=[[500, 503, 1]])
    decide(out, "marked", "grade", start_s=800, stop_s=815, leads=["ECG1", "ECG2"], grade=2)
    decide(out, "marked", "grade", start_s=600, stop_s=620, leads=["ECG1"], grade=1)
    decide(out, "marked", "state", state="accepted", who="Søren")
    return out


@pytest.fixture
def out(reviewed_folder: Path, tmp_path: Path) -> Path:
    return shutil.copytree(reviewed_folder, tmp_path.resolve() / "out")


@pytest.fixture
def to(tmp_path: Path) -> Path:
    return tmp_path.resolve() / "to"
