"""Get workers that see the same files as the run, and have their kernels compiled."""

from collections.abc import Callable, Sequence
from functools import partial

from holterqc.analysis.compiling import compile_kernels, kernels_are_compiled
from holterqc.scheduling.cluster import Cluster
from holterqc.scheduling.local_threads import LocalThreads
from holterqc.scheduling.remote_cluster import RemoteCluster
from holterqc_flows.allocator import reuse_large_buffers
from holterqc_flows.archive.folder.locked_folder import LockedFolder
from holterqc_flows.archive.work.worker_tasks import check_access
from holterqc_flows.settings import Settings
from holterqc_storage import files
from holterqc_storage.logs import tolerating
from holterqc_storage.sources.snapshot import SourceSnapshot

_FOLDERS_CHECKED = 20


def open_cluster(settings: Settings) -> Cluster:
    if settings.scheduler:
        return RemoteCluster(settings.scheduler, settings.wait_for_workers_s, settings.tls)
    return LocalThreads(settings.workers)


def check_workers(
    cluster: Cluster, folder: LockedFolder, sources: Sequence[SourceSnapshot], remark: Callable[[str], None]
) -> None:
    # A source from each folder, within reason: folders can be different mounts.
    by_folder = list({files.parent(source.found.path): source.found.path for source in sources}.values())
    samples = by_folder[:: len(by_folder) // _FOLDERS_CHECKED + 1]
    test_file = files.join(folder.new_staging(), "mark")
    files.write_bytes(test_file, b"written by the run")

    def make_check() -> Callable[[], None]:
        # A source that is removed during the run is not a late worker's fault.
        return partial(check_access, [path for path in samples if files.exists(path)], folder.path, test_file)

    cluster.check_workers(make_check, remark)


def prepare_process() -> None:
    reuse_large_buffers()
    kernels_are_compiled()


def compile_once(cluster: Cluster, tell: Callable[[], None]) -> None:
    """Compile the kernels on one worker, so that the others can load them from its cache instead of compiling too."""
    with tolerating("the kernels are not compiled, which the recordings will report", Exception):
        if not cluster.run(kernels_are_compiled):
            tell()
            cluster.run(partial(compile_kernels, with_helper=cluster.slots > 1))
