"""`holterqc verify` checks an output folder for damage."""

from typing import Annotated

import typer

from holterqc_flows.cli.retention import Folder
from holterqc_flows.cli.station import user_name
from holterqc_flows.terminal import progress_bar, say, warn
from holterqc_storage.errors import InputError


def verify(
    folder: Folder,
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on without the decisions that decisions.sqlite has lost.")
    ] = False,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="Who accepts the loss. Default: your login name.")
    ] = None,
) -> None:
    """Check every stored byte. The exit status is 0 if all is sound, and 1 if not."""
    from holterqc_flows.archive.faults import naming_storage_faults
    from holterqc_flows.archive.folder.output_folder import OutputFolder
    from holterqc_flows.archive.upkeep.verification import (
        count_rows,
        recordings_to_verify,
        verify_recording,
        verify_shared_files,
    )
    from holterqc_storage.files import canonical_path

    if accept_loss:
        from holterqc_flows.archive.upkeep.retention import open_for_retention

        with open_for_retention(folder, warn) as retention:
            for name in retention.accept_loss(user_name(user)):
                say(f"{name}: its lost decisions are given up, and it waits for a person again.", "yellow")
    output = OutputFolder(canonical_path(folder))
    with naming_storage_faults(InputError, f"{folder} cannot be read"):
        output.require_output_folder()
        recordings, faults = recordings_to_verify(output), list(verify_shared_files(output))
    with progress_bar() as bar:
        for recording in bar.track(recordings, description="Verifying"):
            faults += [f"{recording}: {fault}" for fault in verify_recording(output, recording)]
    for fault in faults:
        say(fault, "red")
    checked = f"Recordings checked: {count_rows(output, recordings)}."
    if faults:
        say(f"{checked} Faults: {len(faults)}. The next run mends what it has a source for.", "bold")
        raise typer.Exit(1)
    say(f"{checked} All is sound.", "bold")
