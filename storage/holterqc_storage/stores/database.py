"""Keep an SQLite file in the output folder, which threads, processes, accounts and machines can share."""

import contextlib
import datetime as dt
import os
import sqlite3
import stat
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from holterqc_storage import files
from holterqc_storage.errors import StoreError

_JOURNAL = "-journal"
_TIMEOUT_S = 30


def now_in_utc() -> str:
    return dt.datetime.now(dt.UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Database:
    """A Database opens its SQLite file for each transaction, and holds no connection between them."""

    path: str
    version: int
    schema: Sequence[str]

    @contextlib.contextmanager
    def transaction(self, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Open a transaction.

        Reading never makes the file. A file in an object store is worked on in memory, so only the lock's holder may
        write to it.
        """
        try:
            with contextlib.ExitStack() as stack:
                database = self._open(stack, write)
                # The default journal is kept: a write-ahead log needs shared memory, which a network share lacks.
                database.execute("PRAGMA synchronous = EXTRA")
                database.execute("PRAGMA secure_delete = ON")
                database.execute("PRAGMA temp_store = MEMORY")
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version > self.version:
                    raise StoreError(f"{self.path} was written by a later release of holterqc; upgrade")
                if not version:
                    database = database if write else stack.enter_context(_connect(":memory:"))
                    for statement in self.schema:
                        database.execute(statement)
                if write and version < self.version:
                    database.execute(f"PRAGMA user_version = {self.version}")
                yield database
                database.commit()
                if write and files.is_url(self.path):
                    files.write_bytes(self.path, database.serialize())
                    files.remove(self.path + _JOURNAL)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise StoreError(f"{self.path} cannot be {'written' if write else 'read'}: {error}") from error

    def check(self) -> None:
        with self.transaction() as database:
            if database.execute("PRAGMA integrity_check").fetchall() != [("ok",)]:
                raise StoreError(f"{self.path} is damaged")

    def share_with_the_group(self) -> None:
        """Let the group write to the file, if it may write to the folder.

        SQLite makes its files with mode 644, whatever the umask allows.
        """
        with contextlib.suppress(OSError):  # only the file's owner can
            mode, wanted = os.stat(self.path).st_mode, stat.S_IWUSR | stat.S_IRGRP
            if mode & (wanted | stat.S_IWGRP) == wanted and os.stat(files.parent(self.path)).st_mode & stat.S_IWGRP:
                os.chmod(self.path, stat.S_IMODE(mode) | stat.S_IWGRP)

    def _open(self, stack: contextlib.ExitStack, write: bool) -> sqlite3.Connection:
        exists = files.exists(self.path)
        if files.is_url(self.path) or not (write or exists):
            return self._copy_to_memory(stack) if exists else stack.enter_context(_connect(":memory:"))
        database = stack.enter_context(_connect(self.path))
        if write:
            self.share_with_the_group()
        elif files.exists(self.path + _JOURNAL):
            try:
                database.execute("PRAGMA user_version")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname == "SQLITE_BUSY":
                    raise
                return self._copy_to_memory(stack)
        return database

    def _copy_to_memory(self, stack: contextlib.ExitStack) -> sqlite3.Connection:
        """Copy the database into memory.

        If a writer died and left a journal, SQLite undoes its work in a temporary folder, since it cannot in a
        read-only one.
        """
        memory = stack.enter_context(_connect(":memory:"))
        if files.exists(self.path + _JOURNAL):
            with tempfile.TemporaryDirectory() as folder:
                for ending in ("", _JOURNAL):
                    files.write_bytes(files.join(folder, f"copy{ending}"), files.read_bytes(self.path + ending))
                with _connect(files.join(folder, "copy")) as copy:
                    copy.backup(memory)
        elif content := files.read_bytes(self.path):
            memory.deserialize(content)
        return memory


def _connect(path: str) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(path, timeout=_TIMEOUT_S, isolation_level=None))
