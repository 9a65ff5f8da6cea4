"""Turn annotations into events, which are a person's unless all their words are known as a machine's."""

import functools
import re
import string
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from holterqc_storage import files, limits
from holterqc_storage.readers.events.markers import says_marker
from holterqc_storage.recording import BUTTON, NOTICE, SYMPTOM, Event

Annotation = tuple[float, str]
"""An annotation is a time in seconds from the first sample, and its words."""

_SYMPTOM = re.compile(
    r"\b(?:symptom|diary|palpitat|dizz|light.?head|faint|(?:pre.?)?syncop|black.?out|passed out|chest|pain|discomfort"
    r"|angina|breath|dyspn|nause|fatigue|tired|unwell|anxi|racing|pounding|flutter|beat|heart|feel|felt|complain"
    r"|schwindel|herz|\w*schmerz|atemnot|vertig|douleur|malaise|mareo|dolor|duizel)"
)
_BUTTON = re.compile(
    r"button|\b(?:patient|pat|pt|user)\W{0,2}(?:event|mark|trigger|activated|press|alarm)|\bevent.?mark"
    r"|(?:patienten|ereignis)taste|\bbouton"
)
_NO_PRESS = re.compile(r"\b(?:power|battery|calibrat|releas|disabl|enabl|stuck|(?:start|stop|on.off) button|no event)")
_MACHINE_WORD = re.compile(
    r"(?<![^\W\d])(?:record(?:ing|er)?|start(?:s|ed)?|stop(?:s|ped)?|end(?:s|ed)?|paused?|resumed?|restart|reset|file"
    r"|session|segment|block|epoch|trial|test|run|boundary|gap|data|signal|packets?|missing|lost|loss|ok|error|status"
    r"|device|sensor|patch|system|memory (?:card|full)|card|full|usb|bluetooth|clock|time|sync\w*|mode|battery|charg\w+"
    r"|power|low|high|level|(?:dis|re)?connect\w*|(?:at|de)tached|removed|restored|detected|leads?|electrodes?|channel"
    r"|ch|e[cek]g|eda|av[rlf]|i+|[rl][al]|(?:bad |poor |no )?(?:signal|contact)|impedance|check|(?:lead)?off|on|of|hz"
    r"|nois[ey]|art[ei]fact|saturat\w+|quality|calibrat\w+|gain|filter|montage|changed?|peak|trough|patient|button|ms"
    r"|press(?:ed)?|released?|(?:dis|en)abled|stuck|trigger|stim(?:ulus)?|response|bpm|sleep|stage|wake|n?rem|lights?"
    r"|(?:body |limb |leg )?movement|p?lm|arousal|snore|(?:a|hypo)pno?ea|obstructive|central|mixed|spo|desat\w*|supine"
    r"|respiratory event|position|left|right|eyes (?:open|closed)|breathe (?:in|out)|(?:deep|hold) breath|baseline|rr"
    r"|normal|sinus|rhythm|(?:atrial|(?:supra)?ventricular)(?: flutter| fibrillation)?|(?:tachy|brady)cardia|asystole"
    r"|af(?:ib|l)?|s?vt|vf|(?:bi|tri)geminy|couplet|paced|hr|min|max|no (?:symptoms?|events?|data)|asymptomatic"
    r"|warning|alarm|overflow|overrange|voltage|firmware|samples?|onset|offset|photic|prone|upright|pacemaker|e[mo]g"
    r"|symptom.free|aufnahme|aufzeichnung|ende|batterie|elektroden?|[a-z])(?![^\W\d])"
)
"""These words come from recorders, sleep scoring, test protocols and rhythm analysis."""
_OWN_EXPORT = re.compile(r"(?:REVIEW|CONFIRMED|UNSURE): (?:ventricular|pause)|(?:GAP|UNREADABLE): |BAD_")
_BEAT_LABEL = re.compile(
    r"[a-z]|s?v[ep][bs]?|p[avj]c|[av]pc|qrs\W*(?:complex|onset|offset|peak|\d*)|[pqrst].?(?:peak|wave)|beat"
    r"|(?:r.on.t )?(?:premature )?(?:normal|sinus|(?:aberrated )?atrial|(?:supra)?ventricular|junctional|nodal|paced"
    r"|fusion|unknown|unclassifi\w+|\w+ bundle branch block|[nvsfq])"
    r"(?: \(?(?:premature|ectopic|escape|junctional|or)\)?| of .* and \w+)* (?:beat|contraction)"
)
_NO_LETTERS = string.punctuation + string.digits + " "
_MOST_REPEATS = 1000
"""Unknown words that repeat more often than this are a machine's, and must not crowd out the patient's."""
_ONE_SCAN_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class ListedEvents:
    events: tuple[Event, ...]

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        return [event for event in self.events if start_s <= event.at_s < stop_s]


@dataclass(frozen=True)
class Annotations:
    """Read annotations as events. They can lie anywhere, so each process scans the file once, when first asked."""

    scan: Callable[[], Iterable[Annotation]]
    """The scan can be pickled, and equals any other that gives the same annotations."""
    version: files.FileInfo
    """The file's size and time are kept so that a file that has changed is scanned again."""
    keeps_text: bool

    def read_events(self, start_s: int, stop_s: int) -> list[Event]:
        with _ONE_SCAN_AT_A_TIME:
            return _scanned(self).read_events(start_s, stop_s)


def listed_events(annotations: Iterable[Annotation], keeps_text: bool) -> ListedEvents:
    kept, counts, repeats, kind_of = [], Counter[bool](), Counter[str](), functools.lru_cache(_kind)
    for at_s, words in annotations:
        words = words[: limits.MAX_EVENT_TEXT]
        kind = NOTICE if at_s == 0 and words.startswith("NOTE: ") else kind_of(words)  # as an export begins
        if kind and repeats[words] <= _MOST_REPEATS:
            counts[is_notice := kind == NOTICE] += 1
            if counts[is_notice] <= (limits.MAX_NOTICES if is_notice else limits.MAX_PATIENT_ANNOTATIONS):
                repeats[words] += kind == SYMPTOM and not _SYMPTOM.search(words.lower())
                kept.append(Event(at_s, kind, words))
    kept = [replace(event, kind=NOTICE) if repeats[event.text] > _MOST_REPEATS else event for event in kept]
    return ListedEvents(tuple(replace(event, text=_printable(event.text) if keeps_text else "") for event in kept))


@functools.lru_cache(maxsize=8)
def _scanned(annotations: Annotations) -> ListedEvents:
    return listed_events(annotations.scan(), annotations.keeps_text)


def _kind(words: str) -> str | None:
    folded = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|_", " ", _printable(words)).lower()
    if not folded.strip(_NO_LETTERS) or _BEAT_LABEL.fullmatch(folded.strip(string.punctuation)):
        return None
    unknown = "" if _OWN_EXPORT.match(words) else _MACHINE_WORD.sub("", folded).strip(_NO_LETTERS)
    if (_BUTTON.search(folded) or says_marker(folded)) and not (_SYMPTOM.search(unknown) or _NO_PRESS.search(folded)):
        return BUTTON
    return SYMPTOM if unknown else NOTICE


def _printable(words: str) -> str:
    return " ".join("".join(character if character.isprintable() else " " for character in words).split())
