"""decisions.sqlite: who decided what, and when. Entries are only ever added, until their recording is erased."""

import contextlib
import datetime as dt
import json
import sqlite3
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from holterqc_storage import files
from holterqc_storage.errors import StoreError

DECISIONS = "decisions.sqlite"
FORMAT_VERSION = 1

_TIMEOUT_S = 30
_SCHEMA = (
    "CREATE TABLE recordings (key TEXT PRIMARY KEY, owner TEXT NOT NULL, name TEXT NOT NULL, digest TEXT NOT NULL)",
    """CREATE TABLE entries (id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT NOT NULL, who TEXT NOT NULL,
        at TEXT NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL, checksum INTEGER NOT NULL)""",
    "CREATE INDEX by_owner ON recordings (owner)",
    "CREATE INDEX by_key ON entries (key, checksum)",
    "CREATE TRIGGER never_changed BEFORE UPDATE ON entries BEGIN SELECT RAISE(ABORT, 'the log only grows'); END",
    """CREATE TRIGGER never_removed BEFORE DELETE ON entries WHEN old.key IN (SELECT key FROM recordings)
        BEGIN SELECT RAISE(ABORT, 'the log only grows'); END""",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
_JOINED = "FROM entries JOIN recordings USING (key)"
_COLUMNS = "id, key, who, at, kind, what, checksum"


class Entry(NamedTuple):
    id: int
    who: str
    at: str
    """ISO 8601, in UTC."""
    kind: str
    what: dict[str, Any]


class Owner(NamedTuple):
    """A recording as the log knows it."""

    key: str
    """Its opaque id, which no other recording ever gets."""
    name: str
    digest: str


class DecisionLog:
    """Holds no connection between calls, so threads, processes and machines can share the file."""

    def __init__(self, folder: str) -> None:
        self.path = files.join(folder, DECISIONS)

    def entries(self, key: str) -> list[Entry]:
        """Oldest first."""
        with self._transaction() as database:
            return self._entries(database, key)

    def entries_of_kind(self, kind: str) -> dict[str, list[Entry]]:
        """By owner, with the entries that undo others."""
        found: dict[str, list[Entry]] = {}
        with self._transaction() as database:
            query = f"SELECT owner, {_COLUMNS} {_JOINED} WHERE kind IN (?, 'undo') ORDER BY id"
            for owner, *row in database.execute(query, (kind,)):
                found.setdefault(owner, []).append(self._checked(*row))
        return found

    def revisions(self) -> dict[str, list[int]]:
        """By owner: the number of its entries, and the sum of their checksums."""
        with self._transaction() as database:
            query = f"SELECT owner, count(*), sum(checksum) {_JOINED} GROUP BY owner"
            return {owner: revision for owner, *revision in database.execute(query)}

    def owners(self) -> list[Owner]:
        with self._transaction() as database:
            return [Owner(*row) for row in database.execute("SELECT DISTINCT owner, name, digest FROM recordings")]

    def append(
        self, owner: Owner, who: str, kind: str, what: Mapping[str, Any], check: Callable[[list[Entry]], None]
    ) -> None:
        """On disk when this returns. `check` sees the earlier entries while nobody can add one, and may raise."""
        row = owner.key, who, dt.datetime.now(dt.UTC).isoformat(timespec="seconds"), kind, json.dumps(what)
        with self._transaction(write=True) as database:
            check(self._entries(database, owner.key))
            database.execute("INSERT OR REPLACE INTO recordings VALUES (?, ?, ?, ?)", (owner.key, *owner))
            database.execute("INSERT INTO entries VALUES (NULL, ?, ?, ?, ?, ?, ?)", (*row, _checksum(*row)))

    def pass_on(self, key: str, heir: Owner) -> None:
        """From now on, the entries of `key` are those of another row of the same recording."""
        if any(owner.key == key for owner in self.owners()):
            with self._transaction(write=True) as database:
                database.execute("UPDATE recordings SET owner = ?, name = ?, digest = ? WHERE owner = ?", (*heir, key))

    def erase(self, keys: Collection[str]) -> None:
        """Nothing of their entries stays in the file, not even in its free space."""
        if doomed := {(owner.key,) for owner in self.owners() if owner.key in keys}:
            with self._transaction(write=True) as database:
                database.executemany("DELETE FROM recordings WHERE owner = ?", doomed)
                database.execute("DELETE FROM entries WHERE key NOT IN (SELECT key FROM recordings)")
                database.execute("COMMIT")
                database.execute("VACUUM")

    def check(self) -> None:
        """Read all of it. Raises StoreError if any of it is damaged."""
        with self._transaction() as database:
            if database.execute("PRAGMA integrity_check").fetchall() != [("ok",)]:
                raise StoreError(f"{self.path} is damaged")
            for row in database.execute(f"SELECT {_COLUMNS} FROM entries"):
                self._checked(*row)

    def _entries(self, database: sqlite3.Connection, key: str) -> list[Entry]:
        rows = database.execute(f"SELECT {_COLUMNS} {_JOINED} WHERE owner = ? ORDER BY id", (key,))
        return [self._checked(*row) for row in rows]

    def _checked(self, number: int, key: str, who: str, at: str, kind: str, what: str, checksum: int) -> Entry:
        if checksum != _checksum(key, who, at, kind, what):
            raise StoreError(f"{self.path} is damaged: entry {number} fails its checksum")
        return Entry(number, who, at, kind, json.loads(what))

    @contextlib.contextmanager
    def _transaction(self, write: bool = False) -> Iterator[sqlite3.Connection]:
        """Reading never makes the file. An object store's is worked on in memory, so only a lock's holder may write."""
        remote, exists = files.is_url(self.path), files.exists(self.path)
        try:
            with contextlib.ExitStack() as stack:
                on_disk = not remote and (write or exists)
                database = stack.enter_context(_connect(self.path if on_disk else ":memory:"))
                if remote and exists and (content := files.read_bytes(self.path)):
                    database.deserialize(content)
                # The default journal is kept: a write-ahead log needs shared memory, which a network share lacks.
                database.execute("PRAGMA synchronous = EXTRA")
                database.execute("PRAGMA secure_delete = ON")
                database.execute("PRAGMA temp_store = MEMORY")
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                (version,) = database.execute("PRAGMA user_version").fetchone()
                if version > FORMAT_VERSION:
                    raise StoreError(f"{self.path} was written by a later release of holterqc; upgrade")
                if not version:
                    database = database if write else stack.enter_context(_connect(":memory:"))
                    for statement in _SCHEMA:
                        database.execute(statement)
                yield database
                database.commit()
                if remote and write:
                    files.write_bytes(self.path, database.serialize())
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise StoreError(f"{self.path} cannot be {'written' if write else 'read'}: {error}") from error


def _connect(path: str) -> contextlib.closing[sqlite3.Connection]:
    return contextlib.closing(sqlite3.connect(path, _TIMEOUT_S, isolation_level=None))


def _checksum(*cells: object) -> int:
    return zlib.crc32("\n".join(map(str, cells)).encode())
