"""Who saw and who decided what, and when."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from holterqc.summarising.triage import CALL, GRADE, NOTE, STATE
from holterqc.variables import Grade
from holterqc_flows.station.catalogue import Catalogue
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.stores.access_log import AccessLog
from holterqc_storage.stores.database import now_in_utc
from holterqc_storage.stores.decision_log import Entry

AUDIT_COLUMNS = ("at", "who", "action", "recording", "what")
OPENED, VIEWED, DOWNLOADED, DECIDED = "opened", "viewed", "downloaded", "decided"

_SITTING_S = 900
"""Every page of ECG is a request, so those within this time of an entry get none of their own."""


class AccessRecorder:
    def __init__(self, catalogue: Catalogue, remark: Callable[[str], None]) -> None:
        self._log, self._remote, self._remark = AccessLog(catalogue.folder.path), catalogue.folder.remote, remark
        self._logged: dict[tuple[str, str], float] = {}
        self._lock = threading.Lock()

    def record(self, who: str, action: str, key: str, what: str) -> None:
        """Before the answer is sent. If the log fails, the ECG is still shown, and the entry is printed instead."""
        with self._lock:
            now = time.monotonic()
            self._logged = {pair: then for pair, then in self._logged.items() if now - then < _SITTING_S}
            if action == VIEWED and (who, key) in self._logged:
                return
            if action != DOWNLOADED:
                self._logged[who, key] = now
        try:
            if self._remote:
                raise StoreError("the folder is on an object store")
            self._log.append(who, action, key, what)
        except (StoreError, OSError) as error:
            self._remark(f"Not in the log of access, since {error}: {now_in_utc()} {who} {action} {what} {key}")


def audit_rows(catalogue: Catalogue, recording: str | None, remark: Callable[[str], None]) -> list[dict[str, Any]]:
    """Oldest first. Entries on a recording that has no row any more do not name it."""
    states, faults = catalogue.list_states()
    for fault in filter(None, [*faults, catalogue.loss(states)]):
        remark(fault)
    names: dict[str, list[str]] = {}
    for state in states:
        for key in state.keys:
            names.setdefault(key, []).append(state.recording)
    for owner in catalogue.decisions.logs.owners():
        names.setdefault(owner.key, [owner.name])
    if recording is not None and not any(recording in each for each in names.values()):
        raise InputError(f"{catalogue.folder.path} has no recording {recording!r}. The ids are in summary.csv.")
    return [
        dict(zip(AUDIT_COLUMNS, (at, who, action, name, what), strict=True))
        for at, who, action, key, what in sorted(_all_entries(catalogue), key=lambda row: row[0])
        for name in names.get(key, [""])
        if recording in (None, name) or not key  # the summary has a row for every recording
    ]


def _all_entries(catalogue: Catalogue) -> Iterator[tuple[str, str, str, str, str]]:
    yield from AccessLog(catalogue.folder.path).accesses()
    logs = catalogue.decisions.logs
    entries = [(key, e) for by_key in (logs.log.entries_by_owner(), logs.lost()) for key in by_key for e in by_key[key]]
    for key, entry in sorted(entries, key=lambda pair: pair[1].id):
        yield entry.at, entry.who, DECIDED, key, f"entry {entry.id}: {_in_words(entry)}"


def _in_words(entry: Entry) -> str:
    what = entry.what
    if entry.kind == CALL:
        return f"{what['call']}, " + ", ".join(f"{start:.1f} to {stop:.1f} s" for start, stop, _ in what["spans"])
    if entry.kind == GRADE:
        where = f"{' '.join(what['leads'])}, {what['start_s']:.1f} to {what['stop_s']:.1f} s"
        return f"{Grade(what['grade']).name.lower()}, {where} ({what['purpose']})"
    if entry.kind == STATE:
        return "accepted the loss of decisions" if what.get("after_loss") else str(what["state"])
    return f"note: {what['text']}" if entry.kind == NOTE else f"undo of entry {what['entry']}"
