"""Count the recordings that a run has brought, for its closing message."""

from collections.abc import Collection, Iterable, Mapping

from holterqc_flows.archive.state import State
from holterqc_flows.archive.summary.rows import Row, summary_row
from holterqc_flows.notify import Counts


def count_changes(
    before: Mapping[str, State],
    after: Mapping[str, State],
    given: Iterable[str],
    being_written: Collection[str],
    loss: str,
) -> Counts:
    """Count the new, failed and newly marked among the `given` ids, and all recordings that wait for a person."""
    rows = {recording: summary_row(state) for recording, state in after.items() if state.has_row}
    pairs = [(before[recording], after[recording]) for recording in given if recording in rows]
    return Counts(
        new=sum(bool((now.result and not then.result) or (now.has_data and not then.has_data)) for then, now in pairs),
        failed=sum(rows[now.recording]["status"] == "failed" for _, now in pairs),
        newly_marked=sum(_has_new_mark(summary_row(then), rows[now.recording]) for then, now in pairs),
        waiting=sum(bool(row["episodes_open"]) for row in rows.values()),
        decisions_lost=bool(loss),
        being_written=len(being_written),
    )


def _has_new_mark(then: Row, now: Row) -> bool:
    grown = any((now[name] or 0) > (then[name] or 0) for name in ("episodes_open", "review_segments"))
    return grown and bool(now["episodes_open"])
