"""Allow one run at a time on an output folder, with a lock that a dead run does not leave in the way."""

import contextlib
import json
import os
import socket
import threading
import time
from typing import Any, Protocol

from holterqc_storage import files
from holterqc_storage.errors import HolterQCError, InputError
from holterqc_storage.logs import tolerating

LEASE_S = 120
_QUEUE_TIMEOUT_S = 600


class LockLostError(HolterQCError):
    """Another run has taken the output folder over."""


class Lock(Protocol):
    def check(self) -> None: ...

    def release(self) -> None: ...


def acquire_lock(folder: str, out: str) -> Lock:
    """Take the lock whose files are in `folder`, or raise if it is held. `out` is how messages name what is locked."""
    return _Lease(folder, out) if files.is_url(folder) else _FileLock(folder, out)


def lock_queue(folder: str) -> contextlib.AbstractContextManager[object]:
    """Give a second lock, which is waited for. The station holds it with the first, so that a run waits for it.

    A thread that holds it can take it again. Earlier releases know its file by this name.
    """
    import filelock

    return filelock.FileLock(files.join(folder, "turnstile"), timeout=_QUEUE_TIMEOUT_S, is_singleton=True)


class _FileLock:
    """Lock a local folder. The operating system drops the lock when the process ends, however it ends."""

    def __init__(self, folder: str, out: str) -> None:
        import filelock

        holder = files.join(folder, "holder.json")
        self._lock = filelock.FileLock(files.join(folder, "lock"), blocking=False, thread_local=False)
        try:
            with lock_queue(folder):
                self._lock.acquire()
        except filelock.Timeout:
            raise _refusal(out, _read_holder(holder)) from None
        with tolerating("the holder of the lock is not on record", OSError):
            files.write_bytes(holder, json.dumps({"host": socket.gethostname(), "pid": os.getpid()}).encode())

    def check(self) -> None:
        pass

    def release(self) -> None:
        self._lock.release()


class _Lease:
    """Lock a folder in an object store, which has no locks.

    The holder renews a numbered file, and a successor creates the next number.

    The store refuses to create a file that exists, which settles a tie.
    """

    def __init__(self, folder: str, out: str) -> None:
        self._folder, self._out = folder, out
        earlier = self._numbers()
        holder = _read_holder(self._path(earlier[-1])) if earlier else {}
        if _is_alive(holder):
            raise _refusal(out, holder, f" If that run has died, its lock lapses within {LEASE_S} s.")
        self._number = earlier[-1] + 1 if earlier else 1
        self._holder = {"host": socket.gethostname(), "pid": os.getpid(), "machine": _machine()}
        self._holder["began"] = _began(os.getpid())
        try:
            self._renew("create")
        except FileExistsError:
            raise _refusal(out, {}) from None
        for number in earlier:
            files.remove(self._path(number))
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep, name="holterqc-lease", daemon=True)
        self._renewer.start()

    def check(self) -> None:
        if self._numbers()[-1:] != [self._number]:
            raise LockLostError(f"Another run took {self._out} over while this one was cut off from it.")

    def release(self) -> None:
        self._released.set()
        self._renewer.join(2)
        # The file stays, so that numbers only ever rise.
        with tolerating("the lease is left to lapse", Exception):
            self.check()
            files.write_bytes(self._path(self._number), b"{}")

    def _keep(self) -> None:
        while not self._released.wait(LEASE_S / 6):
            with tolerating("the lease is not renewed until the next turn", Exception):
                self.check()
                self._renew("overwrite")

    def _renew(self, mode: str) -> None:
        path = self._path(self._number)
        files.filesystem(path).pipe_file(path, json.dumps({**self._holder, "renewed": time.time()}).encode(), mode=mode)

    def _path(self, number: int) -> str:
        return files.join(self._folder, str(number))

    def _numbers(self) -> list[int]:
        try:
            return sorted(int(name) for name in files.list_folder(self._folder).files if name.isdecimal())
        except FileNotFoundError:
            return []


def _is_alive(holder: dict[str, Any]) -> bool:
    if holder.get("machine") == _machine():
        return bool(_began(holder["pid"]) == holder["began"])
    return bool(time.time() - holder.get("renewed", 0) < LEASE_S)


def _machine() -> str:
    """Identify the space in which process ids mean the same.

    Containers can share a host name, so that is not enough.
    """
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()


def _began(pid: int) -> float | None:
    """Return when a process began, which tells it from a later one with the same id, or None if it has ended."""
    import psutil

    try:
        process = psutil.Process(pid)
        # Counted from boot, so that setting the clock does not change it.
        return (
            None if process.status() == psutil.STATUS_ZOMBIE else round(process.create_time() - psutil.boot_time(), 2)
        )
    except psutil.NoSuchProcess:
        return None


def _read_holder(path: str) -> dict[str, Any]:
    try:
        return dict(json.loads(files.read_bytes(path)))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _refusal(out: str, holder: dict[str, Any], advice: str = "") -> InputError:
    who = f" (process {holder['pid']} on {holder['host']})" if "pid" in holder else ""
    return InputError(
        f"Another holterqc run is already using {out}{who}. Wait for it to end, or use another output folder.{advice}"
    )
