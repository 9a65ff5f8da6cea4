"""access.sqlite records who saw and who downloaded what, and when. It knows a recording only by its opaque id."""

from typing import NamedTuple

from holterqc_storage import files
from holterqc_storage.stores.database import Database, now_in_utc

ACCESS = "access.sqlite"
FORMAT_VERSION = 1

_SCHEMA = (
    """CREATE TABLE accesses (id INTEGER PRIMARY KEY AUTOINCREMENT, at TEXT NOT NULL, who TEXT NOT NULL,
        action TEXT NOT NULL, key TEXT NOT NULL, what TEXT NOT NULL)""",
    "CREATE TRIGGER never_changed BEFORE UPDATE ON accesses BEGIN SELECT RAISE(ABORT, 'the log only grows'); END",
    "CREATE TRIGGER never_removed BEFORE DELETE ON accesses BEGIN SELECT RAISE(ABORT, 'the log only grows'); END",
)


class Access(NamedTuple):
    at: str
    """The time is in ISO 8601 and in UTC."""
    who: str
    action: str
    key: str
    """The key is empty for an access that concerns all recordings."""
    what: str


class AccessLog:
    def __init__(self, folder: str) -> None:
        self.database = Database(files.join(folder, ACCESS), FORMAT_VERSION, _SCHEMA)

    def append(self, who: str, action: str, key: str, what: str) -> None:
        with self.database.transaction(write=True) as database:
            database.execute(
                "INSERT INTO accesses VALUES (NULL, ?, ?, ?, ?, ?)", (now_in_utc(), who, action, key, what)
            )

    def accesses(self) -> list[Access]:
        """List all accesses, oldest first."""
        with self.database.transaction() as database:
            return [
                Access(*row) for row in database.execute("SELECT at, who, action, key, what FROM accesses ORDER BY id")
            ]
