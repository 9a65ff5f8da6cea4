import numpy as np
import pytest

import holterqc
from holterqc.grading.block import DEFAULT_LOG_ODDS
from holterqc.grading.site_model.model import load_segment_model
from holterqc.summarising.verdict import VerdictModel
from holterqc_flows.demo.simulate import Simulation
from support.releases import FOLDERS, recorded_by

SIGNAL = Simulation(120, 128).signal()


def each_of(*sorts):
    """The path of each such model, and what its release recorded of it."""
    return pytest.mark.parametrize(
        ("path", "then"),
        [
            pytest.param(str(folder / name), then, id=f"{release}-{name}")
            for release, folder in FOLDERS.items()
            for sort in sorts
            for name, then in recorded_by(release).get(sort, {}).items()
        ],
    )


@each_of("segment_models")
def test_a_segment_model_gives_the_scores_that_it_gave(path, then):
    model = load_segment_model(path)
    features = np.array([then["indices"][name] for name in model.features], float).T
    assert model.score(features).tolist() == pytest.approx(then["p_unusable"], rel=1e-5)


@each_of("recalibrations")
def test_a_recalibration_gives_the_scores_that_it_gave(path, then):
    scores = load_segment_model(path).p_unusable(None, {DEFAULT_LOG_ODDS: np.array(then["log_odds"])})
    assert scores.tolist() == pytest.approx(then["p_unusable"], rel=1e-5)


@each_of("recalibrations")
def test_a_recalibration_asks_to_be_fitted_again_only_under_another_default_model(path, then):
    default_has_changed = holterqc.assess(SIGNAL, 128).attrs["segment_model"] != then["default_model"]
    notes = holterqc.assess(SIGNAL, 128, segment_model=path).attrs["notes"]
    assert ("fit it again" in str(notes)) == default_has_changed


@each_of("verdict_models")
def test_a_verdict_model_gives_the_scores_that_it_gave(path, then):
    model = VerdictModel.load(path)
    assert [*map(model.p_noisy_from, then["features"])] == pytest.approx(then["p_noisy"], rel=1e-5)
    if "thresholds" in then:
        assert model.thresholds == then["thresholds"]


@each_of("segment_models", "recalibrations", "verdict_models")
def test_assess_runs_with_a_model_and_calls_it_what_it_was_called(path, then):
    setting = "verdict_model" if "p_noisy" in then else "segment_model"
    quality = holterqc.assess(SIGNAL, 128, **{setting: path})
    assert quality.attrs[setting].startswith(then.get("identity", "ward@"))
    assert 0 <= quality.attrs["p_noisy"] <= 1
