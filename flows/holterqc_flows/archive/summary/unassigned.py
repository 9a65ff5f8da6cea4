"""Find the table rows and notes that no row of the worklist shows."""

from collections.abc import Collection

from holterqc.summarising.decisions import Note
from holterqc_flows.archive.folder.output_folder import OutputFolder
from holterqc_flows.archive.folder.run_facts import load_unassigned
from holterqc_flows.archive.state import State, row_digest
from holterqc_flows.archive.summary.folder_decisions import FolderDecisions


def describe_unassigned(folder: OutputFolder, decisions: FolderDecisions, states: Collection[State]) -> list[str]:
    """Return a sentence, with the reason, for each table row or note that the worklist cannot show.

    The sentences never give a person's words, since nothing says whose erasure would have to remove them.
    """
    lines, with_notes = [], decisions.logs.log.entries_by_owner(Note.kind)
    for state in states:
        if state.set_aside and state.group and not state.has_row:
            counts = {
                "diary entries": len(state.rows.diary),
                "manifest rows": int(bool(state.rows.manifest)),
                "notes": sum(len(with_notes.get(key, ())) for key in state.keys),
            }
            why = f"until a run has --join-by {state.group.by}" if state.sources else "since all its files have left it"
            if held := ", ".join(f"{kind}: {count}" for kind, count in counts.items() if count):
                lines.append(f"{state.recording} is set aside {why}, with its {held}.")
        elif state.result and (diary := state.diary) and not {*map(row_digest, diary)} <= {*state.result.diary}:
            lines.append(f"{state.recording} has diary entries that its result does not show yet.")
    for owner in decisions.without_a_recording(states):
        if owner.key in with_notes:
            lines.append(
                f"A note was made on {owner.name}, whose files have since changed or gone. `holterqc audit` shows it."
            )
    return [*(line for _, reasons in sorted(load_unassigned(folder).reasons.items()) for line in reasons), *lines]
