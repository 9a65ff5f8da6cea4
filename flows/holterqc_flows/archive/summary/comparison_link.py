"""Link a worklist that is already written to a comparison or trends that came after it."""

import contextlib

from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.pages.comparison.output_files import written_pages
from holterqc_flows.pages.worklist import WORKLIST, with_links
from holterqc_storage import files
from holterqc_storage.errors import HolterQCError
from holterqc_storage.logs import tolerating
from holterqc_storage.stores.lock import lock_queue


def link_from_worklist(out: str) -> None:
    """Add the links unless a run has the folder, in which case that run adds them."""
    folder, path = OutputFolder(out), files.join(out, WORKLIST)
    with tolerating("the worklist lacks a link until the next run", HolterQCError, OSError):
        folder.require_output_folder()
        if with_links(page := files.read_bytes(path), written_pages(out)) != page:
            queue = contextlib.nullcontext() if folder.remote else lock_queue(folder.private("lock"))
            with queue, contextlib.closing(LockedFolder(out)):
                files.write_bytes(path, with_links(files.read_bytes(path), written_pages(out)))
