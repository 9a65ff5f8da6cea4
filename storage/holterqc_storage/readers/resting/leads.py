"""Open the leads of any resting format from memory, and derive absent limb leads from I and II."""

import base64
import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.lead_names import SCP_LEAD_CODES, TWELVE_LEADS, known_lead
from holterqc_storage.readers.channels import ReadOptions
from holterqc_storage.readers.fields import start_notes
from holterqc_storage.readers.groups import Group, InMemory, StoredChannel, open_groups
from holterqc_storage.readers.interface import Opened
from holterqc_storage.readers.xml_tree import read_xml
from holterqc_storage.recording import StatedBand

_FROM_I_AND_II = {"III": (-1, 1, 1), "aVR": (-1, -1, 2), "aVL": (2, -1, 2), "aVF": (-1, 2, 2)}
"""Each derived lead has weights for I and II, and a divisor that goes into the gain so that counts stay whole."""


def lead_group(
    name: str,
    position: int,
    counts: NDArray[Any],
    fs: float,
    gain: float,
    unit: str,
    band: StatedBand,
    start_s: float = 0,
) -> Group:
    """Build one lead's group, which keeps a label only if it names a lead, and is all missing if it is empty."""
    if np.abs(counts).max(initial=0) >= 2**28:
        raise RecordingError("the samples of a lead are damaged")
    label = known_lead(name) or (name if name in SCP_LEAD_CODES.values() else f"ECG{position}")
    channel = StoredChannel(label, unit if gain else "", gain or 1.0, is_ecg=True, stated_band_hz=band)
    return Group([channel], fs, len(counts), InMemory(counts.astype(np.int32)), start_s if len(counts) else 0)


def open_resting(
    name: str, groups: Sequence[Group], options: ReadOptions, start: dt.datetime | None, notes: Sequence[str] = ()
) -> Opened:
    if not groups:
        raise NoEcgError(f"the {name} file holds no rhythm waveform")
    check_sample_count(sum(group.n_samples for group in groups))
    order = {lead: position for position, lead in enumerate(TWELVE_LEADS)}
    groups = sorted([*groups, *_derived(groups)], key=lambda group: order.get(group.channels[0].label, len(order)))
    return open_groups(name, groups, options, start, [*notes, *start_notes(start)])


def check_sample_count(count: float) -> None:
    if not count <= limits.MAX_RESTING_SAMPLES:
        raise RecordingError(f"the leads have more than the limit of {limits.MAX_RESTING_SAMPLES} samples in all")


def read_document(path: str) -> Element:
    return read_xml(path, limits.MAX_RESTING_BYTES, may_name_a_dtd=True)


def from_base64(text: str | None) -> bytes:
    try:
        return base64.b64decode("".join((text or "").split()), validate=True)
    except ValueError:
        raise RecordingError("a waveform is not valid Base64") from None


def undo_differences(stored: NDArray[Any], order: int) -> NDArray[np.int64]:
    """Restore the samples, where the first `order` values are samples and the rest are differences of that order."""
    values = stored.astype(np.int64)
    if order == 2:
        values[1:2] -= 2 * values[:1]
    for _ in range(order):
        values = np.cumsum(values)
    return values


def _derived(groups: Sequence[Group]) -> list[Group]:
    by_name = {group.channels[0].label: group for group in groups}
    if "I" not in by_name or "II" not in by_name or len(by_name) < len(groups):
        return []
    one, two = by_name["I"], by_name["II"]
    channel = one.channels[0]
    if len({(g.fs, g.start_s, g.n_samples, g.channels[0].gain, g.channels[0].unit) for g in (one, two)}) > 1:
        return []
    first, second = (group.samples.read(0, group.n_samples)[:, 0] for group in (one, two))
    return [
        replace(
            one,
            channels=[replace(channel, label=name, gain=channel.gain / divisor)],
            samples=InMemory(of_first * first + of_second * second),
        )
        for name, (of_first, of_second, divisor) in _FROM_I_AND_II.items()
        if name not in by_name
    ]
