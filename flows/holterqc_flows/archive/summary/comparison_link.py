"""Link a worklist that is already written to a comparison that came after it."""

import contextlib

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.pages.worklist import WORKLIST, with_comparison_link
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError
from holterqc_storage.logs import tolerating
from holterqc_storage.stores.lock import lock_queue


def link_the_comparison(out: str) -> None:
    """Add the link unless a run has the folder, in which case that run adds it."""
    folder, path = OutputFolder(out), files.join(out, WORKLIST)
    with tolerating("the worklist lacks its link to the comparison until the next run", HolterQCError, OSError):
        folder.require_output_folder()
        if with_comparison_link(page := files.read_bytes(path)) != page:
            queue = contextlib.nullcontext() if folder.remote else lock_queue(folder.private("lock"))
            with queue, contextlib.closing(LockedFolder(out)):
                files.write_bytes(path, with_comparison_link(files.read_bytes(path)))
