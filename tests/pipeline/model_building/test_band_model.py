"""The building of the model that estimates a lead's band."""

import json

import numpy as np
import pytest

from holterqc.analysis.options import Options
from holterqc.bandwidth.model import BandModel, shipped_model
from holterqc_model_building.public_data import PublicData
from support.ecg import real


def test_only_training_sets_made_the_shipped_model():
    sets = {subject.partition("/")[0] for subject in json.loads(shipped_model().provenance)["subjects"]}
    assert sets == {
        *("afpdb", "aftdb", "cinc2011", "cinc2017", "cudb", "ludb", "mitdb", "ptbxl100", "qtdb", "svdb", "vfdb")
    }


def test_a_brief_build_follows_the_edges_of_an_unseen_subject(data, tmp_path):
    pytest.importorskip("torch")
    from holterqc_model_building.band.fitting import Settings, build_band_model, collect_examples

    def only(*names):
        few = PublicData(data)
        others = ("unmarked_holter", "clean_excerpts", "ventricular", "fibrillating", "resting", "twelve_lead")
        vars(few).update(dict.fromkeys((*others, "handheld"), ()), holter=[real(data, name) for name in names])
        return few

    grader, settings = Options().grading_model, Settings(steps=150, long_examples=40, folds=2)
    build_band_model(only("mitdb/109", "mitdb/208", "mitdb/203", "mitdb/207"), grader, settings).save(tmp_path)
    unseen = collect_examples(only("mitdb/100"), grader, settings)
    estimates = BandModel.load(tmp_path).estimate(unseen.features)
    assert min(np.corrcoef(np.log([estimates[:, k], unseen.edges_hz[:, k]]))[0, 1] for k in (0, 1)) > 0.6
