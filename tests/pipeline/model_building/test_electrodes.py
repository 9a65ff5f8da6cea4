import json

import numpy as np
import pytest

from holterqc.analysis.options import Options
from holterqc.summarising.electrodes.model import SwapModel, shipped_swap_model
from holterqc.summarising.electrodes.swaps import CHEST_SWAPS
from holterqc_model_building.assessing import assess_record
from holterqc_model_building.examples.swaps import swapped
from holterqc_model_building.public_data import PublicData


@pytest.mark.parametrize(
    ("swaps", "floor"), [(("",), 0.95), (("LA-RA", "RA-LL"), 0.93), (("LA-LL",), 0.6), (CHEST_SWAPS, 0.75)]
)
def test_floors_on_records_that_the_model_was_trained_on(public, swaps, floor):
    right = []
    for number, record in enumerate(public.resting[::27]):
        swap = swaps[number % len(swaps)]
        quality = assess_record(swapped(record, swap) if swap else record, Options())
        right.append(quality.attrs["electrode_swap"] == swap)
    assert np.mean(right) >= floor


def test_only_training_sets_made_the_shipped_model():
    records = json.loads(shipped_swap_model().made_from)["records"]
    assert {name.partition("/")[0] for name in records} == {"cinc2011", "ludb", "ptbxl100"}


def test_a_brief_build_names_swapped_arms_on_an_unseen_record(public, tmp_path):
    pytest.importorskip("torch")
    from holterqc_model_building.electrodes import Settings, collect_beats, fit_swap_model

    few = PublicData(public.folder)
    vars(few).update(resting=public.resting[100:145], twelve_lead=[])
    fit_swap_model(collect_beats(few, Options().grading_model), Settings(steps=100, variants=1)).save(tmp_path)
    options, unseen = Options(swap_model=SwapModel.load(tmp_path)), public.resting[200]
    named = [assess_record(record, options).attrs["electrode_swap"] for record in (unseen, swapped(unseen, "LA-RA"))]
    assert named == ["", "LA-RA"]
