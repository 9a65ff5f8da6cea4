"""Recognise rows that hold a packet of one lead's samples, and not one sample of many leads."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from holterqc_storage import limits
from holterqc_storage.readers.channels import is_anonymous, says_ecg
from holterqc_storage.readers.text.columns import Column, Role
from holterqc_storage.readers.text.dialect import Dialect

_LEAST_SAMPLES = 4
_NUMBERED = re.compile(r"(.*?)[ _#\[-]*(\d+)\]?")


@dataclass(frozen=True)
class Packet:
    positions: tuple[int, ...]
    label: str
    ragged: bool
    """Rows differ in length, so empty cells at their ends are no samples."""

    def unrolled(self, cells: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        sizes = np.full(cells.shape[1], len(cells))
        if self.ragged:
            sizes -= np.isnan(cells[::-1]).argmin(axis=0)
        return cells.T[np.arange(len(cells)) < sizes[:, None]][None], np.cumsum(sizes) - sizes


def find_packet(columns: Sequence[Column], rows: Sequence[Sequence[str]], dialect: Dialect) -> Packet | None:
    """Find a packet in the last columns, which must follow a time, have fitting names and hold one running signal."""
    times = [at for at, column in enumerate(columns) if column.role is Role.TIME]
    label, alike = _alike_at_the_end(columns[times[-1] + 1 :] if times else [])
    if len(alike) < _LEAST_SAMPLES or len(rows) < 3:
        return None
    positions = tuple(column.position for column in alike)
    values = np.array([[dialect.number(row[k]) if k < len(row) else None for k in positions] for row in rows], float)
    along, down = _usual(np.diff(values, axis=1)), _usual(np.diff(values, axis=0))
    # Leads change less from row to row than from one to the next.
    if down < 0.7 * along:
        return None
    # So few columns could be leads that are much alike, unless each row goes on where the last one ended.
    seam = _usual(values[1:, 0] - values[:-1, -1])
    under_one_name = dialect.list_separator or (alike[0].label and not alike[1].label)
    could_be_leads = len(alike) <= limits.MAX_LEADS and not under_one_name
    if could_be_leads and not (along < 0.8 * down and seam < (along + down) / 2):
        return None
    return Packet(positions, label, ragged=len({len(row) for row in rows[:-1]}) > 1)


def _alike_at_the_end(signals: Sequence[Column]) -> tuple[str, Sequence[Column]]:
    named = [at for at, column in enumerate(signals) if column.label]
    if not named or named[-1] < len(signals) - 1:
        first = named[-1] if named else 0
        return signals[first].label if signals else "", signals[first:]
    parts = [_NUMBERED.fullmatch(column.label) for column in reversed(signals)]
    if (last := parts[0]) is None or not (says_ecg(last[1]) or is_anonymous(last[1]) or last[1].lower() in ("s", "x")):
        return "", []
    if re.match("ch|lead|v$", last[1].lower()):
        return "", []
    in_turn = (part and part[1] == last[1] and int(part[2]) == int(last[2]) - k for k, part in enumerate(parts))
    count = len([*takewhile(bool, in_turn)])
    return last[1] if says_ecg(last[1]) else "", signals[len(signals) - count :]


def _usual(steps: NDArray[np.float64]) -> float:
    """Return a mean size of the steps that a few QRS complexes do not sway."""
    sizes = np.abs(steps[~np.isnan(steps)])
    return float(np.sqrt(sizes).mean() ** 2) if sizes.size else 0.0
