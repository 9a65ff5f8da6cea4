import numpy as np
import pytest

import holterqc
from holterqc.grading.site_model.model import load_segment_model
from holterqc.summarising.verdict import VerdictModel
from holterqc_flows.demo.simulate import Simulation
from support.releases import RELEASE

SEGMENT_MODEL, VERDICT_MODEL = str(RELEASE / "segment-model.skops"), str(RELEASE / "verdict-model.json")


def test_the_segment_model_gives_the_scores_that_it_gave(recorded):
    then, model = recorded["segment_model"], load_segment_model(SEGMENT_MODEL)
    features = np.array([then["indices"][name] for name in model.features]).T
    assert model.score(features).tolist() == pytest.approx(then["p_unusable"], rel=1e-5)


def test_the_verdict_model_gives_the_scores_that_it_gave(recorded):
    then, model = recorded["verdict_model"], VerdictModel.load(VERDICT_MODEL)
    assert [*map(model.p_noisy_from, then["features"])] == pytest.approx(then["p_noisy"], rel=1e-5)


def test_assess_runs_with_both():
    signal = Simulation(120, 128).signal()
    quality = holterqc.assess(signal, 128, segment_model=SEGMENT_MODEL, verdict_model=VERDICT_MODEL)
    assert quality.attrs["segment_model"].startswith("ward@")
    assert quality.attrs["verdict_model"].startswith("ward@")
    assert 0 <= quality.attrs["p_noisy"] <= 1
