"""Presses and annotations. All files are synthetic but those from `data`."""

import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from holterqc_storage import limits
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.readers.events.markers import MarkerChannel
from holterqc_storage.recording import BUTTON, NOTICE, SYMPTOM, Event, Trace, read_events
from support.containers import NAME, signal_entry, unisens_index, write_files
from support.recordings import TraceSource, beats, edf_bytes, edf_signal, notes, open_bytes, read_all
from support.text_exports import lines, open_csv


def events(source):
    """Whatever the size of the blocks, and on a worker too."""
    source, end = pickle.loads(pickle.dumps(source)), int(source.recording.duration_s) + 9
    whole = read_events(source, 0, end)
    for step in (1 + end // 300, 7 + end // 30):
        assert [event for at in range(0, end, step) for event in read_events(source, at, at + step)] == whole
    return whole


def marked(marker, fs, onsets=None):
    ecg = edf_signal(beats(100 * len(marker) // fs))
    return edf_bytes([ecg, edf_signal(marker, fs, label="Marker", unit="")], onsets)


def annotated(*annotations, onsets=range(30)):
    """All are stored in the first record, wherever they belong."""
    texts = b"".join(f"{at:+}\x152\x14{words}\x14\0".encode() for at, words in annotations)
    stamps = [f"{t:+}\x14\x14\0".encode() + (b"" if k else texts) for k, t in enumerate(onsets)]
    width = len(stamps[0]) // 2 + 9
    stored = np.frombuffer(b"".join(stamp.ljust(2 * width, b"\0") for stamp in stamps), "<i2")
    signals = [edf_signal(beats(100 * len(stamps))), edf_signal(stored, width, label="EDF Annotations")]
    return edf_bytes(signals, reserved="EDF+D")


@pytest.mark.parametrize(("rest", "pressed"), [(0, 1), (-2048, 2047), (1, 0)])
def test_a_held_or_bouncing_button_is_one_press(tmp_path, rest, pressed):
    marker = np.full(2000, rest)
    marker[:15] = marker[70] = marker[205:420] = marker[[999, 1001, 1004]] = marker[-1] = pressed
    found = events(open_bytes(tmp_path, marked(marker, 10)))
    assert found == [Event(at, BUTTON) for at in (7, 20.5, 99.9, 199.9)]


@pytest.mark.parametrize("first", [0, 7, 254])
@pytest.mark.parametrize("presses", [[3], [40, 100, 130], [280, 282, 299]])
def test_a_marker_that_counts_up(tmp_path, first, presses):
    counter = (first + np.searchsorted(presses, np.arange(3000) / 10, "right")) % (256 if presses[0] == 40 else 999)
    assert events(open_bytes(tmp_path, marked(counter, 10))) == [Event(at, BUTTON) for at in presses]


def test_a_counter_in_few_rows_of_a_table(tmp_path):
    counter = np.where(np.arange(3000) % 50, "", (np.arange(3000) // 1250).astype(str))
    source = open_csv(tmp_path, lines("Event count,ECG\n", "{},{}", counter, beats(3000)), fs=100)
    assert events(source) == [Event(12.5, BUTTON), Event(25, BUTTON)]


def test_a_marker_of_true_and_false():
    class Flags:
        def read(self, ranges):
            return [Trace(first, np.arange(first, stop) == 139, None) for first, stop in ranges]

    assert MarkerChannel(Flags(), Fraction(10), 300).read_events(0, 30) == [Event(13.9, BUTTON)]


def test_only_the_trigger_bits_of_a_bdf_status_are_presses(tmp_path):
    status = np.full(300, -0x680000)
    status[:50] += 0x10000
    status[200:230] += 0x400000
    status[120:123] += 0x100
    signals = [edf_signal(beats(3000)), edf_signal(status, 10, label="Status", unit="Boolean")]
    assert events(open_bytes(tmp_path, edf_bytes(signals, bdf=True))) == [Event(12, BUTTON)]
    signals[1] = edf_signal(status % 0x10000, 10, label="Status", unit="")
    assert events(open_bytes(tmp_path, edf_bytes(signals))) == []


def test_a_press_after_a_gap_keeps_its_time(tmp_path):
    content = marked(5 + (np.arange(30) == 20), 1, np.arange(30) + 500 * (np.arange(30) > 9))
    assert events(open_bytes(tmp_path, content)) == [Event(520, BUTTON)]


def test_flags_on_every_beat_are_no_presses(tmp_path):
    assert events(open_bytes(tmp_path, marked(np.arange(2000) % 15 == 3, 10))) == []


@pytest.mark.parametrize("rest", ["0", ""])
def test_a_marker_column(tmp_path, rest):
    marker = np.where(np.arange(3000) == 1250, "1", rest)
    source = open_csv(tmp_path, lines("Marker,ECG\n", "{},{}", marker, beats(3000)), fs=100)
    assert events(source) == [Event(12.5, BUTTON)]


@pytest.mark.parametrize(
    ("kind", "wordings"),
    [
        (BUTTON, ["Patient Event", "Button pressed", "event_marker", "Marker", "Patiententaste"]),
        (SYMPTOM, ["Dizzy", "chest pain on the stairs", "Symptom: other", "skipped beat", "Patient felt odd"]),
        (NOTICE, ["Recording starts", "Lead off", "Battery low", "Sleep stage W", "Power button", "No symptoms"]),
        (NOTICE, ["Patient disconnected", "Atrial flutter", "Button released", "Respiratory event", "Asymptomatic"]),
        (SYMPTOM, ["Irregular heart beat", "missed beat", "fast heart beat", "extra beat", "no beat", "ectopic beat"]),
        (SYMPTOM, ["not feeling well, dizzy", "no power in my legs", "lead off, then I fell", "memory loss", "Heart"]),
        (SYMPTOM, ["pressed button, stuck in chest pain", "NOTE: sweating", "kołatanie serca", "头晕", "\U0001f635"]),
        (SYMPTOM, ["normal then a hard beat", "PATIENT: diary, readable", "pain on deep breath", "atrial beat, dizzy"]),
        (
            BUTTON,
            ["Button pressed, no symptoms", "Event 2", "Patient marker (double tap)", "PATIENT: button, readable"],
        ),
        (NOTICE, ["NOTE: Diary entries", "BAD_unusable", "GAP: chest", "REVIEW: ventricular 5 beats 180/min"]),
        (
            NOTICE,
            ["LeadOff RA", "ECG2 saturated", "Low battery warning", "Obstructive apnea", "Stimulus/S 1", "T0", "(AFIB"],
        ),
        (
            None,
            ["Premature ventricular contraction", "Left bundle branch block beat", "Fusion of paced and normal beat"],
        ),
        (None, ["Nodal (junctional) escape beat", "Atrial premature beat", "PVC", "R-peak", "(N", "0.812"]),
        (None, ["N", "V", "+", "QRS", "Normal beat", "812"]),
    ],
)
def test_the_words_tell_whose_an_annotation_is(tmp_path, kind, wordings):
    found = events(open_bytes(tmp_path, annotated(*enumerate(wordings))))
    assert found == [Event(at, kind) for at in range(len(wordings)) if kind]


def test_annotations_count_from_the_first_sample_and_across_gaps(tmp_path):
    onsets = 2.25 + np.arange(30) + 100 * (np.arange(30) > 9)
    content = annotated((122.75, "Button"), (1, "Button"), (50.25, "Dizzy\x14Lead off"), (900, "Button"), onsets=onsets)
    assert events(open_bytes(tmp_path, content)) == [Event(48, SYMPTOM), Event(48, NOTICE), Event(120.5, BUTTON)]


def test_words_are_kept_only_when_asked_for_and_within_the_limit(tmp_path):
    content = annotated((3, f"{NAME}\nis dizzy" + "!" * 500))
    assert events(open_bytes(tmp_path, content)) == [Event(3, SYMPTOM)]
    (event,) = events(open_bytes(tmp_path, content, event_text=True))
    assert event.text == f"{NAME} is dizzy".ljust(limits.MAX_EVENT_TEXT, "!")


def test_many_labels_neither_become_events_nor_crowd_out_the_patients(tmp_path):
    labels = [(k / 200, "N" if k % 2 else "Sinus") for k in range(4000)]
    kinds = [event.kind for event in events(open_bytes(tmp_path, annotated(*labels, (25, "Button"))))]
    assert kinds == [NOTICE] * limits.MAX_NOTICES + [BUTTON]


def test_unknown_words_on_every_beat_are_a_machines(tmp_path):
    labels = [(k / 50, words) for k in range(1100) for words in ("Zq", "Dizzy")]
    found = Counter(event.kind for event in events(open_bytes(tmp_path, annotated(*labels, (25, "Odd")))))
    assert found == {SYMPTOM: 1101, NOTICE: 1001}


def test_a_changed_file_is_scanned_again(tmp_path):
    for count in (1, 2):
        assert len(events(open_bytes(tmp_path, annotated(*[(3, "Button")] * count)))) == count


def test_unisens_events(tmp_path):
    lists = {"marker.csv": "640;M;\nrubbish\n", "notes.csv": "64;A;Dizzy; sat down\n1280;B;Battery low\n"}
    entries = [f'<eventEntry id="{name}" sampleRate="64"><csvFileFormat/></eventEntry>' for name in [*lists, "x.csv"]]
    index = unisens_index(signal_entry("ecg.bin"), *entries)
    write_files(tmp_path, {"unisens.xml": index, "ecg.bin": beats(3000).astype("<i2").tobytes(), **lists})
    source = open_recording(str(tmp_path / "ecg.bin"))
    assert events(source) == [Event(1, SYMPTOM), Event(10, BUTTON), Event(20, NOTICE)]
    assert "A list of events is not read: its file is missing" in notes(source)


def test_a_source_without_events_has_none(tmp_path):
    source = open_bytes(tmp_path, edf_bytes([edf_signal(beats(3000))]))
    assert events(source) == events(TraceSource(source.recording, read_all(source))) == []


def test_real_files(data):
    assert events(open_recording(str(data / "exports/faros.edf"))) == [Event(1514, BUTTON)]
    assert events(open_recording(str(data / "formats/edf/edfreader_plusD_gaps.edf"))) == [Event(0, NOTICE)]
    for name in ("exports/electrode-removed.edf", "paired/ecg_padsy_250.bin"):
        assert events(open_recording(str(data / name))) == []
    found = events(open_recording(str(data / "containers/physio.acq"), ReadOptions(event_text=True)))
    assert (len(found), found[1]) == (10, Event(4.309, NOTICE, "Breathe In"))
    assert b"Breathe" not in pickle.dumps(open_recording(str(data / "containers/physio.acq")))
