"""`holterqc inspect` shows what would be read from a file, and any repairs."""

from typing import TYPE_CHECKING, Annotated

import typer

from holterqc_flows.cli.train import Encoding, read_options
from holterqc_flows.terminal import console, plain, progress_bar, say
from holterqc_storage.errors import InputError, NoEcgError, RecordingError

if TYPE_CHECKING:
    from holterqc_storage.recording import Lead, Recording, Source


def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A recording or a zip, as a path or a URL.", show_default=False)
    ],
    leads: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Channels to read, separated by commas.")
    ] = None,
    fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="Sampling rate, if the file does not state it.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option("--unit", metavar="UNIT", help="mV, uV, nV or V, if the file states none.")
    ] = None,
    encoding: Encoding = None,
) -> None:
    """Show what would be read from a file, and any repairs. This reads every sample and writes nothing."""
    from holterqc_storage import files
    from holterqc_storage.readers import open_recording
    from holterqc_storage.readers.registry import is_header
    from holterqc_storage.sources.discovery import describe_unread, search

    options = read_options(leads, fs, unit, encoding)
    found = search([file])
    is_one_set = [is_header(path) for path in {each.files[-1] for each in found.recordings}] == [True]
    if files.is_folder(file) and not is_one_set:
        raise InputError(f"{file} is a folder; name one recording")
    if not found.recordings:
        raise InputError(" ".join([f"{file} holds no recording.", *describe_unread(found.unread)]))
    faults, skipped = [], []
    for number, each in enumerate(found.recordings):
        if number:
            say("")
        try:
            _show(each.path, *_read_through(open_recording(each.path, options)))
        except NoEcgError as error:
            skipped.append(error)
            say(f"Would be skipped. {error}")
        except RecordingError as error:
            faults.append(str(error))
    for sentence in describe_unread(found.unread):
        say(sentence)
    if faults:
        raise RecordingError("; ".join(faults))
    if options.leads and len(skipped) == len(found.recordings):
        raise InputError(f"{file} has none of the leads that --leads names.")


def _read_through(source: "Source") -> tuple["Recording", list[int], str]:
    """Read every sample. Return the recording with its notes, each lead's missing samples, and words on movement."""
    import numpy as np

    from holterqc_storage.stores.signal_store import SignalWriter

    writer = SignalWriter(None, source.recording)
    with progress_bar() as progress:
        receipts = [
            writer.copy_block(source, start) for start in progress.track(writer.block_starts, description="Reading")
        ]
    missing = [0] * len(source.recording.leads)
    for receipt in receipts:
        for position, first, stop in receipt.gaps.tolist():
            missing[position] += stop - first
    movement = "no accelerometer is read"
    if known := [np.isfinite(receipt.activity) for receipt in receipts if receipt.activity is not None]:
        movement = f"from the accelerometer, in {sum(map(np.sum, known))} of {sum(map(len, known))} segments"
    return writer.finish(receipts), missing, movement


def _show(path: str, recording: "Recording", missing: list[int], movement: str) -> None:
    from rich.table import Table

    minutes, milliseconds = divmod(round(recording.duration_s * 1000), 60_000)
    seconds = f"{milliseconds / 1000:06.3f}".removesuffix(".000")
    say(f"File      {path}")
    say(f"Format    {recording.format}")
    say(f"Start     {recording.start_date or 'date unknown,'} {recording.start_time or 'time unknown'}")
    say(f"Duration  {minutes // 60}:{minutes % 60:02}:{seconds}")
    say(f"Movement  {movement}")
    table = Table(box=None, pad_edge=False)
    table.add_column("Lead", overflow="fold")
    for heading in ("Rate (Hz)", "Samples", "Missing", "uV per count", "ADC limits"):
        table.add_column(heading, justify="right", overflow="fold")
    for lead, absent in zip(recording.leads, missing, strict=True):
        table.add_row(*map(plain, (lead.name, f"{float(lead.fs):.7g}", lead.n_samples, absent, *_scale(lead))))
    say("")
    console.print(table)
    say("")
    say("Repairs and doubts:" if recording.notes else "No repairs.")
    for note in recording.notes:
        say(f"- {note}")


def _scale(lead: "Lead") -> tuple[str, str]:
    gains = {f"{1000 * calibration.gain:.4g}" for calibration in lead.calibrations}
    ranges = {"{:.0f} to {:.0f}".format(*c.adc_limits) if c.adc_limits else "not stated" for c in lead.calibrations}
    gain = gains.pop() if len(gains) == 1 else "varies"
    return gain if lead.calibrated else "uncalibrated", ranges.pop() if len(ranges) == 1 else "varies"
