from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import holterqc
from holterqc.analysis import whole_recording
from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.summarising.doubts import Doubts
from holterqc_storage.readers import ReadOptions, open_recording
from holterqc_storage.recording import Guesses
from support.ecg import real, simulated
from support.recordings import store


def doubt(quality):
    return " ".join(note for note in quality.notes if "in doubt" in note)


def with_guesses(source, *leads):
    return replace(source, recording=replace(source.recording, guessed=Guesses(leads=leads)))


@pytest.mark.parametrize("factor", [0.25, 0.5, 2, 4, 8])
def test_a_wrong_rate_is_doubted_and_never_clean_and_changes_no_grade_or_mark(monkeypatch, factor):
    signal = simulated(60, fs=400, heart_rate=60)
    quality = holterqc.assess(signal, 400 * factor)
    # Of two rates that would do, the nearer is named.
    assert any(f"Near {fs} Hz it is an ordinary ECG" in doubt(quality) for fs in (400, max(400, 200 * factor)))
    assert (quality.verdict, quality.p_noisy >= 0.5, "in doubt" in quality.verdict_reason) == ("noisy", True, True)
    monkeypatch.setattr(whole_recording, "find_doubts", lambda *_: Doubts())
    xr.testing.assert_equal(quality, holterqc.assess(signal, 400 * factor))


@pytest.mark.parametrize("heart_rate", [30, 40, 70, 130, 180])
def test_a_slow_or_fast_heart_is_not_doubted(heart_rate):
    assert doubt(holterqc.assess(simulated(60, heart_rate=heart_rate), 250)) == ""


def test_real_slow_and_fast_rhythms_are_hardly_ever_doubted_and_a_wrong_rate_is(data):
    alarms = sorted(data.glob("cinc2015/[bt]*.hea"))[::4]
    assert len(alarms) > 20
    assert sum(bool(doubt(holterqc.assess_file(path))) for path in alarms) <= 1
    signals = [holterqc.open_signal(path)[:, :21_600].values for path in sorted(data.glob("mitdb/1*.hea"))]
    caught = {fs: sum(bool(doubt(holterqc.assess(signal, fs))) for signal in signals) for fs in (90, 180, 360, 720)}
    assert (caught[360], min(caught[180], caught[720]) >= 3, caught[90] >= 8) == (0, True, True), caught


def test_a_guessed_channel_without_ecg_is_named():
    signal = simulated(60)
    signal[1] = np.random.default_rng(0).normal(size=signal.shape[1])
    source = ArraySource.checked(signal, 250, ["a", "b"])
    assert doubt(whole_recording.assess_source(source, Options())) == ""
    assert "no ECG is recognised in b." in doubt(
        whole_recording.assess_source(with_guesses(source, "a", "b"), Options())
    )


def test_real_blood_pressure_that_was_taken_for_ecg_is_not_clean(data):
    source = open_recording(str(data / "formats/wfdb/03700181.hea"), ReadOptions(leads=("ABP",)))
    quality = whole_recording.assess_source(with_guesses(source, "ABP"), Options())
    assert ("recognised in ABP" in doubt(quality), quality.verdict) == (True, "noisy")


def test_a_stored_signal_remembers_what_was_guessed(tmp_path):
    store(tmp_path / "signal.zarr", with_guesses(ArraySource.checked(np.zeros(5000), 250), "ECG"))
    assert "recognised in ECG" in doubt(holterqc.assess_file(tmp_path / "signal.zarr"))


def test_consecutive_pieces_as_leads_are_doubted_and_no_grade_or_episode_changes(monkeypatch):
    pieces = simulated(80)[0].reshape(4, -1)
    quality = holterqc.assess(pieces, 250)
    assert ("do not share their beats" in doubt(quality), quality.verdict) == (True, "noisy")
    monkeypatch.setattr(whole_recording, "find_doubts", lambda *_: Doubts())
    xr.testing.assert_equal(quality, holterqc.assess(pieces, 250))


def test_real_leads_in_noise_share_their_beats(data):
    noisy = [holterqc.assess_file(path) for path in sorted(data.glob("cinc2011/**/*.hea"))[::20]]
    assert sum(bool(quality.lead_agreement.median() < 0.85) for quality in noisy) >= 2
    assert not any("share their beats" in doubt(quality) for quality in noisy)


def test_guessed_chest_vibration_gets_no_episode_without_a_doubt():
    since_beat = np.arange(6000) / 100 % 0.85
    ringing = np.exp(-since_beat / 0.45) * np.sin(2 * np.pi * 4 * since_beat)
    source = ArraySource.checked(ringing + np.random.default_rng(0).normal(0, 0.03, 6000), 100, ["a"])
    quality = whole_recording.assess_source(with_guesses(source, "a"), Options())
    assert (quality.episode_start_s.size > 0, "recognised in a" in doubt(quality)) == (True, True)


def test_a_real_run_among_ordinary_beats_raises_no_doubt_about_a_guessed_channel(data):
    source = open_recording(str(data / "cinc2015/v254s.hea"))
    quality = whole_recording.assess_source(with_guesses(source, *(x.name for x in source.recording.leads)), Options())
    assert (quality.episode_start_s.size > 0, doubt(quality)) == (True, "")


@pytest.mark.parametrize(("name", "is_doubted"), [("mitdb/201", False), ("cudb/cu11", True)])
def test_fibrillation_of_either_chamber_on_a_guessed_channel_is_not_called_no_ecg(data, name, is_doubted):
    record = real(data, name)
    source = ArraySource.checked(record.signal[:1, : 500 * record.fs], record.fs, ["a"], None)
    quality = whole_recording.assess_source(with_guesses(source, "a"), Options())
    assert (quality.episode_start_s.size > 0, "recognised in a" in doubt(quality)) == (True, is_doubted)
    assert "taken for ECG" not in quality.verdict_reason
