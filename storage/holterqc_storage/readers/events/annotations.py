"""Annotations as events. Their words tell whose they are, and what is not plainly the patient's is a notice."""

import functools
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from holterqc_storage import files, limits
from holterqc_storage.readers.events.markers import says_marker
from holterqc_storage.recording import BUTTON, NOTICE, SYMPTOM, Event

Annotation = tuple[float, str]
"""Seconds from the first sample, and words."""

_SYMPTOM = re.compile(
    r"\b(?:symptom|diary|palpitat|dizz|light.?head|faint|(?:pre.?)?syncop|black.?out|passed out|chest (?:tight|press)"
    r"|pain(?:ful)?\b|discomfort|angina|breathless|short(?:ness)? of breath|dyspn|nause|fatigue|tired|unwell|anxi"
    r"|racing|pounding|fluttering|skipped beat|(?:patient|pt) (?:feels|felt|report|complain|note)"
    r"|schwindel|herz(?:rasen|klopfen|stolpern)|\w*schmerz|atemnot|vertig|douleur|malaise|mareo|dolor|duizel)"
)
_BUTTON = re.compile(
    r"button|\b(?:patient|pat|pt|user)\W{0,2}(?:event|mark|trigger|activated|press|alarm)|\bevent.?mark"
    r"|(?:patienten|ereignis)taste|\bbouton"
)
_NOT_THE_PATIENTS = re.compile(
    r"^(?:no|not|without|denies|keine?)\b|\bno (?:symptom|pain|event)|symptom.free|\b(?:power|battery|calibrat\w*)\b"
    r"|\b(?:releas|disabl|enabl|stuck)|\b(?:start|stop|on.off) button|\brecording (?:start|stop|end)"
)
_BEAT_LABEL = re.compile(r"\W*(?:[a-z]?|[\d.]+|s?ve[bs]?|p[av]c|apc|qrs.*|r.?(?:peak|wave)|(?:[\w -]+ )?beat)\W*")
_ONE_SCAN_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class ListedEvents:
    events: tuple[Event, ...]

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        return [event for event in self.events if start_s <= event.at_s < stop_s]


@dataclass(frozen=True)
class Annotations:
    """An annotation can be stored anywhere in its file, so each process scans the file once, when first asked."""

    scan: Callable[[], Iterable[Annotation]]
    """Can be pickled, and equals any other that gives the same annotations."""
    version: files.FileInfo
    """Of the scanned file, so that one that has changed is scanned again."""
    keeps_text: bool

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        with _ONE_SCAN_AT_A_TIME:
            return _scanned(self).read_events(start_s, stop_s)


def listed_events(annotations: Iterable[Annotation], keeps_text: bool) -> ListedEvents:
    events, counts, kind_of = [], Counter[bool](), functools.lru_cache(_kind)
    for at_s, words in annotations:
        words = words[: limits.MAX_EVENT_TEXT]
        if kind := kind_of(words):
            counts[is_notice := kind == NOTICE] += 1
            if counts[is_notice] <= (limits.MAX_NOTICES if is_notice else limits.MAX_PATIENT_ANNOTATIONS):
                events.append(Event(at_s, kind, _printable(words) if keeps_text else ""))
    return ListedEvents(tuple(events))


@functools.lru_cache(maxsize=8)
def _scanned(annotations: Annotations) -> ListedEvents:
    return listed_events(annotations.scan(), annotations.keeps_text)


def _kind(words: str) -> str | None:
    """None for the label of a beat, and for no words."""
    folded = _printable(words).lower().replace("_", " ")
    if not _NOT_THE_PATIENTS.search(folded):
        if _SYMPTOM.search(folded):
            return SYMPTOM
        if _BUTTON.search(folded) or says_marker(folded):
            return BUTTON
    return None if _BEAT_LABEL.fullmatch(folded) else NOTICE


def _printable(words: str) -> str:
    return " ".join("".join(character if character.isprintable() else " " for character in words).split())
