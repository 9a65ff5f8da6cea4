"""Declare once the name, dimensions and meaning of everything in a quality Dataset."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

SEGMENT_S = 10
MINUTE_S = 60
SEGMENTS_PER_MINUTE = MINUTE_S // SEGMENT_S
LONGEST_PAUSE_S = 30
"""Of a silence longer than this, only this much at each end is marked.

It cannot be told from a lead that came off quietly.
"""
SLOWEST_RUN = 100
"""A ventricular run has more beats a minute than this."""
TRUSTED = 0.9
"""A beat is trusted from this confidence."""

PER_SEGMENT = ("segment",)
PER_SEGMENT_AND_LEAD = ("segment", "lead")
PER_MINUTE_AND_LEAD = ("minute", "lead")
PER_EPISODE = ("episode",)
PER_SWAP = ("swap",)


class Grade(IntEnum):
    """A grade says how well 10 s of one lead can be read. The variable `grade` holds these values.

    Attributes
    ----------
    GOOD
        There is little noise.
    FAIR
        There is noise, but the rhythm can be read.
    UNUSABLE
        The rhythm cannot be read.
    ABSENT
        There is no ECG, as in a gap, in a flat line or off the body.

    Examples
    --------
    >>> from holterqc import Grade
    >>> Grade(1).name
    'FAIR'
    >>> [grade.name for grade in Grade if grade < Grade.UNUSABLE]
    ['GOOD', 'FAIR']
    """

    GOOD = 0
    FAIR = 1
    UNUSABLE = 2
    ABSENT = 3


class Reason(IntFlag):
    """A reason says what lowered a grade. The variable `reasons` holds any number of them, as bits.

    Examples
    --------
    >>> from holterqc import Reason
    >>> [reason.name for reason in Reason(160)]
    ['MUSCLE_NOISE', 'MAINS']
    >>> bool(160 & Reason.MAINS)
    True
    """

    SATURATION = 1
    FLAT = 2
    GAP = 4
    CALIBRATION = 8
    BASELINE_WANDER = 16
    MUSCLE_NOISE = 32
    MOTION = 64
    MAINS = 128
    LOW_AMPLITUDE = 256
    NO_ECG = 512
    NOT_WORN = 1024
    BLOCKED_AMPLIFIER = 2048
    LEAD_OFF = 4096


class Suspicion(IntFlag):
    VENTRICULAR = 1
    PAUSE = 2


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: str = "float32"
    flags: type[IntEnum] | type[IntFlag] | None = None
    coords: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """These are the labels along any dimension other than segment, minute and lead."""

    @property
    def attrs(self) -> dict[str, object]:
        attrs: dict[str, object] = {"long_name": self.long_name, "units": self.units}
        if self.flags is not None:
            members = self.flags.__members__
            attrs["flag_masks" if issubclass(self.flags, IntFlag) else "flag_values"] = [*map(int, members.values())]
            attrs["flag_meanings"] = " ".join(members).lower()
        return attrs


DECISIONS = (
    Variable("grade", PER_SEGMENT_AND_LEAD, "signal quality grade", dtype="int8", flags=Grade),
    Variable("noise", PER_SEGMENT_AND_LEAD, "noise score, higher is worse"),
    Variable("reasons", PER_SEGMENT_AND_LEAD, "what lowered the grade", dtype="uint16", flags=Reason),
    Variable("acceptable", PER_SEGMENT, "the segment as a whole can be read", dtype="bool"),
    Variable("review", PER_SEGMENT, "may be a dangerous rhythm rather than noise", dtype="bool"),
    Variable("review_reasons", PER_SEGMENT, "the rhythm that is suspected", dtype="uint8", flags=Suspicion),
    Variable("review_priority", PER_SEGMENT, "0 unless marked for review; likelier and graver is higher"),
    Variable("worn", PER_SEGMENT, "part of wear time", dtype="bool"),
)

ACTIVITY = Variable("activity", PER_SEGMENT, "movement, as mean amplitude deviation; NaN where not recorded", "g")
"""This variable exists only where the source has an accelerometer."""

EVENTS = (
    Variable("beat_s", ("beat",), "time of a heartbeat, from all leads together", "s", "float64"),
    Variable("beat_confidence", ("beat",), "probability that the beat is real; trusted from 0.9"),
    Variable("beat_normal", ("beat",), "the beat is trusted, of the usual shape and not premature", dtype="bool"),
    Variable("episode_start_s", PER_EPISODE, "start of an episode that is marked for review", "s", "float64"),
    Variable("episode_duration_s", PER_EPISODE, "its length", "s"),
    Variable("episode_reason", PER_EPISODE, "the rhythm that is suspected", dtype="uint8", flags=Suspicion),
    Variable("episode_beats", PER_EPISODE, "its beats; 0 in a pause, or if they cannot be counted", dtype="int32"),
    Variable("episode_rate", PER_EPISODE, "its rate; NaN in a pause, or if unknown", "1/min"),
    Variable("episode_covered_s", PER_EPISODE, "time of a pause in which noise could hide a beat; 0 in a run", "s"),
    Variable("episode_priority", PER_EPISODE, "up to 1; likelier and graver is higher"),
)

PATIENT_EVENTS = (
    Variable("event_s", ("event",), "time of a button press, symptom or diary entry", "s", "float64"),
    Variable("event_kind", ("event",), "button, symptom or diary", dtype="str"),
    Variable("event_text", ("event",), "its words, if they are kept", dtype="str"),
    Variable("event_readable", ("event",), "a lead can be read for 80% of the minute around it", dtype="bool"),
)
"""All of these variables but the first exist only where there is an event."""

NOTICES = (
    Variable("notice_s", ("notice",), "time of an annotation that is not the patient's", "s", "float64"),
    Variable("notice_text", ("notice",), "its words, if they are kept", dtype="str"),
)
"""These variables exist only where there is a notice."""

UNPLACED = (
    Variable("unplaced_when", ("unplaced",), "time of a diary entry that is not placed, as written", dtype="str"),
    Variable("unplaced_text", ("unplaced",), "its words, unless it may be another patient's", dtype="str"),
    Variable("unplaced_reason", ("unplaced",), "why it is not placed", dtype="str"),
)
"""These variables exist only where a diary's entry is not placed."""

SWAPS = (
    Variable("swap_cables", PER_SWAP, "the cables that seem to be swapped", dtype="str"),
    Variable("swap_start_s", PER_SWAP, "start of the first minute that shows the swap", "s", "float64"),
    Variable("swap_stop_s", PER_SWAP, "end of the last minute that shows it", "s", "float64"),
    Variable("swap_beat", (*PER_SWAP, "swap_lead", "swap_sample"), "median beat in I, II and V1 to V6, at 128 Hz"),
)
"""These variables exist only where a swap is found."""

INDICES = (
    Variable("missing_share", PER_SEGMENT_AND_LEAD, "share of samples that were not recorded"),
    Variable("flat_share", PER_SEGMENT_AND_LEAD, "share of time without any change"),
    Variable("clipped_share", PER_SEGMENT_AND_LEAD, "share of samples held at an extreme"),
    Variable("kurtosis", PER_SEGMENT_AND_LEAD, "kurtosis without baseline, 3 for Gaussian noise"),
    Variable("skewness", PER_SEGMENT_AND_LEAD, "skewness without baseline"),
    Variable("qrs_power_ratio", PER_SEGMENT_AND_LEAD, "power in the QRS band over power in the ECG band"),
    Variable("baseline_power_ratio", PER_SEGMENT_AND_LEAD, "share of power in the baseline"),
    Variable("high_frequency_power_ratio", PER_SEGMENT_AND_LEAD, "power above the QRS band over power in the ECG band"),
    Variable("mains_power_ratio", PER_SEGMENT_AND_LEAD, "share of power above the baseline at 50 or 60 Hz"),
    Variable("snr", PER_SEGMENT_AND_LEAD, "power of the beats over power of what differs between them", "dB"),
    Variable("detector_agreement", PER_SEGMENT_AND_LEAD, "share of beats that both detectors found"),
    Variable("template_correlation", PER_SEGMENT_AND_LEAD, "mean correlation of the beats with their average"),
    Variable("heart_rate", PER_SEGMENT_AND_LEAD, "heart rate", "1/min"),
    Variable("qrs_amplitude", PER_SEGMENT_AND_LEAD, "typical QRS height, NaN if uncalibrated", "mV"),
    Variable("lead_agreement", PER_SEGMENT, "share of beats that pairs of leads have in common"),
)

MINUTE_FEATURES = (
    Variable("saturation", PER_MINUTE_AND_LEAD, "share of samples at either ADC limit"),
    Variable("scaled_amplitude", PER_MINUTE_AND_LEAD, "mean |x| over the median of the two-second maxima"),
    Variable("peak_count", PER_MINUTE_AND_LEAD, "samples above the three before and the three after"),
    Variable("clipping", PER_MINUTE_AND_LEAD, "share of samples held at the limits that the signal really has"),
    Variable("relative_amplitude", PER_MINUTE_AND_LEAD, "scaled amplitude without baseline, in a fixed band"),
    Variable("significant_peaks", PER_MINUTE_AND_LEAD, "peaks between beats, in a fixed band and above a floor"),
)
