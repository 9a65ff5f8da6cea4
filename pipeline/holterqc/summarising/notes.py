"""The notes on a result have words for people, and codes for programs."""

from collections.abc import Iterable, Mapping
from enum import StrEnum


class NoteCode(StrEnum):
    DOUBT = "doubt"
    READING = "reading"
    UNPLACED = "unplaced"
    METHOD = "method"
    COARSE = "coarse"
    COPIED_LEAD = "copied_lead"
    CABLES = "cables"
    MOVEMENT = "movement"
    TOO_SHORT = "too_short"
    HEART_RATE = "heart_rate"


def note_attrs(notes: Mapping[NoteCode, Iterable[str]]) -> dict[str, list[str]]:
    """Give the attributes `notes` and `note_codes`, which have an item for each note."""
    codes = {text: code.value for code, texts in notes.items() for text in texts}
    return {"notes": [*codes], "note_codes": [*codes.values()]}


def has_note(row: Mapping[str, object], *codes: NoteCode) -> bool:
    """Tell whether a row of summary.csv has a note with any of these codes."""
    return bool(cell := row.get("note_codes")) and not {*str(cell).split("; ")}.isdisjoint(codes)
