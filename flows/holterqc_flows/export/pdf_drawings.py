"""The PDF's timeline and ECG strips are drawn here, in true millimetres."""

import base64
import math

import numpy as np
from reportlab.lib.colors import HexColor, black, white
from reportlab.lib.units import mm
from reportlab.platypus import Flowable

from holterqc.array_types import Doubles
from holterqc.stretches import find_stretches
from holterqc.summarising.decisions import CONFIRMED
from holterqc.variables import SEGMENT_S, Grade
from holterqc_flows.export.pdf_text import FONT, printable
from holterqc_flows.export.reviewed import Reviewed
from holterqc_flows.pages.strips import Points, Strip, StripLead
from holterqc_flows.pages.wording import Clock

WIDTH_MM = 260
MM_PER_S = 25

_PULSE_MM = WIDTH_MM - SEGMENT_S * MM_PER_S
_MM_PER_MV, _LOWEST_LANE_MM, _HIGHEST_LANE_MM, _UNSCALED_MM, _LABEL_MM = 10, 20, 45, 15, 4
_GRADE_COLOURS = [HexColor(code) for code in ("#5ba3d0", "#f5d061", "#a8320e", "#e1e4e8")]
_REVIEW = HexColor("#4b1380")
_GRID = ((1, 0.05, HexColor("#f6d5d5")), (5, 0.12, HexColor("#e39b9b")))
_NAMES_MM, _BAND_MM, _BAND_COLUMNS, _MOST_BANDS = 24, 3.5, 1200, 15


class _Drawing(Flowable):
    """This is a drawing whose unit is the millimetre."""

    def __init__(self, height_mm: float) -> None:
        super().__init__()
        self.width, self.height = WIDTH_MM * mm, height_mm * mm

    def write(self, x: float, y: float, text: str, align: float = 0) -> None:
        size = 2.5
        text = printable(text)
        self.canv.setFillColor(black)
        self.canv.setFont(FONT, size)
        self.canv.drawString(x - align * self.canv.stringWidth(text, FONT, size), y, text)

    def trace(self, x: Doubles, y: Doubles) -> None:
        """Draw a line that is broken wherever a value is missing."""
        path, stretches = self.canv.beginPath(), find_stretches(np.isfinite(y))
        for first, stop in zip(stretches.first, stretches.stop, strict=True):
            path.moveTo(x[first], y[first])
            for point in zip(x[first + 1 : stop].tolist(), y[first + 1 : stop].tolist(), strict=True):
                path.lineTo(*point)
        if len(stretches):
            self.canv.drawPath(path)


class TimelineDrawing(_Drawing):
    """This shows each lead's grade over time, under the episodes that are not dismissed and the patient's events."""

    def __init__(self, reviewed: Reviewed, clock: Clock) -> None:
        self._reviewed, self._clock = reviewed, clock
        grades = reviewed.grades
        # Outside wear time no lead counts as readable, whatever its own grade.
        grade = np.where((grades.grade <= Grade.FAIR) & ~grades.readable, Grade.ABSENT, grades.grade)
        self._bands = [("Best lead", grade.min(axis=1))]
        if 1 < grade.shape[1] <= _MOST_BANDS:
            self._bands += zip(reviewed.timeline.leads, grade.T, strict=True)
        super().__init__(len(self._bands) * (_BAND_MM + 0.5) + 17)

    def draw(self) -> None:
        canvas, timeline, top = self.canv, self._reviewed.timeline, self.height / mm - 7
        canvas.scale(mm, mm)
        width = WIDTH_MM - _NAMES_MM
        bounds_s = np.linspace(0, timeline.duration_s, _BAND_COLUMNS + 1)
        edges_s = self._reviewed.grades.edges_s
        for row, (name, grade) in enumerate(self._bands, 1):
            y = top - row * (_BAND_MM + 0.5)
            self.write(0, y + 0.8, name[:14])
            totals = [np.append(0, np.cumsum(np.diff(edges_s) * (grade == each))) for each in Grade]
            commonest = np.argmax([np.diff(np.interp(bounds_s, edges_s, total)) for total in totals], axis=0)
            stretches, step = find_stretches(commonest + 1), width / _BAND_COLUMNS
            for first, stop in zip(stretches.first.tolist(), stretches.stop.tolist(), strict=True):
                canvas.setFillColor(_GRADE_COLOURS[commonest[first]])
                canvas.rect(_NAMES_MM + first * step, y, (stop - first) * step, _BAND_MM, stroke=0, fill=1)
        marks = [
            (each.episode.start_s, 0.5, "▼" if each.call == CONFIRMED else "▽") for each in self._reviewed.episodes
        ]
        for at_s, above, sign in (*marks, *((each.at_s, 3.5, "◆") for each in timeline.events)):
            self.write(_NAMES_MM + width * at_s / timeline.duration_s, top + above, sign, 0.5)
        canvas.setLineWidth(0.15)
        for share in (0, 0.25, 0.5, 0.75, 1):
            x = _NAMES_MM + width * share
            canvas.line(x, 10, x, 8.7)
            self.write(x, 6, self._clock.moment(share * timeline.duration_s), share if share in (0, 1) else 0.5)
        for each in Grade:
            canvas.setFillColor(_GRADE_COLOURS[each])
            canvas.rect(_NAMES_MM + 22 * each, 1, 3, 2.5, stroke=0, fill=1)
            self.write(_NAMES_MM + 22 * each + 4, 1.3, each.name.capitalize())
        self.write(_NAMES_MM + 90, 1.3, "▼ Confirmed episode · ▽ Unsure or undecided episode · ◆ Patient's event")


class StripDrawing(_Drawing):
    """This shows ten seconds on ECG paper. The gain is halved until a lead fits, and is always written beside it."""

    def __init__(self, strip: Strip, clock: Clock) -> None:
        self._strip, self._start = strip, clock.moment(strip.start_s)
        self._lanes = [_lane(lead) for lead in strip.leads]
        self._paper_mm = sum(height for _, _, height in self._lanes)
        super().__init__(self._paper_mm + _LABEL_MM + 2)

    def draw(self) -> None:
        canvas, strip, top = self.canv, self._strip, self._paper_mm
        canvas.scale(mm, mm)
        canvas.translate(0, 2)
        canvas.setLineJoin(1)
        for step, thickness, colour in _GRID:
            canvas.setStrokeColor(colour)
            canvas.setLineWidth(thickness)
            canvas.grid(list(range(0, WIDTH_MM + 1, step)), list(range(0, top + 1, step)))
        canvas.setStrokeColor(_REVIEW)
        canvas.setLineWidth(0.8)
        if strip.extent_s:
            left, right = (_PULSE_MM + MM_PER_S * min(max(at_s, 0), SEGMENT_S) for at_s in strip.extent_s)
            canvas.line(left, 0.4, right, 0.4)
        if strip.event_s is not None:
            self.write(_PULSE_MM + MM_PER_S * strip.event_s, 0.5, "◆", 0.5)
        self.write(0, top + 1, f"From {self._start}, {MM_PER_S} mm/s, unfiltered")
        canvas.setStrokeColor(black)
        canvas.setLineWidth(0.2)
        for lead, (heights, gain, lane_mm) in zip(strip.leads, self._lanes, strict=True):
            bottom = top - lane_mm
            self.trace(_PULSE_MM + MM_PER_S * lead.points.step_s * np.arange(len(heights)), bottom + heights)
            if lead.calibrated:  # a pulse of 1 mV and 0.2 s
                self.trace(np.array([1.0, 2, 2, 7, 7, 8]), bottom + 5 + gain * np.array([0.0, 0, 1, 1, 0, 0]))
            label = f"{lead.name}, {f'{gain:g} mm/mV' if lead.calibrated else 'not calibrated'}"
            canvas.setFillColor(white)
            canvas.rect(0.3, top - 3.3, canvas.stringWidth(printable(label), FONT, 2.5) + 1.4, 3, stroke=0, fill=1)
            self.write(1, top - 2.7, label)
            top = bottom


def _lane(lead: StripLead) -> tuple[Doubles, float, int]:
    """Return a lead's heights above the bottom of its lane, its gain, and the lane's height in whole large squares."""
    values = _values(lead.points)
    present = values[np.isfinite(values)]
    low, high = (float(present.min()), float(present.max())) if present.size else (0.0, 0.0)
    gain = _MM_PER_MV if lead.calibrated else _UNSCALED_MM / (high - low or 1)
    while (high - low) * gain + _LABEL_MM > _HIGHEST_LANE_MM:
        gain /= 2
    lane_mm = max(5 * math.ceil(((high - low) * gain + _LABEL_MM) / 5), _LOWEST_LANE_MM)
    return (values - (low + high) / 2) * gain + (lane_mm - _LABEL_MM / 2) / 2, gain, lane_mm


def _values(points: Points) -> Doubles:
    packed = np.frombuffer(base64.b64decode(points.packed), "<i2")
    return np.where(packed == np.iinfo(np.int16).min, np.nan, packed * points.unit)
