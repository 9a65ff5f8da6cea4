from holterqc_flows.archive.run import RunResult
from holterqc_flows.archive.state import Origin, Result, SourceState, State
from holterqc_flows.archive.summary.rows import TRIAGE, summary_row
from holterqc_flows.run_display import print_report

FIGURES = {"verdict": "clean", "wear_s": 3600, "analysable_s": 3600, "best_lead": "II", "review_segments": 119}


def row(name, **calls):
    glance = {"review_episodes": 19}
    if calls:
        glance[TRIAGE] = {"cells": {f"episodes_{call}": count for call, count in calls.items()}}
    return summary_row(
        State(name, [SourceState(f"{name}.edf", 0)], 0, result=Result(Origin("", {}), {}, [], FIGURES, glance))
    )


def test_the_closing_table_counts_the_episodes_that_nobody_has_called_artefact(capsys):
    rows = [row("dismissed", artefact=19), row("new"), row("partly", confirmed=1, unsure=2, artefact=12, open=4)]
    print_report(RunResult(rows, 0, "index.html"))
    lines = capsys.readouterr().out.splitlines()
    assert [(line.split()[0], line.partition("%")[2].split()) for line in lines[1:4]] == [
        ("new", ["19", "II"]),
        ("partly", ["7", "II"]),
        ("dismissed", ["II"]),
    ]
    assert "2 with episodes that may be a dangerous rhythm: a person should look." in lines
