"""Write methods.md, a paragraph for a paper that accounts for everything from the files found to the hours kept."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence

from holterqc.summarising.decisions import FINISHED, REPEAT
from holterqc.summarising.timeline import HOUR_S
from holterqc_flows.archive.summary.rows import Row
from holterqc_flows.export.reviewed import NOT_A_DEVICE

METHODS = "methods.md"
FAILED, SKIPPED, ONLY_A_ROW, UNREADABLE = "failed", "skipped", "summary_only", "unreadable"

_LEFT_OUT = {
    FAILED: "could not be screened",
    SKIPPED: "had been skipped, for example for lack of ECG",
    ONLY_A_ROW: "had been screened with `--summary-only`, which keeps a row and no segments",
    UNREADABLE: "had a stored result that could not be read",
}
_MODELS = {"segment_model": "grading model", "verdict_model": "verdict model", "swap_model": "electrode model"}
_MODELS |= {"normal_beat_model": "normal beat model", "band_model": "band model"}
_SEAL = b"<!-- holterqc export "


def methods_text(rows: Sequence[Row], intervals: Counter[str], unread: Mapping[str, int], not_chosen: int) -> bytes:
    """Compose methods.md from the rows of `recordings`, the intervals by reason, and the unread files by kind."""
    kept = [row for row in rows if not row["excluded"]]
    sentences = [
        _software(kept),
        f"The export covers {_count(sum(row['n_files'] for row in rows), 'file')}, "
        f"which made {_count(len(rows), 'recording')}.",
        not_chosen and f"Of the output folder, {_count(not_chosen, 'other recording')} had not been chosen.",
        unread and f"The latest search also found {_count(sum(unread.values()), 'file')} of kinds that are not read.",
        *(
            f"We excluded {_count(count, 'recording')} that {_LEFT_OUT[reason]}."
            for reason, count in Counter(row["excluded"] for row in rows).items()
            if reason
        ),
        *_hours(kept),
        *_decisions(kept),
        *_intervals(kept, intervals),
        NOT_A_DEVICE,
    ]
    return _sealed(f"# Methods\n\n{' '.join(each for each in sentences if isinstance(each, str))}\n\n".encode())


def is_unedited(content: bytes) -> bool:
    """Tell whether this is a methods.md that nobody has changed since it was exported."""
    return content == _sealed(content.rpartition(_SEAL)[0])


def _sealed(text: bytes) -> bytes:
    return b"%b%b%08x -->\n" % (text, _SEAL, zlib.crc32(text))


def _software(kept: Sequence[Row]) -> str:
    def named(column: str) -> str:
        return " and ".join(sorted({f"`{row[column]}`" for row in kept if row[column]}))

    models = "; ".join(f"{words} {named(column)}" for column, words in _MODELS.items() if named(column))
    release = " ".join(filter(None, ["holterqc", named("holterqc_version").replace("`", ""), models and f"({models})"]))
    return f"Signal quality was graded as good, fair, unusable or absent for each lead and 10 s with {release}."


def _hours(kept: Sequence[Row]) -> list[str]:
    recorded, worn, by_model, corrected = (
        sum(row[name] or 0 for row in kept) / HOUR_S
        for name in ("duration_s", "wear_s", "analysable_s", "analysable_corrected_s")
    )
    change = f"{'added' if corrected > by_model else 'removed'} {abs(corrected - by_model):,.2f} h"
    return [
        f"This left {_count(len(kept), 'recording')} with {recorded:,.2f} h.",
        f"We excluded {recorded - worn:,.2f} h in which the recorder was not worn or recorded nothing, and "
        f"{worn - by_model:,.2f} h in which no lead was good or fair.",
        *([f"People's grades {change}."] if abs(corrected - by_model) > 1e-6 else []),
        f"In all, {corrected:,.2f} h were kept as analysable.",
    ]


def _decisions(kept: Sequence[Row]) -> list[str]:
    confirmed, dismissed, unsure, undecided = (
        sum(row[f"episodes_{call}"] or 0 for row in kept) for call in ("confirmed", "artefact", "unsure", "open")
    )
    remarks = {
        "to be repeated": sum(row["triage_state"] == REPEAT for row in kept),
        "short of the site's requirement": sum(row["protocol_met"] == "no" for row in kept),
        "with a duplicate": sum(bool(row["duplicate_of"]) for row in kept),
    }
    return [
        f"A person finished the review of {_count(sum(row['triage_state'] in FINISHED for row in kept), 'recording')}.",
        f"Of the episodes marked as possible arrhythmias, people confirmed {confirmed:,}, dismissed {dismissed:,}, "
        f"were unsure of {unsure:,} and left {undecided:,} undecided.",
        *(f"The tables include {_count(count, 'recording')} {what}." for what, count in remarks.items() if count),
    ]


def _intervals(kept: Sequence[Row], intervals: Counter[str]) -> list[str]:
    reasons = ", ".join(f"{count:,} as {reason}" for reason, count in intervals.most_common() if reason and count)
    sentences = [
        f"Of {_count(intervals.total(), 'interval')} between beats, {intervals['']:,} were kept as normal"
        + (f"; we excluded {reasons}." if reasons else ".")
    ] * bool(intervals.total())
    if without := sum(not row["has_intervals"] for row in kept):
        sentences.append(
            f"The intervals leave out {_count(without, 'recording')} screened by an earlier release, "
            "which did not tell normal beats from others."
        )
    return sentences


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
