"""Judge the channels that nothing calls ECG by their signal, in any format. One that is named so is never judged."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, NoRateError, RecordingError, UnknownChannelsError
from holterqc_storage.readers.channels import GUESS_NOTE, ReadOptions
from holterqc_storage.readers.guessing.signs import PROBE_S, Values, other_kind, shows_qrs
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.source import check_recording
from holterqc_storage.recording import Lead

Open = Callable[[ReadOptions], Opened]

TRIAL_RATE_HZ = 360
"""A signal without a rate is examined at this one, which is within a factor of three of all the usual rates."""
_PROBES = 12
_LEAST_SAMPLES = 200


def open_judged(open_file: Open, options: ReadOptions, holds_any_data: bool) -> Opened:
    """Open a file and keep the guessed channels that can be ECG. A format that `holds_any_data` needs more proof."""
    try:
        return _open_ecg(open_file, options)
    except NoRateError as no_rate:
        # A rate would not help a file without ECG.
        trial = _open_ecg(open_file, replace(options, fs=TRIAL_RATE_HZ))
        if holds_any_data and trial[0].guessed.leads and not _with_qrs(trial):
            raise NoEcgError(f"no ECG is recognised, and {no_rate}") from None
        raise


def _open_ecg(open_file: Open, options: ReadOptions) -> Opened:
    try:
        opened = open_file(options)
    except UnknownChannelsError as unknown:
        if found := _ecg_among(unknown.candidates, open_file, options):
            rest = ", ".join(name for name in unknown.candidates if name not in found)
            return _open_guessed(open_file, options, found, f" Left out: {rest}." if rest else "")
        raise
    recording, reader = opened
    if not recording.guessed.leads:
        return opened
    others = _other_kinds(opened)
    described = ", ".join(f"{name} looks like {kind}" for name, kind in others.items())
    if not (kept := [lead.name for lead in recording.leads if lead.name not in others]):
        raise NoEcgError(f"no channel is named as ECG, and {described}; if it is ECG, name it with --leads")
    if others:
        more = f", and any channel after the first {limits.MAX_LEADS}" * (len(recording.leads) == limits.MAX_LEADS)
        recording, reader = _open_guessed(open_file, options, kept, f" Left out: {described}{more}.")
    if recording.duration_s < limits.SHORTEST_S:
        # Nothing is graded, so no QRS will be found, and that would be held against the guess.
        recording = replace(recording, guessed=replace(recording.guessed, leads=()))
    return recording, reader


def _ecg_among(candidates: tuple[str, ...], open_file: Open, options: ReadOptions) -> list[str]:
    """Return the channels of unknown name that show QRS complexes. A neutral name needs no such proof."""
    with contextlib.suppress(RecordingError):
        try:
            return _with_qrs(open_file(replace(options, leads=candidates))) if candidates else []
        except NoRateError:
            return _with_qrs(open_file(replace(options, leads=candidates, fs=TRIAL_RATE_HZ)))
    return []


def _open_guessed(open_file: Open, options: ReadOptions, names: list[str], left_out: str) -> Opened:
    recording, reader = open_file(replace(options, leads=tuple(names)))
    taken = tuple(lead.name for lead in recording.leads)
    notes = (f"{GUESS_NOTE}{', '.join(taken)}.{left_out}", *recording.notes)
    return replace(recording, notes=notes, guessed=replace(recording.guessed, leads=taken)), reader


def _with_qrs(opened: Opened) -> list[str]:
    return [
        lead.name
        for lead, probes in _probed(opened)
        if shows_qrs(probes, float(lead.fs)) and not other_kind(probes, float(lead.fs))
    ]


def _other_kinds(opened: Opened) -> dict[str, str]:
    probed = _probed(opened)
    kinds = {lead.name: other_kind(probes, float(lead.fs)) for lead, probes in probed}
    if any(np.ptp(probe) for lead, probes in probed if not kinds[lead.name] for probe in probes):
        kinds |= {lead.name: "a digital pin" for lead, probes in probed if _is_idle_pin(lead, probes)}
    return {name: kind for name, kind in kinds.items() if kind}


def _is_idle_pin(lead: Lead, probes: list[Values]) -> bool:
    """Tell whether a channel is an unused digital pin. A flat one with a unit or a converter is rather a loose lead."""
    bare = not lead.calibrated and lead.calibrations[0].adc_limits is None
    return bare and bool(probes) and any(all((probe == level).all() for probe in probes) for level in (0, 1))


def _probed(opened: Opened) -> list[tuple[Lead, list[Values]]]:
    recording, reader = opened
    check_recording(recording)
    stretches = int(recording.duration_s / PROBE_S)
    probed: list[tuple[Lead, list[Values]]] = [(lead, []) for lead in recording.leads]
    for start_s in sorted({PROBE_S * (stretches * (2 * k + 1) // (2 * _PROBES)) for k in range(_PROBES)}):
        traces = reader.read([lead.sample_range(start_s, start_s + PROBE_S) for lead in recording.leads])
        for (lead, probes), trace in zip(probed, traces, strict=True):
            counts = (trace.counts if trace.missing is None else trace.counts[~trace.missing]).astype(float)
            if len(counts := counts[np.abs(counts) < 1e30]) >= max(_LEAST_SAMPLES, lead.fs // 2):
                probes.append(counts)
    return probed
