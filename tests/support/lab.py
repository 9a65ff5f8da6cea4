"""Synthetic rows of summary.csv for a lab's recorders."""

import datetime as dt


def lab_rows(recorders, leads=("A", "B"), **cells):
    """Each recorder has a letter for each week: its second lead is `p` poor or `d` dead, or `.` all is well."""
    return [
        {
            "recording": f"{recorder}-{week}",
            "status": "ok",
            "start": f"{dt.date(2025, 1, 6) + dt.timedelta(weeks=week)}T09:00:00",
            "n_leads": str(len(leads)),
            "best_lead": leads[0],
            "verdict": "noisy" if state == "p" else "clean",
            "verdict_reason": f"Lead {leads[-1]} is noisy for {90 if state == 'p' else 2}% of the wear time.",
            "dead_leads": leads[-1] if state == "d" else "",
            "wear_s": "1000",
            "analysable_s": "980",
            "subject": f"{recorder}-{week}",
            "recorder": recorder,
            **cells,
        }
        for recorder, states in recorders.items()
        for week, state in enumerate(states)
    ]
