import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from holterqc import HolterQCError, assess
from holterqc.summarising.verdict import VerdictModel, shipped_verdict_model
from holterqc.summarising.verdict_features import DEFAULT_FEATURES, MINUTE_THRESHOLDS, PUBLISHED_FEATURES
from holterqc.variables import Grade
from holterqc_flows.demo.simulate import Event
from holterqc_model_building.datasets import noise_record
from support.ecg import real, simulated
from support.scripted import HOUR, Script

PUBLISHED = VerdictModel(
    "test", "published", MINUTE_THRESHOLDS, [[0.1, 0.2, 0.3], [0.3, 0.9, 0.8]], [[0.1, 0.2, 0.4], [0.2, 0.3, 0.3]]
)
shares = st.lists(st.floats(0, 1), min_size=4, max_size=4)


def p_noisy(model, values):
    names = DEFAULT_FEATURES if model.features == "default" else PUBLISHED_FEATURES
    return model.p_noisy_from(dict(zip(names, values, strict=False), analysable_s=1))


def test_between_the_classes_it_is_the_diagonal_quadratic_bayes_model():
    x = [0.2, 0.5, 0.5]
    clean, noisy = norm.pdf(x, PUBLISHED.means, PUBLISHED.deviations).prod(axis=1)
    assert p_noisy(PUBLISHED, x) == pytest.approx(noisy / (clean + noisy))


@settings(derandomize=True, database=None, deadline=None)
@given(shares, shares)
def test_no_feature_lowers_p_noisy_as_it_grows(values, more):
    for model in (PUBLISHED, shipped_verdict_model()):
        assert p_noisy(model, 2 * np.add(values, more)) >= p_noisy(model, 2 * np.array(values)) - 1e-12


def test_the_grades_outweigh_the_other_features():
    model = shipped_verdict_model()
    assert p_noisy(model, [0, 0, 0, 0.5]) > 0.5 > p_noisy(model, [0, 1, 0, 0.2])
    assert p_noisy(model, [1e-4, 0, 0, 0]) < 0.01


@pytest.mark.parametrize("name", ["em", "ma"])
def test_more_real_noise_never_lowers_p_noisy(data, name):
    signal, noise = real(data, "mitdb/117").signal, noise_record(data, name).signal
    minute = np.arange(signal.shape[1]) / 360 / 60
    louder = [assess(signal + level * noise, 360).attrs["p_noisy"] for level in (0, 0.1, 0.3, 1, 3, 10)]
    longer = [assess(signal + 2 * noise * (minute % 10 < on), 360).attrs["p_noisy"] for on in (0, 0.3, 1, 3, 6, 10)]
    for series in (louder, longer):
        assert series[0] < 0.5 < series[-1]
        assert np.diff(series).min() > -1e-6


def test_the_verdict_does_not_depend_on_length():
    signal = simulated(600, 128, events=(Event("motion", 200, 250, 0.8),))
    short, long = assess(signal, 128).attrs, assess(np.tile(signal, 13), 128).attrs
    assert 0 < short["p_noisy"] < 1
    assert long["p_noisy"] == pytest.approx(short["p_noisy"], abs=0.02)
    assert long["verdict_reason"] == short["verdict_reason"]


def test_unreadable_time_weighs_far_more_than_fair_time():
    def verdict(grade, seconds):
        return Script(HOUR).spoil(600, 600 + seconds, grade).quality(verdict=None).attrs["verdict"]

    assert [verdict(Grade.FAIR, seconds) for seconds in (900, 1800)] == ["clean", "noisy"]
    assert [verdict(Grade.UNUSABLE, seconds) for seconds in (70, 360)] == ["clean", "noisy"]


@pytest.mark.parametrize("dead", [3, 10])
@pytest.mark.parametrize("muscle_mv", [0, 0.6])
def test_dead_leads_change_no_verdict(muscle_mv, dead):
    signal = simulated(120, events=(Event("muscle", 0, 120, muscle_mv, leads=("ECG2",)),))
    alone, padded = (assess(x, 250).attrs for x in (signal, np.vstack([signal, np.zeros((dead, signal.shape[1]))])))
    assert alone["verdict"] == ("noisy" if muscle_mv else "clean")
    assert [padded[name] for name in ("p_noisy", "f2", "f3")] == [alone[name] for name in ("p_noisy", "f2", "f3")]


def test_the_sentence_names_the_lead_the_time_and_the_cause():
    attrs = assess(simulated(300, events=(Event("muscle", 0, 150, 0.2, leads=("ECG2",)),)), 250).attrs
    assert (attrs["verdict"], attrs["best_lead"], attrs["main_cause"]) == ("noisy", "ECG1", "muscle_noise")
    assert attrs["verdict_reason"].startswith("Lead ECG2 is noisy for 50% of the wear time, mostly from muscle noise")


def test_f1_to_f3_are_as_published(data):
    record = real(data, "mitdb/203")
    x = record.signal[:, : 30 * 60 * 360].reshape(2, 30, -1)
    amplitude = np.abs(x).mean(axis=2) / np.median(np.abs(x).reshape(2, 30, 30, -1).max(axis=3), axis=2)
    sevens = np.lib.stride_tricks.sliding_window_view(x, 7, axis=2)
    peaks = (sevens[..., 3] > np.maximum(sevens[..., :3].max(axis=3), sevens[..., 4:].max(axis=3))).sum(axis=2)
    quality = assess(record.signal, 360, adc_limits=(-1.0, 1.5))
    assert quality.attrs["f1"] == pytest.approx(2 * np.isin(x, [-1, 1.5]).mean())
    assert quality.attrs["f2"] == pytest.approx(2 * (amplitude > 0.2).mean())
    assert quality.attrs["f3"] == pytest.approx(2 * (peaks > 2000).mean())
    np.testing.assert_array_equal(quality["peak_count"].T, peaks)


def test_a_saved_model_is_used_and_recorded(tmp_path):
    model = replace(PUBLISHED, name="ward")
    model.save(tmp_path / "model.json")
    assert VerdictModel.load(tmp_path / "model.json") == model
    assert assess(simulated(60), 250, verdict_model=tmp_path / "model.json").attrs["verdict_model"] == model.identity


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 3}, "later release"), ({"deviations": [[0] * 3] * 2}, "damaged"), ({"means": "x"}, "damaged")],
)
def test_a_bad_model_file_is_refused(tmp_path, change, cause):
    path = tmp_path / "model.json"
    PUBLISHED.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(HolterQCError, match=f"model.json.*{cause}"):
        VerdictModel.load(path)
