import sys

from support.processes import run

# Blosc makes a lock of `multiprocessing` in the same way, when a process first compresses a long signal.
SCRIPT = """
from holterqc.scheduling.local_processes import start_processes, stop_processes

def keep_a_lock():
    import multiprocessing
    multiprocessing.kept = multiprocessing.Lock()

pool = start_processes(1, int)
pool.submit(keep_a_lock).result()
stop_processes(pool)
"""


def test_worker_processes_leak_no_semaphore_when_they_are_ended():
    result = run(sys.executable, "-c", SCRIPT)
    assert (result.returncode, result.stderr) == (0, "")
