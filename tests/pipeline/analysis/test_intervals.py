import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import holterqc
from holterqc import Grade, HolterQCError, Reason
from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.grading.ectopic_runs import without_ectopic_runs
from holterqc_flows.demo.simulate import Event
from holterqc_storage.stores.quality_store import write_quality
from support.ecg import real, simulated


@pytest.fixture(scope="module")
def quality():
    return holterqc.assess(simulated(120), 250)


def steady(beat_s=None):
    beat_s = np.arange(0.5, 60) if beat_s is None else beat_s
    return xr.Dataset(
        {
            "beat_s": ("beat", beat_s),
            "beat_confidence": ("beat", np.ones(beat_s.size)),
            "beat_normal": ("beat", np.ones(beat_s.size, bool)),
            "episode_start_s": ("episode", np.empty(0)),
            "episode_duration_s": ("episode", np.empty(0)),
            "grade": (("segment", "lead"), np.zeros((6, 2), np.int8)),
            "reasons": (("segment", "lead"), np.zeros((6, 2), np.uint16)),
            "worn": ("segment", np.ones(6, bool)),
        }
    )


def left_out(quality):
    return holterqc.intervals(quality).query("excluded != ''")["excluded"].to_dict()


def test_a_beat_that_is_not_normal_excludes_the_intervals_on_both_sides():
    made = steady()
    made["beat_s"][10] -= 0.3
    made["beat_normal"][[10, 20, 30]] = False
    made["beat_confidence"][30] = 0.6
    assert left_out(made) == {9: "premature", 10: "premature", 19: "unusual", 20: "unusual"} | {
        29: "doubtful",
        30: "doubtful",
    }


@pytest.mark.parametrize(
    ("grade", "reason", "expected"),
    [(Grade.UNUSABLE, Reason.MOTION, "noise"), (Grade.ABSENT, Reason.FLAT, "gap"), (Grade.FAIR, Reason.GAP, "gap")],
)
def test_a_segment_excludes_the_intervals_that_touch_it_only_if_every_lead_is_spoilt(grade, reason, expected):
    made = steady()
    made["grade"][2], made["reasons"][2] = grade, int(reason)
    made["grade"][4, 0], made["reasons"][4, 0] = grade, int(reason)
    assert left_out(made) == dict.fromkeys(range(19, 30), expected)


def test_an_episode_and_an_interval_that_could_hide_a_beat_are_excluded():
    made = steady(np.delete(np.arange(0.5, 60), 40)).drop_dims("episode")
    made = made.assign(episode_start_s=("episode", [5.0]), episode_duration_s=("episode", [2.0]))
    assert left_out(made) == {4: "episode", 5: "episode", 6: "episode", 39: "unusual"}


@pytest.mark.parametrize("beats", [0, 1, 2])
def test_few_beats_give_a_table_with_the_same_columns(beats):
    table = holterqc.intervals(steady(np.arange(float(beats))))
    assert (list(table), len(table)) == (["start_s", "interval_s", "excluded"], max(beats - 1, 0))


def test_a_part_of_a_result_is_refused(quality):
    with pytest.raises(HolterQCError, match="only a part"):
        holterqc.intervals(quality.isel(segment=slice(3)))


def test_a_result_of_an_earlier_release_opens_and_says_why_it_has_no_intervals(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[2] / "releases/0.3.0/screened.zip") as archive:
        archive.extractall(tmp_path)
    earlier = holterqc.open_quality(min(tmp_path.rglob("quality.zarr")).parent)
    with pytest.raises(HolterQCError, match=r"no beat_normal.*screen the recording again"):
        holterqc.intervals(earlier)


def test_a_clean_sinus_rhythm_is_offered_and_a_tachycardia_is_not():
    result = holterqc.assess(simulated(180, events=(Event("tachycardia", 100, 130),)), 250)
    table = holterqc.intervals(result)
    assert (table.query("start_s < 90")["excluded"] == "").mean() > 0.97
    assert set(table.query("102 < start_s < 128")["excluded"]) == {"episode"}
    assert not result["beat_normal"][(result["beat_s"] > 102) & (result["beat_s"] < 128)].any()


def test_hardly_any_interval_of_atrial_fibrillation_is_offered(data):
    quality = holterqc.assess(real(data, "mitdb/203").signal[:1, : 180 * 360], 360)
    assert (holterqc.intervals(quality).excluded == "").mean() < 0.1


def test_a_fast_run_is_followed_only_from_an_abrupt_beat_that_is_not_normal():
    normal = np.arange(320) != 10
    abrupt = without_ectopic_runs(np.cumsum(np.repeat([0.8, 0.4, 0.8], [10, 300, 10])), normal)
    assert np.flatnonzero(~abrupt).tolist() == list(range(10, 310))
    assert np.array_equal(without_ectopic_runs(np.cumsum(np.linspace(0.8, 0.4, 320)), normal), normal)


@pytest.mark.parametrize("leads", [slice(None), slice(1)])
def test_ectopic_beats_of_a_real_record_are_not_normal_whatever_the_block_size(data, leads):
    record = real(data, "mitdb/208")
    source = ArraySource.checked(record.signal[leads, : 600 * 360], record.fs, None, "mV")
    whole, in_blocks = (assess_source(source, Options(), block_s) for block_s in (3600, 120))
    xr.testing.assert_identical(whole["beat_normal"], in_blocks["beat_normal"])
    symbols = record.beat_symbols[np.searchsorted((record.beats[1:] + record.beats[:-1]) / 720, whole["beat_s"])]
    assert whole["beat_normal"][symbols == "V"].mean() < 0.01
    assert whole["beat_normal"][symbols == "N"].mean() > 0.9
    assert whole["beat_confidence"][whole["beat_normal"]].min() >= 0.9


def test_a_recordings_folder_opens_and_another_folder_is_explained(quality, tmp_path):
    write_quality(str(tmp_path / "one/quality.zarr"), quality)
    xr.testing.assert_equal(holterqc.open_quality(tmp_path / "one"), quality)
    with pytest.raises(HolterQCError, match=r"holds no quality\.zarr"):
        holterqc.open_quality(tmp_path)


def test_the_copy_for_netcdf_is_read_back_with_its_values(quality, tmp_path):
    holterqc.for_netcdf(quality).to_netcdf(tmp_path / "quality.nc")
    back = xr.load_dataset(tmp_path / "quality.nc", decode_timedelta=False)
    for name in (name for name in quality.variables if quality[name].size):
        np.testing.assert_array_equal(back[name], quality[name])
    assert json.loads(back.attrs["verdict_thresholds"]) == quality.attrs["verdict_thresholds"]
    assert isinstance(quality.attrs["verdict_thresholds"], dict)
