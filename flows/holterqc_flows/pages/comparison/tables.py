"""Write comparison.csv and alignment.csv."""

import math
from collections.abc import Iterator
from itertools import chain

from holterqc.comparison.bands import BAND_VARIABLES
from holterqc.comparison.detachment import kaplan_meier
from holterqc.comparison.groups import (
    PROTOCOL,
    Comparison,
    Difference,
    Group,
    Quartiles,
    quartiles_of,
)
from holterqc.comparison.non_inferiority import NonInferiority
from holterqc.comparison.pairs import ALL
from holterqc.comparison.profiles import MadeBy
from holterqc.comparison.statistics import Estimate
from holterqc.comparison.study import Study
from holterqc.comparison.together import SHARES, Device, DeviceRecording, Together
from holterqc_flows.pages.comparison.output_files import ALIGNMENT, TABLE, remove_if_ours
from holterqc_storage import files
from holterqc_storage.tables.result_tables import write_csv
from holterqc_storage.version import __version__

_COLUMNS = (
    *("kind", "measure", "group", "other_group", "step", "n_recordings", "n_subjects", "n_other_subjects"),
    *("estimate", "q1", "q3", "ci_low", "ci_high", "confidence", "test", "p", "p_adjusted"),
)
_TOGETHER_COLUMNS = ("movement", "subject", "margin")
_ALIGNMENT_COLUMNS = (
    *("recording", "reference", "offset_s", "drift_ppm", "status", "clocks"),
    *("start_in_reference_s", "shared_s", "shared_beats", "in_step_share"),
)

Row = dict[str, object]


def write_tables(out: str, study: Study) -> None:
    comparison, columns = study.comparison, list(_COLUMNS)
    margins = (_non_inferiority(test, comparison.paired) for test in study.non_inferiority)
    rows = chain(_rows(comparison), _detachment_rows(comparison), margins)
    if together := study.together:
        write_csv(files.join(out, ALIGNMENT), _ALIGNMENT_COLUMNS, map(_alignment_row, together.device_recordings))
        columns, rows = [*columns, *_TOGETHER_COLUMNS], chain(rows, _together_rows(together))
    else:
        remove_if_ours(out, ALIGNMENT)
    # Every row has them, so that they survive any filter, and any joining of tables.
    origin = {"where": study.where, "compared_by_version": __version__}
    for name, values in zip(MadeBy._fields, zip(*comparison.made_by, strict=True), strict=True):
        origin[name] = "; ".join(sorted({value or "unknown" for value in values}))
    cells = ({name: _rounded(cell) for name, cell in row.items()} | origin for row in rows)
    write_csv(files.join(out, TABLE), [*dict.fromkeys([*columns, "margin", "hours", *origin])], cells)


def _detachment_rows(comparison: Comparison) -> Iterator[Row]:
    for group in comparison.groups if comparison.has_detachments else ():
        if ends := [*group.wear_ends.values()]:
            row: Row = {"kind": "detachment", "group": group.name}
            yield {**row, "measure": "came_off", "n_subjects": len(ends), "estimate": group.n_came_off}
            for hours, still_on, at_risk in kaplan_meier(ends):
                yield {**row, "measure": "still_on_share", "hours": hours, "n_subjects": at_risk, "estimate": still_on}
    for each in comparison.detachment_tests:
        yield {
            "kind": "detachment_test",
            "measure": "time_to_detachment",
            "group": each.first,
            "other_group": each.second,
            "n_subjects": each.n_first,
            "n_other_subjects": each.n_second,
            "test": "sign" if comparison.paired else "log-rank",
            "p": each.p,
            "p_adjusted": each.p_adjusted,
        }


def _non_inferiority(test: NonInferiority, paired: bool) -> Row:
    tests = ["wilcoxon" if paired else "mann-whitney", *["t"] * (test.mean_difference is not None)]
    return {
        "kind": "non_inferiority",
        "measure": test.measure,
        "group": test.device,
        "other_group": test.reference,
        "n_subjects": test.n_subjects,
        "n_other_subjects": test.n_reference,
        "margin": test.margin,
        **_interval(test.effect),
        "test": f"{'-and-'.join(tests)}-one-sided",
        "p": test.p,
        "p_adjusted": test.p_adjusted,
    }


def _alignment_row(partner: DeviceRecording) -> Row:
    pairing = partner.pairing
    row: Row = {"recording": partner.recording, "reference": pairing.reference, "status": pairing.status}
    if figures := pairing.figures:
        fit = figures.fit
        measured = {
            "offset_s": figures.offset_s,
            "drift_ppm": fit.drift_ppm,
            "start_in_reference_s": fit.start_s,
            "shared_s": figures.tallies[ALL]["shared_s"],
            "in_step_share": fit.in_step_share,
        }
        row.update({name: round(value, 3) + 0.0 for name, value in measured.items()})
        row.update(clocks=figures.clocks, shared_beats=fit.shared_beats)
    return row


def _together_rows(together: Together) -> Iterator[Row]:
    for (_, _, movement), difference in together.differences.items():
        yield {**_difference(difference, paired=True), "kind": "shared_difference", "movement": movement}
    for test in together.non_inferiority:
        yield {**_non_inferiority(test, paired=True), "movement": ALL}
    for device in together.devices:
        for row in chain(_device_rows(device), _subject_rows(device)):
            yield {"group": device.name, "other_group": together.reference, "movement": ALL, **row}


def _device_rows(device: Device) -> Iterator[Row]:
    for movement in device.movements:
        for measure in dict.fromkeys(name for each in device.subjects for name in each.figures.get(movement, ())):
            values = device.values(measure, movement)
            row: Row = {"measure": measure, "movement": movement, "n_subjects": len(values)}
            if measure in SHARES:
                yield {**row, "kind": "shared", **_spread(quartiles_of(values))}
            else:
                yield {**row, "kind": "shared_total", "estimate": values.sum().item()}
    if limits := device.limits:
        row = {"kind": "heart_rate", "n_subjects": limits.n_subjects}
        yield {**row, "measure": "bias", **_interval(limits.bias)}
        yield {**row, "measure": "lower_limit", "estimate": limits.low}
        yield {**row, "measure": "upper_limit", "estimate": limits.high}


def _subject_rows(device: Device) -> Iterator[Row]:
    for subject in device.subjects:
        row: Row = {"kind": "subject", "subject": subject.name}
        for movement, figures in subject.figures.items():
            for measure, value in figures.items():
                if movement == ALL or measure in SHARES or measure == "shared_s":
                    yield {**row, "measure": measure, "movement": movement, "estimate": value}
        if (rates := subject.rate_differences).n:
            for measure, value in (("segments", rates.n), ("bias", rates.mean), ("sd", rates.variance**0.5)):
                yield {**row, "measure": f"heart_rate_{measure}", "estimate": value}


def _difference(each: Difference, paired: bool) -> Row:
    return {
        "kind": "difference",
        "measure": each.measure,
        "group": each.first,
        "other_group": each.second,
        "n_subjects": each.n_first,
        "n_other_subjects": each.n_second,
        **_interval(each.effect),
        "test": "wilcoxon" if paired else "mann-whitney",
        "p": each.p,
        "p_adjusted": each.p_adjusted,
    }


def _rounded(cell: object) -> object:
    return float(f"{cell:.6g}") if isinstance(cell, float) else cell


def _spread(quartiles: Quartiles) -> Row:
    return dict(zip(("q1", "estimate", "q3"), quartiles, strict=True))


def _interval(each: Estimate) -> Row:
    return {"estimate": each.value, "ci_low": each.low, "ci_high": each.high, "confidence": each.confidence}


def _size(group: Group) -> Row:
    return {"group": group.name, "n_recordings": group.n_recordings, "n_subjects": len(group.subjects)}


def _rows(comparison: Comparison) -> Iterator[Row]:
    for group in comparison.groups:
        for measure in comparison.measures:
            figures = _interval(group.noisy) if measure == "noisy_share" else _spread(group.quartiles(measure))
            yield {"kind": "group", "measure": measure, **_size(group), **figures}
        if group.protocol:
            yield {"kind": "group", "measure": PROTOCOL, **_size(group), **_interval(group.protocol)}
        for measure, value in zip((*BAND_VARIABLES, "narrow_band_share"), group.band, strict=True):
            if math.isfinite(value) and (value or group.band.is_known):
                yield {"kind": "band", "measure": measure, **_size(group), "estimate": value}
    for each in comparison.differences:
        yield _difference(each, comparison.paired)
    for group in comparison.groups:
        for course, steps in group.courses.items():
            for step in steps:
                where = {"kind": course, "group": group.name, "step": step.number, "n_subjects": step.n_subjects}
                for measure, quartiles in step.quartiles.items():
                    yield {**where, "measure": measure, **_spread(quartiles)}
        for (effect, cause), share in sorted(group.causes.items()):
            yield {"kind": f"cause_{effect}", "measure": cause, **_size(group), "estimate": share}
