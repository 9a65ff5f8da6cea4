"""A channel that nothing calls ECG is judged by its signal. All signals are synthetic but those from `data`."""

import numpy as np
import pytest

from holterqc_storage.errors import NoEcgError, RecordingError
from holterqc_storage.readers import ReadOptions, open_recording
from support.containers import saved
from support.recordings import edf_bytes, edf_signal, notes, open_bytes, read_all
from support.text_exports import described, heartbeats, lines, open_csv

N = 30_000
ECG = heartbeats(N, 250)
ROWS, RNG = np.arange(N), np.random.default_rng(0)
PHASE = ROWS / 52 % 1
PULSE = np.rint(900 * PHASE * np.exp(-5 * PHASE) * 5 + RNG.normal(0, 2, N)).astype(int)
PULSE = np.convolve(PULSE, np.hanning(15), "same").astype(int) // 7
OTHERS = {
    "flags or steps": (ROWS % 200 == 9) * 1,
    "a counter or a clock": ROWS % 16,
    "intervals between beats": (800 + 40 * np.sin(ROWS / 9) + RNG.normal(0, 20, N)).astype(int),
    "a pulse wave": PULSE,
}
WRITERS = {
    "r.edf": lambda *columns: edf_bytes([edf_signal(c, 250, label=f"ch{k}") for k, c in enumerate(columns, 1)]),
    "r.npy": lambda *columns: saved(np.save, np.array(columns)),
    "r.csv": lambda *columns: lines("", ",".join(["{}"] * len(columns)), *columns),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kind", OTHERS)
def test_what_is_no_ecg_is_left_out_or_skipped_unless_it_is_asked_for(tmp_path, name, kind):
    source = open_bytes(tmp_path, WRITERS[name](ECG, OTHERS[kind]), name, fs=250)
    np.testing.assert_array_equal([trace.counts for trace in read_all(source)], [ECG])
    assert source.recording.guessed.leads == (source.recording.leads[0].name,)
    with pytest.raises(NoEcgError, match=f"looks like {kind}; if it is ECG, name it with --leads"):
        open_bytes(tmp_path, WRITERS[name](OTHERS[kind]), name, fs=250)
    assert open_bytes(tmp_path, WRITERS[name](OTHERS[kind]), name, fs=250, leads=("1",)).recording.duration_s == 120


@pytest.mark.parametrize("kind", OTHERS)
def test_a_channel_that_is_named_as_ecg_is_always_read_and_no_rate_is_asked_for_another(tmp_path, kind):
    assert described(open_csv(tmp_path, lines("ECG\n", "{}", OTHERS[kind]), fs=250)) == [("ECG", 250, N)]
    with pytest.raises(NoEcgError):
        open_csv(tmp_path, lines("", "{}", np.tile(OTHERS[kind], 2)))


HARD = {
    "flat": ECG * 0,
    "asystole": RNG.integers(511, 513, N),
    "flutter": np.rint(900 * np.sin(ROWS / 9)),
    "coarse": ECG // 300,
    "hum on raw counts": np.rint(512 + ECG / 20 + 40 * np.sin(ROWS * 2.45)),
    "noise": np.rint(RNG.normal(0, 500, N)),
    "a pulse only at times": np.where(ROWS < 27_000, PULSE, ECG),
}


@pytest.mark.parametrize("kind", HARD)
def test_what_could_be_ecg_is_read(tmp_path, kind):
    assert described(open_bytes(tmp_path, saved(np.save, HARD[kind]), "r.npy", fs=250)) == [("channel 1", 250, N)]


def test_an_idle_pin_is_left_out_but_a_flat_lead_is_not(tmp_path):
    source = open_csv(tmp_path, lines("", "1,0,{}", ECG), fs=250)
    assert (described(source), "channel 2 looks like a digital pin" in notes(source)) == ([("channel 3", 250, N)], True)
    assert len(open_bytes(tmp_path, WRITERS["r.edf"](ECG, ECG * 0)).recording.leads) == 2


def test_an_unknown_name_needs_beats_and_the_name_of_another_signal_is_believed(tmp_path):
    content = lines("part,yV,EMG,angle\n", "0,{0},{0},{1}", ECG, HARD["noise"])
    source = open_csv(tmp_path, content, fs=250)
    assert (described(source), "taken for it: yV" in notes(source)) == ([("yV", 250, N)], True)
    with pytest.raises(RecordingError, match="supply the rate"):
        open_csv(tmp_path, content)
    with pytest.raises(NoEcgError, match="among part, PPG, EMG, angle"):
        open_csv(tmp_path, content.replace("yV", "PPG"), fs=250)


def test_intervals_beside_their_times_are_no_recording(tmp_path):
    intervals = OTHERS["intervals between beats"][:3000] / 1000
    with pytest.raises(NoEcgError, match="intervals"):
        open_csv(tmp_path, lines("", "{:.3f} {:.3f}", intervals.cumsum(), intervals))


def test_no_guess_is_left_to_doubt_in_what_is_too_short_to_grade(tmp_path):
    assert open_csv(tmp_path, lines("", "{}", ECG[:800]), fs=250).recording.guessed.leads == ()


def open_unnamed(folder, counts, fs):
    return open_bytes(folder, saved(np.save, counts), "r.npy", fs=float(fs))


def test_real_fibrillation_and_noise_are_read_under_neutral_names(tmp_path, data):
    paths = [*data.glob("vfdb/*.hea"), *data.glob("nstdb/*.hea")]
    assert len(paths) > 15
    for source in (open_recording(str(path), ReadOptions(("1",))) for path in paths):
        for start_s in range(0, 1700, 240):
            open_unnamed(tmp_path, source.read(start_s, start_s + 60)[0].counts, source.recording.leads[0].fs)


@pytest.mark.parametrize("name", ["ABP", "Pleth"])
@pytest.mark.parametrize("fs", [125, 250])
def test_a_real_pulse_is_skipped_at_the_right_rate_and_a_wrong_one(tmp_path, data, name, fs):
    source = open_recording(str(data / "formats/wfdb/mixedsignals.hea"), ReadOptions((name,)))
    with pytest.raises(NoEcgError, match="pulse wave"):
        open_unnamed(tmp_path, source.read(10, 230)[0].counts, fs)
