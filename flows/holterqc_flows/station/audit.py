"""Record and list who saw and who decided what, and when."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from holterqc.summarising.decisions import Call, Decision, Grading, Note, TriageChange, Undo, decision_of
from holterqc.variables import Grade
from holterqc_flows.archive.folder.earlier_formats import convert_entries
from holterqc_flows.archive.summary.history import owned_keys
from holterqc_flows.station.catalogue import Catalogue
from holterqc_storage.errors import InputError, StoreError
from holterqc_storage.stores.access_log import AccessLog
from holterqc_storage.stores.database import now_in_utc

AUDIT_COLUMNS = ("at", "who", "action", "recording", "what")
OPENED, VIEWED, DOWNLOADED, EXPORTED, DECIDED = "opened", "viewed", "downloaded", "exported", "decided"

_SITTING_S = 900
"""Every page of ECG is a request, so views within this time of an entry get no entry of their own."""


class AccessRecorder:
    def __init__(self, catalogue: Catalogue, remark: Callable[[str], None]) -> None:
        self._log, self._remote, self._remark = AccessLog(catalogue.folder.path), catalogue.folder.remote, remark
        self._logged: dict[tuple[str, str], float] = {}
        self._lock = threading.Lock()

    def record(self, who: str, action: str, key: str, what: str) -> None:
        """Log an access before its answer is sent.

        If the log fails, the entry is printed, and the ECG is still shown.
        """
        with self._lock:
            now = time.monotonic()
            self._logged = {pair: then for pair, then in self._logged.items() if now - then < _SITTING_S}
            if action == VIEWED and (who, key) in self._logged:
                return
            if action in (OPENED, VIEWED):
                self._logged[who, key] = now
        try:
            if self._remote:
                raise StoreError("the folder is on an object store")
            self._log.append(who, action, key, what)
        except (StoreError, OSError) as error:
            self._remark(f"Not in the log of access, since {error}: {now_in_utc()} {who} {action} {what} {key}")


def audit_rows(catalogue: Catalogue, recording: str | None, remark: Callable[[str], None]) -> list[dict[str, Any]]:
    """Return the accesses and decisions, oldest first. Entries on an erased recording do not name it."""
    states, faults = catalogue.list_states()
    for fault in filter(None, [*faults, catalogue.loss(states)]):
        remark(fault)
    names: dict[str, list[str]] = {}
    for state in states:
        for key in owned_keys(state):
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
    entries = [
        entry for by_key in (logs.log.entries_by_owner(), logs.lost()) for own in by_key.values() for entry in own
    ]
    for each in map(decision_of, convert_entries(sorted(entries))):
        yield each.at, each.who, DECIDED, each.owner, f"entry {each.id}: {_in_words(each)}"


def _in_words(decision: Decision) -> str:
    match decision:
        case Call():
            return f"{decision.call}, " + ", ".join(f"{start:.1f} to {stop:.1f} s" for start, stop, _ in decision.spans)
        case Grading():
            where = f"{' '.join(decision.leads)}, {decision.start_s:.1f} to {decision.stop_s:.1f} s"
            return f"{Grade(decision.grade).name.lower()}, {where} ({decision.purpose})"
        case TriageChange():
            return "accepted the loss of decisions" if decision.after_loss else decision.state
        case Note():
            return f"note: {decision.text}"
    assert isinstance(decision, Undo)
    return f"undo of entry {decision.entry}"
