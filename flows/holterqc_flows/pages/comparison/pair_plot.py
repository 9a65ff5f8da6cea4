"""Draw one pair as an SVG, with the two timelines and the same seconds of ECG from both where they differ most.

The task that holds the pair draws it, without Matplotlib, which is slow and cannot be shared by threads.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holterqc.array_types import Doubles, Mask
from holterqc.comparison.pairs import Pair, PairMember, Side
from holterqc.summarising.movement import Movement
from holterqc.summarising.review_episodes import gravest_first
from holterqc.variables import SEGMENT_S, Grade
from holterqc_flows.pages import wording
from holterqc_flows.pages.comparison.output_files import PLOTS
from holterqc_flows.pages.rendering import render_page
from holterqc_storage import files
from holterqc_storage.errors import StoreError
from holterqc_storage.stores.signal_store import open_signal

# In the template's units.
_WIDTH, _LANE, _STRIP = 10_000, 240, 800
_COLUMNS = 500
_MOMENTS = 2
_APART = 0.03  # of the timeline, so that the moments are not all of one mishap
_LEAST_DIFFERENCE = 0.5
_SCALES_MV = (0.5, 1, 2, 4, 8, 16)


@dataclass(frozen=True)
class _Strip:
    caption: str
    path: str = ""
    beats: Sequence[tuple[int, bool]] = ()
    """Each beat has its place on the strip, and whether the other recording has it too."""


def pair_plot(recording: str) -> str:
    return f"pair-{recording}.svg"


def draw_pair(out: str, pair: Pair) -> None:
    first_s, last_s = float(pair.edges_s[0]), float(pair.edges_s[-1])
    clock = wording.Clock(pair.reference.timeline)
    sides = (pair.reference, pair.other), (pair.device, pair.own)
    moments = _moments(pair)

    def x(time_s: float) -> int:
        return round(_WIDTH * (time_s - first_s) / (last_s - first_s))

    picture = render_page(
        "comparison_pair.svg",
        lanes=[
            {
                "name": xml_text(wearing.recording),
                "areas": [_area(pair, side.grade <= grade) for grade in (Grade.UNUSABLE, Grade.FAIR, Grade.GOOD)],
                "marks": sorted({x(each.start_s) for each in side.episodes}),
            }
            for wearing, side in sides
        ],
        movement=[_area(pair, pair.movement >= least) for least in (Movement.REST, Movement.LIGHT, Movement.VIGOROUS)]
        if (pair.movement != Movement.UNKNOWN).any()
        else [],
        ticks=[(x(time_s), clock.moment(time_s)) for time_s in np.linspace(first_s, last_s, 5).tolist()],
        moments=[
            {
                "x": x(start_s + SEGMENT_S / 2),
                "title": f"{clock.moment(start_s)}: {why}",
                "strips": [_strip(out, pair, wearing, side, start_s) for wearing, side in sides],
            }
            for start_s, why in moments
        ],
    )
    files.write_bytes(files.join(out, PLOTS, pair_plot(pair.device.recording)), picture)


def xml_text(text: str) -> str:
    """Replace control characters, which XML refuses, with question marks."""
    return "".join(c if c.isprintable() else "?" for c in text)


def _sums(pair: Pair, amounts: Doubles, edges_s: Doubles) -> Doubles:
    """Given an amount in each piece of a pair's time, return the amounts between other edges."""
    so_far: Doubles = np.interp(edges_s, pair.edges_s, np.append(0, np.cumsum(amounts)))
    return np.diff(so_far)


def _area(pair: Pair, where: Mask) -> str:
    """Return an SVG path whose height in each column is the share of that column's time in `where`."""
    edges_s = np.linspace(pair.edges_s[0], pair.edges_s[-1], _COLUMNS + 1)
    heights = np.rint(_LANE * _sums(pair, np.diff(pair.edges_s) * where, edges_s) / np.diff(edges_s)).astype(int)
    changes = np.flatnonzero(np.diff(heights, prepend=0)).tolist()
    return "M0 0" + "".join(f"H{k * _WIDTH // _COLUMNS}V{-heights[k]}" for k in changes) + f"H{_WIDTH}V0Z"


def _moments(pair: Pair) -> list[tuple[float, str]]:
    """Choose the segments that differ most in beats and grade, and the gravest episode that only one side marks."""
    own, other = pair.own, pair.other
    unmatched = pair.count(own.beats_s[~own.matched]) + pair.count(other.beats_s[~other.matched])
    # Where neither can be read, a difference shows nothing.
    telling = pair.shared & (np.minimum(own.grade, other.grade) <= Grade.FAIR)
    amounts = telling * (unmatched + np.abs(own.grade - other.grade) * np.diff(pair.edges_s) / SEGMENT_S)
    edges_s = SEGMENT_S * np.arange(math.ceil(pair.edges_s[0] / SEGMENT_S), pair.edges_s[-1] // SEGMENT_S + 1)
    difference = _sums(pair, amounts, edges_s)
    lone = [e for side in (own, other) for e, seen in zip(side.episodes, side.seen_by_other, strict=True) if not seen]
    moments = []
    for episode in gravest_first(lone)[:1]:
        start_s = float(np.clip(round(episode.start_s) - 3, edges_s[0], edges_s[-2]))
        moments.append((start_s, f"{wording.kind(episode).name}, marked in only one of the two"))
    apart_s = max(_APART * np.ptp(edges_s), SEGMENT_S)
    for _ in range(_MOMENTS):
        for start_s, _why in moments:
            difference[np.abs(edges_s[:-1] - start_s) <= apart_s] = 0
        if difference.max() >= _LEAST_DIFFERENCE:
            moments.append((float(edges_s[difference.argmax()]), "The beats or grades differ"))
    return sorted(moments)


def _strip(out: str, pair: Pair, wearing: PairMember, side: Side, start_s: float) -> _Strip:
    """Draw ten seconds of a recording's best lead, from `start_s` on the reference's clock."""
    from holterqc.measuring.blocks import Block, lead_signals  # Numba, which nothing else in a comparison needs

    own_s = start_s if side is pair.other else float(pair.alignment.from_reference(np.array(start_s)))
    timeline, segment = wearing.timeline, wearing.segment_at(np.array(own_s + SEGMENT_S / 2))
    lead = int(np.argmin(timeline.noise[segment] + 2 * timeline.grade[segment]))
    caption = f"{wearing.recording}, lead {timeline.leads[lead]}: {Grade(timeline.grade[segment, lead]).name.lower()}"
    block = Block(max(math.floor(own_s), 0), math.ceil(own_s) + SEGMENT_S)
    try:
        source = open_signal(files.join(out, "recordings", wearing.recording, "signal.zarr"))
        signal = lead_signals(source.recording, block, source.read(block.start_s, block.stop_s))[lead]
    except (StoreError, OSError):
        return _Strip(xml_text(f"{caption}. Its signal is not stored, or cannot be read."))
    times_s = (signal.first_sample + np.arange(len(signal.values))) / float(signal.fs) - own_s
    drawn = np.flatnonzero(np.isfinite(signal.values) & (times_s >= 0) & (times_s <= SEGMENT_S))
    if not len(drawn):
        return _Strip(xml_text(f"{caption}. Nothing was recorded."))
    values = signal.values[drawn]
    height = float(np.ptp(values)) or 1.0
    if signal.calibrated:
        height = next((scale for scale in _SCALES_MV if scale >= height), height)
        caption += f"; the strip is {height:.3g} mV high"
    points = np.rint(
        [times_s[drawn] * _WIDTH / SEGMENT_S, ((values.max() + values.min()) / 2 - values) * _STRIP / height]
    )
    steps, jumps = np.diff(points, prepend=0).astype(int).T.tolist(), (np.diff(drawn, prepend=-2) > 1).tolist()
    path = "".join(f"{'m' if jump else ' '}{dx} {dy}" for (dx, dy), jump in zip(steps, jumps, strict=True))
    shown = slice(*side.beats_s.searchsorted([start_s, start_s + SEGMENT_S]))
    places = np.rint((side.beats_s[shown] - start_s) * _WIDTH / SEGMENT_S).astype(int).tolist()
    return _Strip(xml_text(caption), path, list(zip(places, side.matched[shown].tolist(), strict=True)))
