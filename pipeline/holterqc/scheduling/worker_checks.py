"""Decide which workers of a remote cluster may be given tasks. Each is checked once, whenever it joins."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

from holterqc.scheduling.cluster import MakeCheck
from holterqc.scheduling.remote_task import RemoteTask
from holterqc_storage import version

if TYPE_CHECKING:
    from distributed import Client

_CHECKS_AT_ONCE = 64


class WorkerChecks:
    def __init__(self, client: "Client", make_check: MakeCheck) -> None:
        self._client, self._make_check = client, make_check
        self.faults: dict[str, str] = {}
        """This maps the address of each present worker to its fault, which is empty for a fit one."""

    def update(self, workers: Collection[str]) -> str:
        """Check the workers that are new, and return a sentence for each fault found in them."""
        found = {}
        if new := [worker for worker in workers if worker not in self.faults]:
            with ThreadPoolExecutor(_CHECKS_AT_ONCE) as pool:
                found = dict(zip(new, pool.map(partial(self._find_fault, self._make_check()), new), strict=True))
            workers = set(workers) & self._client.nthreads().keys()  # one that left meanwhile has no fault
        self.faults = {worker: fault for worker, fault in (self.faults | found).items() if worker in workers}
        return name_faults({worker: fault for worker, fault in found.items() if worker in workers})

    def _find_fault(self, check: Callable[[], None], worker: str) -> str:
        try:
            self._client.run(RemoteTask.run, RemoteTask(check), workers=[worker])
        except OSError as error:
            return str(error) or "it does not answer"
        except Exception as error:  # it could not even load the call
            return f"it cannot import holterqc {version.__version__}: {error}"
        return ""


def name_faults(faults: Mapping[str, str]) -> str:
    workers = defaultdict(list)
    for worker, fault in faults.items():
        if fault:
            workers[fault].append(worker)
    return " ".join(f"Dask worker {', '.join(addresses)}: {fault}." for fault, addresses in workers.items())
