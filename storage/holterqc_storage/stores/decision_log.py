"""decisions.sqlite records who decided what, and when. Entries are only ever added, until their recording is erased."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.database import Database, now_in_utc

DECISIONS = "decisions.sqlite"
PUBLISHED = "published.sqlite"
"""This file copies the entries that pages have shown. It is not in .holterqc/, which is restored with the log."""
FORMAT_VERSION = 3

_SCHEMA = (
    "CREATE TABLE recordings (key TEXT PRIMARY KEY, owner TEXT NOT NULL, name TEXT NOT NULL, digest TEXT NOT NULL)",
    """CREATE TABLE entries (id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT NOT NULL, who TEXT NOT NULL,
        at TEXT NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL, checksum INTEGER NOT NULL)""",
    "CREATE INDEX by_owner ON recordings (owner)",
    "CREATE INDEX by_key ON entries (key, checksum)",
    "CREATE TRIGGER never_changed BEFORE UPDATE ON entries BEGIN SELECT RAISE(ABORT, 'the log only grows'); END",
    """CREATE TRIGGER never_removed BEFORE DELETE ON entries WHEN old.key IN (SELECT key FROM recordings)
        BEGIN SELECT RAISE(ABORT, 'the log only grows'); END""",
)
_JOINED = "FROM entries JOIN recordings USING (key)"
_COLUMNS = "id, key, who, at, kind, what, checksum"


class Entry(NamedTuple):
    id: int
    who: str
    at: str
    """The time is in ISO 8601 and in UTC."""
    kind: str
    what: dict[str, Any]
    owner: str = ""
    """This is the key of the recording that the entry was made on, or has passed to."""


class Owner(NamedTuple):
    """An owner is a recording as the log knows it."""

    key: str
    """The key is an opaque id, which no other recording ever gets."""
    name: str
    digest: str


class DecisionLog:
    def __init__(self, folder: str, name: str = DECISIONS) -> None:
        self.path = files.join(folder, name)
        self.database = Database(self.path, FORMAT_VERSION, _SCHEMA)
        self._transaction = self.database.transaction

    def entries(self, *keys: str) -> list[Entry]:
        """List the entries of these owners, oldest first."""
        with self._transaction() as database:
            rows = database.execute(
                f"SELECT {_COLUMNS}, owner {_JOINED} WHERE owner IN ({_marks(keys)}) ORDER BY id", keys
            )
            return [self._checked(*row) for row in rows]

    def entries_by_owner(self, *kinds: str) -> dict[str, list[Entry]]:
        """Group the entries of these kinds by their owner. Without kinds, all entries are given."""
        found: dict[str, list[Entry]] = {}
        with self._transaction() as database:
            chosen = f"WHERE kind IN ({_marks(kinds)})" if kinds else ""
            for owner, *row in database.execute(f"SELECT owner, {_COLUMNS} {_JOINED} {chosen} ORDER BY id", kinds):
                found.setdefault(owner, []).append(self._checked(*row)._replace(owner=owner))
        return found

    def revisions(self) -> dict[str, list[int]]:
        """Map each owner to the number of its entries and the sum of their checksums."""
        with self._transaction() as database:
            query = f"SELECT owner, count(*), sum(checksum) {_JOINED} GROUP BY owner"
            return {owner: revision for owner, *revision in database.execute(query)}

    def owners(self) -> list[Owner]:
        with self._transaction() as database:
            return [Owner(*row) for row in database.execute("SELECT DISTINCT owner, name, digest FROM recordings")]

    def last_id(self) -> int:
        with self._transaction() as database:
            return _last_id(database)

    def append(
        self,
        owner: Owner,
        who: str,
        kind: str,
        what: Mapping[str, Any],
        check: Callable[[], None] = lambda: None,
        after_id: int = 0,
        at: str = "",
    ) -> None:
        """Add an entry, which is on disk when this returns.

        `check` is called while nobody else can add an entry, and may raise.
        """
        with self._transaction(write=True) as database:
            check()
            row = owner.key, who, at or now_in_utc(), kind, json.dumps(what)
            number = max(_last_id(database), after_id) + 1
            database.execute("INSERT OR REPLACE INTO recordings VALUES (?, ?, ?, ?)", (owner.key, *owner))
            database.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?)", (number, *row, _checksum(*row)))

    def lacking_in(self, other: "DecisionLog") -> dict[str, list[Entry]]:
        """Group by owner the entries that the other log does not have."""
        found: dict[str, list[Entry]] = {}
        for owner, _, _, *row in self._rows_lacking_in(other):
            found.setdefault(owner, []).append(self._checked(*row)._replace(owner=owner))
        return found

    def copy_to(self, other: "DecisionLog") -> None:
        """Add to the other log what it lacks."""
        if rows := self._rows_lacking_in(other):
            with other._transaction(write=True) as database:
                for owner, name, digest, number, key, *rest in rows:
                    self._checked(number, key, *rest)
                    database.execute(
                        "INSERT OR REPLACE INTO recordings VALUES (?, ?, ?, ?)", (key, owner, name, digest)
                    )
                    database.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?)", (number, key, *rest))

    def pass_on(self, key: str, heir: Owner) -> None:
        """Hand the entries of `key` over to another row of the same recording."""
        if any(owner.key == key for owner in self.owners()):
            with self._transaction(write=True) as database:
                database.execute("UPDATE recordings SET owner = ?, name = ?, digest = ? WHERE owner = ?", (*heir, key))

    def erase(self, keys: Collection[str]) -> None:
        """Erase these owners' entries, so that nothing of them stays in the file, not even in its free space."""
        if doomed := {(owner.key,) for owner in self.owners() if owner.key in keys}:
            with self._transaction(write=True) as database:
                database.executemany("DELETE FROM recordings WHERE owner = ?", doomed)
                database.execute("DELETE FROM entries WHERE key NOT IN (SELECT key FROM recordings)")
                database.execute("COMMIT")
                database.execute("VACUUM")

    def check(self) -> None:
        """Read the whole log, and raise StoreError if any of it is damaged."""
        self.database.check()
        with self._transaction() as database:
            for row in database.execute(f"SELECT {_COLUMNS} FROM entries"):
                self._checked(*row)

    def _rows_lacking_in(self, other: "DecisionLog") -> list[Any]:
        # One at a time: a reader that waits for one log while it holds the other could keep two writers waiting.
        with self._transaction() as database:
            ours = set(database.execute("SELECT id, checksum FROM entries"))
        with other._transaction() as database:
            lacking = ours.difference(database.execute("SELECT id, checksum FROM entries") if ours else ())
        with self._transaction() as database:
            query = f"SELECT owner, name, digest, {_COLUMNS} {_JOINED} WHERE id = ?"
            return [row for number, _ in sorted(lacking) for row in database.execute(query, (number,))]

    def _checked(
        self, number: int, key: str, who: str, at: str, kind: str, what: str, checksum: int, owner: str = ""
    ) -> Entry:
        if checksum != _checksum(key, who, at, kind, what):
            raise StoreError(f"{self.path} is damaged: entry {number} fails its checksum")
        return Entry(number, who, at, kind, json.loads(what), owner)


def _marks(values: Collection[str]) -> str:
    return ", ".join("?" * len(values))


def _last_id(database: sqlite3.Connection) -> int:
    """Return the highest id ever given out. Erased entries count, so that no id is given out twice."""
    return int(database.execute("SELECT coalesce(max(seq), 0) FROM sqlite_sequence").fetchone()[0])


def _checksum(*cells: object) -> int:
    return zlib.crc32("\n".join(map(str, cells)).encode())
