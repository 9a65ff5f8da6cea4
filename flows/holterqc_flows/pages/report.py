"""Write the report on one recording.

Answers and tables are plain HTML; scripts draw the timeline, strips and charts.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from holterqc.array_types import Mask
from holterqc.stretches import Stretches
from holterqc.summarising.heart_rate import is_highest_uncounted
from holterqc.summarising.notes import NoteCode
from holterqc.summarising.timeline import DAY_S, HOUR_S, Timeline, seconds_by_cause
from holterqc.summarising.verdict_features import worn_minutes
from holterqc.variables import MINUTE_FEATURES, MINUTE_S, Grade
from holterqc_flows.pages import exports, wording
from holterqc_flows.pages.electrodes import electrode_section
from holterqc_flows.pages.moments import event_rows, rate_extremes
from holterqc_flows.pages.one_answer import with_protocol
from holterqc_flows.pages.rendering import render_page, to_base64
from holterqc_flows.pages.review import episode_slot, review_groups
from holterqc_flows.pages.strips import strip_around, typical_strips
from holterqc_flows.pages.timeline_data import timeline_data
from holterqc_flows.pages.wording import Clock, share
from holterqc_storage import files
from holterqc_storage.recording import Source

REPORT = "report.html"
NIGHT_FROM_HOUR, NIGHT_TO_HOUR = 22, 6
MAX_LISTED = 300

_LONGEST_STRETCHES = 8
_CHART_COLUMNS = 240
_FEATURE_TITLES = {
    "saturation": "F1 Saturation",
    "scaled_amplitude": "F2 Scaled amplitude",
    "peak_count": "F3 Peak count",
    "clipping": "F1 Clipping",
    "relative_amplitude": "F2 Relative amplitude",
    "significant_peaks": "F3 Peaks between beats",
}

Row = dict[str, Any]


def write_report(path: str, recording_id: str, quality: xr.Dataset, timeline: Timeline, source: Source) -> None:
    clock = Clock(timeline)
    best_lead = quality.attrs["best_lead"]
    best = timeline.leads.index(best_lead) if best_lead in timeline.leads else 0
    unreadable = timeline.combined >= Grade.UNUSABLE
    # The answer on symptoms lists what is not placed, with more than these notes say.
    notes = zip(quality.attrs["notes"], quality.attrs["note_codes"], strict=True)
    page = render_page(
        "report.html",
        recording_id=recording_id,
        facts=quality.attrs,
        analysable_share=share(timeline.analysable_s.sum(), timeline.wear_s.sum()),
        p_noisy=min(max(quality.attrs["p_noisy"], 0.001), 0.999),  # a model is never certain
        clock=clock,
        electrodes=electrode_section(quality),
        causes=wording.causes,
        wording=wording,
        leads=_lead_rows(timeline),
        best=best,
        bands=_bands(quality),
        groups=review_groups(timeline, source),
        n_review=len(timeline.review_episodes),
        n_vigorous=wording.count_vigorous(timeline.review_episodes),
        episode_figures=wording.episode_figures,
        has_heart_rate=np.isfinite(timeline.heart_rate).any(),
        extremes=[
            each | {"strip": strip_around(timeline, source, each["at_s"])} for each in rate_extremes(quality.attrs)
        ],
        uncounted_at_s=quality.attrs["hr_max_at_s"] if is_highest_uncounted(quality.attrs) else None,
        has_faster_run=any((each.rate or 0) > quality.attrs["hr_max"] for each in timeline.review_episodes),
        events=event_rows(timeline, source),
        notices=timeline.notices,
        unplaced=timeline.unplaced,
        notes=[note for note, code in notes if code != NoteCode.UNPLACED or not timeline.unplaced],
        gap_s=float(timeline.lengths_s[timeline.gaps].sum()),
        episode_slot=episode_slot,
        skip=_skip_advice(timeline),
        days=_day_rows(timeline, clock),
        day_and_night=_day_and_night(timeline),
        lost=seconds_by_cause(timeline.combined_reasons[unreadable], timeline.lengths_s[unreadable]),
        reduced=_reduced_by_cause(timeline),
        longest=_longest_stretches(timeline),
        typical=typical_strips(timeline, source, best),
        features=_feature_charts(quality),
        inputs={name: value for name, value in quality.attrs["verdict_features"].items() if np.isfinite(value)},
        exports=exports,
        data=timeline_data(timeline, clock),
    )
    files.write_bytes(path, with_protocol(page, quality.attrs["protocol_reason"], wording.planned(quality.attrs)))


def _bands(quality: xr.Dataset) -> dict[str, str]:
    """Return the known bands in words, by lead. A result of an earlier release has none."""
    if "band_low_hz" not in quality:
        return {}
    rows = zip(*(quality[name].values.tolist() for name in ("lead", "band_low_hz", "band_high_hz")), strict=True)
    return {lead: wording.band(low, high) for lead, low, high in rows if math.isfinite(low + high)}


def _spans(timeline: Timeline, stretches: Stretches) -> list[Row]:
    starts, stops = timeline.edges_s[stretches.first].tolist(), timeline.edges_s[stretches.stop].tolist()
    return [{"start": start, "stop": stop, "seconds": stop - start} for start, stop in zip(starts, stops, strict=True)]


def _skip_advice(timeline: Timeline) -> Row:
    duration_s = timeline.duration_s
    shortest_s = 300 if duration_s > 6 * HOUR_S else MINUTE_S if duration_s > HOUR_S else 0
    stretches = timeline.stretches_to_skip(shortest_s)
    lost_s = (timeline.lengths_s - timeline.analysable_s) * (timeline.suspicion == 0)
    lost_before = np.append(0, np.cumsum(lost_s))
    seconds = float(timeline.seconds(stretches).sum())
    lost_within_s = float((lost_before[stretches.stop] - lost_before[stretches.first]).sum())
    unreadable_s = float((timeline.lengths_s - timeline.analysable_s).sum())
    listed = stretches.where(np.sort(stretches.longest_first()[:MAX_LISTED]))
    rows = _spans(timeline, listed)
    for row, first, stop in zip(rows, listed.first.tolist(), listed.stop.tolist(), strict=True):
        row["cause"] = _main_cause(timeline.combined_reasons[first:stop], lost_s[first:stop])
    return {
        "count": len(stretches),
        "seconds": seconds,
        "shortest_s": shortest_s,
        "in_bursts_s": round(lost_before[-1] - lost_within_s, 3),
        "marked_s": round(unreadable_s - lost_before[-1], 3),
        "readable_s": round(seconds - lost_within_s, 3),
        "unreadable_s": unreadable_s,
        "rows": rows,
    }


def _main_cause(reasons: np.ndarray, lengths_s: np.ndarray) -> str:
    return next(iter(seconds_by_cause(reasons, lengths_s)), "")


def _lead_rows(timeline: Timeline) -> list[Row]:
    """Return each lead's grades as shares of wear time, or of the whole recording if it was never worn."""
    weights = timeline.wear_s if timeline.worn.any() else timeline.lengths_s
    rows = []
    for name, grade, reasons in zip(timeline.leads, timeline.grade.T, timeline.reasons.T, strict=True):
        seconds = np.bincount(grade, weights, len(Grade))
        shares = [share(part, seconds.sum()) for part in seconds]
        rows.append({"name": name, "shares": shares, "cause": _main_cause(reasons, weights * (grade != Grade.GOOD))})
    return rows


def _period(timeline: Timeline, name: str, within: slice | Mask) -> Row:
    by_grade = np.bincount(timeline.combined[within], timeline.lengths_s[within], len(Grade))
    wear_s, analysable_s = float(timeline.wear_s[within].sum()), float(timeline.analysable_s[within].sum())
    return {
        "name": name,
        "wear_s": wear_s,
        "analysable_s": analysable_s,
        "gap_s": float((timeline.lengths_s * timeline.gaps)[within].sum()),
        "share": share(analysable_s, wear_s),
        "shares": [share(part, by_grade.sum()) if by_grade.any() else 0.0 for part in by_grade],
    }


def _day_rows(timeline: Timeline, clock: Clock) -> list[Row]:
    """Return a row for each day. Days are 24 hours from the start, as the requirement counts them."""
    bounds = np.arange(math.ceil(timeline.duration_s / DAY_S) + 1) * DAY_S
    firsts = np.searchsorted(timeline.edges_s[:-1], bounds)
    marked = np.diff(np.searchsorted([episode.start_s for episode in timeline.review_episodes], bounds)).tolist()
    rows = []
    for day, count in enumerate(marked):
        name = (
            f"Day {day + 1}" if bounds[day + 1] <= timeline.duration_s else f"Part of day {day + 1}" if day else "All"
        )
        start = clock.day_start(day) if timeline.duration_s > DAY_S else ""
        rows.append({**_period(timeline, name, slice(*firsts[day : day + 2])), "start": start, "review": count})
    return rows


def _day_and_night(timeline: Timeline) -> list[Row]:
    hour = timeline.hour_of_day()
    if hour is None:
        return []
    night = (hour >= NIGHT_FROM_HOUR) | (hour < NIGHT_TO_HOUR)
    evening, morning = f"{NIGHT_FROM_HOUR:02}:00", f"{NIGHT_TO_HOUR:02}:00"
    periods = ((f"Day, {morning} to {evening}", ~night), (f"Night, {evening} to {morning}", night))
    return [_period(timeline, name, within) for name, within in periods if within.any()]


def _reduced_by_cause(timeline: Timeline) -> dict[str, float]:
    fair = timeline.combined == Grade.FAIR
    return seconds_by_cause(timeline.combined_reasons[fair], timeline.lengths_s[fair])


def _longest_stretches(timeline: Timeline) -> list[Row]:
    """Return the longest unreadable stretches of any lead, then fair ones. Leads that share one are named together."""
    found: dict[tuple[int, int, int], list[int]] = {}
    for lead in range(len(timeline.leads)):
        stretches = timeline.lead_stretches(lead)
        stretches = stretches.where(timeline.suspicion[stretches.first] == 0)
        grade = timeline.grade[stretches.first, lead]
        for k in np.lexsort((stretches.first - stretches.stop, grade == Grade.FAIR))[:_LONGEST_STRETCHES]:
            found.setdefault((int(stretches.first[k]), int(stretches.stop[k]), int(grade[k])), []).append(lead)
    ranked = sorted(found, key=lambda each: (each[2] == Grade.FAIR, each[0] - each[1], each[0]))
    rows = []
    for first, stop, worst in ranked[:_LONGEST_STRETCHES]:
        leads = found[first, stop, worst]
        start_s, stop_s = timeline.edges_s[[first, stop]].tolist()
        rows.append(
            {
                "start": start_s,
                "stop": stop_s,
                "leads": _name_leads(timeline.leads, leads),
                "grade": Grade(worst),
                "cause": _main_cause(timeline.reasons[first:stop, leads[0]], timeline.lengths_s[first:stop]),
            }
        )
    return rows


def _name_leads(names: tuple[str, ...], chosen: list[int]) -> str:
    others = [name for lead, name in enumerate(names) if lead not in chosen]
    if len(chosen) <= len(others) + 1:
        return ", ".join(names[lead] for lead in chosen)
    return f"All but {', '.join(others)}" if others else "All"


def _feature_charts(quality: xr.Dataset) -> list[Row]:
    """Return a chart of each per-minute feature over wear time, with its mean and range in a few hundred columns."""
    n_minutes, worn = quality.sizes["minute"], worn_minutes(quality)
    if not worn.any():
        return []
    thresholds: Mapping[str, float] = quality.attrs["verdict_thresholds"]
    minutes_per_column = -(-n_minutes // _CHART_COLUMNS)
    firsts = np.arange(0, n_minutes, minutes_per_column)
    charts = []
    for variable in MINUTE_FEATURES:
        values = quality.variables[variable.name].values
        known = np.isfinite(values) & worn[:, None]
        values = np.where(known, values, np.nan)
        count = np.add.reduceat(known.sum(axis=1), firsts)
        mean = np.add.reduceat(np.nansum(values, axis=1), firsts) / np.where(count, count, np.nan)
        low, high = (extreme.reduceat(extreme.reduce(values, axis=1), firsts) for extreme in (np.fmin, np.fmax))
        threshold = float(thresholds[variable.name])
        charts.append(
            {
                "title": _FEATURE_TITLES.get(variable.name, variable.name),
                "meaning": variable.long_name,
                "above": share((values > threshold).sum(), count.sum()),
                "data": {
                    "threshold": threshold,
                    "columnS": minutes_per_column * MINUTE_S,
                    "values": to_base64(np.stack([low, mean, high]).astype("<f4").tobytes()),
                },
            }
        )
    return charts
