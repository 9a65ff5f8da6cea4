"""Keep the log of decisions with a copy of all that was published from it, so that a loss cannot hide itself."""

from collections.abc import Callable, Collection

from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.logs import tolerating
from holterqc_storage.stores.decision_log import PUBLISHED, DecisionLog, Entry, Owner


class Logs:
    """Read the log and its published copy as one. Only the holder of the folder's lock changes the copy."""

    def __init__(self, folder: str) -> None:
        self.log, self.published = DecisionLog(folder), DecisionLog(folder, PUBLISHED)
        self._lost: tuple[object, dict[str, list[Entry]]] = None, {}

    def lost(self) -> dict[str, list[Entry]]:
        """Group by owner the entries that were published and are no longer in the log."""
        stamps = [files.exists(log.path) and files.stat(log.path) for log in (self.log, self.published)]
        if stamps != self._lost[0]:
            try:
                self._lost = stamps, self.published.lacking_in(self.log)
            except StoreError:
                self.log.owners()  # raises if the fault is the log's own
                return {}
        return self._lost[1]

    def entries(self, keys: Collection[str]) -> list[Entry]:
        lost = [entry for key in keys for entry in self.lost().get(key, ())]
        return sorted([*self.log.entries(*keys), *lost], key=lambda entry: entry.id)

    def revisions(self) -> dict[str, list[int]]:
        """Map each owner to numbers that change with its entries.

        A third number counts the lost ones, if there are any.
        """
        revisions = self.log.revisions()
        return revisions | {key: [*revisions.get(key, (0, 0)), len(lost)] for key, lost in self.lost().items()}

    def owners(self) -> list[Owner]:
        return list(dict.fromkeys([*self.log.owners(), *(self.published.owners() if self.lost() else ())]))

    def append(self, owner: Owner, entry: Entry, check: Callable[[], None] = lambda: None) -> None:
        """Add an entry, but never under the id of a lost one, which an undo could refer to."""
        lost_ids = (each.id for lost in self.lost().values() for each in lost)
        self.log.append(owner, entry.who, entry.kind, entry.what, check, max(lost_ids, default=0), entry.at)

    def publish(self) -> None:
        if not files.is_url(self.log.path):
            self.log.database.share_with_the_group()
        try:
            self.log.copy_to(self.published)
        except StoreError:
            self.log.check()
            with tolerating("the published copy of the decisions is damaged, and is made again", StoreError):
                self.published.check()
                return  # it is sound, and cannot be written just now
            self.discard_the_copy()

    def discard_the_copy(self) -> None:
        for ending in ("-journal", ""):
            files.remove(self.published.path + ending)
        self.log.copy_to(self.published)

    def pass_on(self, key: str, heir: Owner) -> None:
        for log in (self.published, self.log):
            log.pass_on(key, heir)

    def erase(self, keys: Collection[str]) -> None:
        """Erase these owners' entries, from the copy first, since they would otherwise seem lost meanwhile."""
        for log in (self.published, self.log):
            log.erase(keys)

    def require_writable(self) -> None:
        for log in (self.published, self.log):
            if files.exists(log.path) and not files.is_url(log.path):
                with log.database.transaction(write=True) as database:
                    database.execute(
                        "UPDATE recordings SET key = key WHERE rowid = (SELECT min(rowid) FROM recordings)"
                    )
