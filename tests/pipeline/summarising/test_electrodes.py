"""Every swap here is simulated, and the long recordings are one ECG repeated."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from holterqc import assess
from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.summarising.electrodes.median_beats import MEDIAN_BEAT
from holterqc.summarising.electrodes.model import shipped_swap_model
from holterqc.summarising.electrodes.stretches import find_swaps
from holterqc.summarising.electrodes.swaps import HOOKUPS, LEADS, MATRICES
from holterqc_model_building.datasets import Record
from holterqc_model_building.examples.swaps import swapped
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.stores.quality_store import open_quality, write_quality
from support.ecg import simulated

FS = 250
INDEPENDENT = [TWELVE_LEADS.index(name) for name in LEADS]


def ecg(cables="", seconds=10):
    record = Record("simulated", "simulated", simulated(seconds, FS, TWELVE_LEADS), FS, list(TWELVE_LEADS), "mV")
    return swapped(record, cables or "RA-RA").signal


def twelve(signal):
    return assess(signal, FS, leads=TWELVE_LEADS)


@pytest.mark.parametrize("cables", HOOKUPS[1:])
def test_the_matrices_agree_with_the_electrodes_potentials(cables):
    np.testing.assert_allclose(
        MATRICES[HOOKUPS.index(cables)] @ ecg()[INDEPENDENT], ecg(cables)[INDEPENDENT], atol=1e-9
    )


def test_a_right_hookup_is_checked_and_stores_no_more_arrays():
    quality = twelve(ecg())
    assert (quality.attrs["electrode_swap"], quality.attrs["swap_checked_s"], quality.attrs["notes"]) == ("", 10, [])
    assert "swap" not in quality.dims


def test_eight_leads_in_any_order_and_spelling_are_enough():
    names = [f"ECG {name.lower()}" for name in LEADS]
    assert assess(ecg("LA-RA")[INDEPENDENT][::-1], FS, leads=names[::-1]).attrs["electrode_swap"] == "LA-RA"


def test_it_says_when_it_did_not_check():
    noisy = ecg("LA-RA")
    noisy[8] = np.random.default_rng(0).normal(0, 0.5, noisy.shape[1])
    unnamed, copied = assess(ecg("LA-RA"), FS), twelve(ecg()[[*range(11), 6]])
    for quality, why in ((unnamed, "needs leads named"), (twelve(noisy), "too few beats"), (copied, "too few beats")):
        assert (quality.attrs["electrode_swap"], quality.attrs["swap_checked_s"]) == ("", 0)
        assert why in quality.attrs["notes"][-1]
    holter = assess(simulated(10), FS).attrs
    assert (holter["electrode_swap"], holter["swap_checked_s"], holter["notes"]) == ("", 0, [])


@pytest.mark.parametrize("cables", ["LA-RA", "RA-RL", "LA-RL"])
def test_naming_a_swap_changes_no_grade_and_no_verdict(cables):
    named, unnamed = twelve(ecg(cables)), assess(ecg(cables), FS)
    assert named.attrs["electrode_swap"] == ("neutral" if "RL" in cables else cables)
    assert named.attrs["p_noisy"] == unnamed.attrs["p_noisy"]
    for name in unnamed.data_vars:
        np.testing.assert_array_equal(named[name], unnamed[name])


def test_a_lead_that_the_neutral_cable_flattens_is_not_dead():
    assert assess(ecg("RA-RL"), FS).attrs["dead_leads"] == ["ECG2"]
    attrs = twelve(ecg("RA-RL")).attrs
    assert attrs["dead_leads"] == []
    assert "no signal" not in attrs["verdict_reason"]


@pytest.mark.parametrize("leads", [INDEPENDENT, range(12)])
def test_a_flat_lead_that_nothing_mirrors_is_dead(leads):
    signal = ecg()
    signal[1] = 0
    attrs = assess(signal[leads], FS, leads=[TWELVE_LEADS[k] for k in leads]).attrs
    assert (attrs["electrode_swap"], attrs["dead_leads"]) == ("", ["II"])


def test_channels_with_the_same_samples_get_a_note_unless_they_are_flat_or_differ_once():
    def notes(*leads):
        source = ArraySource.checked(np.stack(leads), FS, ["a", "b", "c"][: len(leads)])
        return assess_source(source, Options(), block_s=60).attrs["notes"]

    one, two = simulated(250)
    assert notes(one, two, one) == ["a and c have the same samples, so they are not separate leads."]
    assert notes(one, 0 * one, 0 * one) == notes(one, np.append(one[:-1], 1)) == []


def test_a_holter_says_when_each_swap_begins_and_ends_whatever_the_blocks(tmp_path):
    parts = [ecg(cables, 60 * minutes) for cables, minutes in (("", 3), ("LA-RA", 4), ("", 3), ("RA-RL", 3))]
    source = ArraySource.checked(np.hstack(parts)[INDEPENDENT] + 1e-3 * simulated(780, FS, ["x"]), FS, LEADS)
    quality = assess_source(source, Options())
    assert quality.attrs["electrode_swap"] == "LA-RA"
    found = [quality[name].values.tolist() for name in ("swap_cables", "swap_start_s", "swap_stop_s")]
    assert found == [["LA-RA", "neutral"], [180, 600], [420, 780]]
    xr.testing.assert_identical(quality, assess_source(source, Options(), block_s=300))
    write_quality(str(tmp_path / "quality.zarr"), quality)
    xr.testing.assert_equal(quality, open_quality(str(tmp_path / "quality.zarr")))


def test_hours_that_resemble_a_swap_are_named_only_if_the_beat_changed_as_by_that_swap():
    rng, hookup, hours = np.random.default_rng(0), HOOKUPS.index("LA-LL"), slice(600, 900)
    minutes = np.zeros(2000, MEDIAN_BEAT)
    minutes["start_s"], minutes["log_odds"][:, 1:] = 60 * np.arange(2000), -10
    minutes["beat"] = beat = rng.normal(size=MEDIAN_BEAT["beat"].shape)
    minutes["log_odds"][hours, hookup] = 20

    def found(changed):
        minutes["beat"][hours] = changed
        return [swap[:3] for swap in find_swaps(minutes, shipped_swap_model().lines, 120_000)]

    assert found(beat + rng.normal(0, 0.5, beat.shape)) == []
    assert found(MATRICES[hookup] @ beat + rng.normal(0, 0.2, beat.shape)) == [("LA-LL", 36_000, 54_000)]


def test_results_are_out_of_date_when_the_model_changes():
    model = shipped_swap_model()
    assert Options(swap_model=replace(model, lines=model.lines + 1)).identity != Options().identity
