"""`holterqc demo` tries holterqc on a synthetic archive."""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from holterqc_flows.cli.compare import compare
from holterqc_flows.cli.trends import trends
from holterqc_flows.terminal import COMPILING, progress_bar, say, warn
from holterqc_storage.errors import InputError

_ARCHIVE = "synthetic-archive"


def demo(
    out: Annotated[str, typer.Option(metavar="DIR", help="A local folder for the demo alone.")] = "holterqc-demo",
) -> None:
    """Simulate a small synthetic archive, run batch, compare and trends on it, and say where the worklist is."""
    from holterqc_flows.batch import run_batch
    from holterqc_flows.cli.screen import run_and_report
    from holterqc_flows.demo.archive import REFERENCE, demo_recordings, write_diary, write_manifest, write_recording
    from holterqc_flows.pages.worklist import WORKLIST
    from holterqc_flows.settings import Settings

    folder = _own_folder(out)
    archive, manifest, diary = folder / _ARCHIVE, folder / "manifest.csv", folder / "diary.csv"
    recordings = demo_recordings()
    say(f"Simulating {len(recordings)} synthetic files in {archive}. None is from a person.")
    with _compiling_meanwhile(), progress_bar() as bar:
        for recording in bar.track(recordings, description="Simulating"):
            write_recording(archive, recording)
    write_manifest(manifest, recordings)
    write_diary(diary)

    paths = tuple(str(archive / f"{recording.name}.edf") for recording in recordings)
    settings = Settings(paths=paths, out=str(folder), manifest=str(manifest), join_by="wear", diary=str(diary))
    if status := run_and_report(run_batch, settings):
        raise typer.Exit(status)
    say("")
    compare(str(folder), by="device", pair_by="subject", reference=REFERENCE, margin=10)
    say("")
    trends(str(folder), by=["recorder"])
    say(f"Open the worklist in a browser: {folder / WORKLIST}", "bold")
    say(f"See any second of ECG, and decide: {_command_line('serve', str(folder))}", "bold")


@contextlib.contextmanager
def _compiling_meanwhile() -> Iterator[None]:
    from holterqc.analysis.compiling import kernels_are_compiled

    if kernels_are_compiled():
        yield
        return
    warn(COMPILING, style="")
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-m", "holterqc_flows", "compile"], stdout=quiet, stderr=quiet):
        yield


def _command_line(*arguments: str) -> str:
    """Return a holterqc command as it can be typed here. After `make demo`, holterqc is not on the PATH."""
    started_as = sys.argv[0] if Path(sys.argv[0]).stem == "holterqc" else "holterqc"
    words = ["holterqc" if shutil.which("holterqc") else started_as, *arguments]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _own_folder(out: str) -> Path:
    """Make the demo's folder. One with other files is refused, so that no real worklist gets synthetic recordings."""
    from holterqc_storage import files

    if files.is_url(out := files.absolute(out)):
        raise InputError(f"the demo needs a local folder, not {out}")
    folder = Path(out)
    try:
        if folder.exists() and not (folder / _ARCHIVE).is_dir() and any(folder.iterdir()):
            raise InputError(f"{folder} holds files that are not the demo's; name a new or empty folder with --out")
        files.make_folder(out, files.NOT_FOR_OTHERS)
        (folder / _ARCHIVE).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be the demo's folder: {error.strerror}") from error
    return folder
