import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import holterqc
from holterqc.analysis.array_source import ArraySource
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.variables import Grade, Reason
from holterqc_flows.demo.simulate import Event
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.readers import open_recording
from support.ecg import has, real, simulated

EVENTS = (
    Event("motion", 50, 75, 1.0),
    Event("pause", 115, 140),
    Event("flat", 170, 260),
    Event("muscle", 280, 300),
    Event("tachycardia", 298.5, 305),
    Event("tachycardia", 340, 385),
)


def test_a_clean_ecg_is_good_and_fully_described():
    quality = holterqc.assess(simulated(125, heart_rate=72), 250, leads=["ECG ii", "v5"])
    assert dict(quality.sizes) == {
        "segment": 13,
        "minute": 2,
        "lead": 2,
        "beat": pytest.approx(150, rel=0.1),
        "episode": 0,
        "event": 0,
    }
    assert quality["lead"].values.tolist() == ["II", "V5"]
    assert (quality["grade"] == Grade.GOOD).all()
    assert quality["acceptable"].all()
    assert not quality["review"].any()
    assert not quality["reasons"].any()
    assert quality.attrs["verdict"] == "clean"
    assert quality.attrs["duration_s"] == quality.attrs["wear_s"] == quality.attrs["analysable_s"] == 125
    assert float(quality["heart_rate"][:12].mean()) == pytest.approx(72, rel=0.1)
    assert float(quality["lead_agreement"].mean()) > 0.95
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in quality.data_vars.values())


def test_indices_move_the_right_way_with_noise():
    clean = holterqc.assess(simulated(30), 250).drop_dims(["episode", "minute"]).mean()
    events = (Event("muscle", 0, 30, 0.4), Event("wander", 0, 30, 1.0), Event("mains", 0, 30, 0.3))
    noisy = holterqc.assess(simulated(30, events=events), 250).drop_dims(["episode", "minute"]).mean()
    for name in ("kurtosis", "snr", "template_correlation", "detector_agreement", "lead_agreement"):
        assert noisy[name] < clean[name], name
    for name in ("noise", "baseline_power_ratio", "high_frequency_power_ratio", "mains_power_ratio"):
        assert noisy[name] > clean[name], name


@pytest.mark.parametrize("fs", [250, 249.89])
def test_results_do_not_depend_on_the_block(fs):
    signal = simulated(423, events=EVENTS)
    signal[0, 89_000:91_000] = np.nan
    source = ArraySource.checked(signal, fs)
    whole = assess_source(source, Options())
    assert whole.sizes["episode"] >= 3
    for block_s in (60, 120, 420):
        xr.testing.assert_identical(assess_source(source, Options(), block_s), whole)


@pytest.mark.parametrize("name", ["mitdb/203", "mitdb/207", "mitdb/232", "vfdb/419", "cudb/cu05"])
def test_real_arrhythmia_gives_the_same_results_in_any_block(data, name):
    record = real(data, name)
    source = ArraySource.checked(record.signal, record.fs)
    whole = assess_source(source, Options())
    assert whole["review"].any()
    xr.testing.assert_identical(assess_source(source, Options(), 60), whole)


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_gap_or_flat_stretch_changes_no_grade_elsewhere(filler):
    signal = simulated(300, events=(Event("muscle", 0, 300, 0.07),))
    before = holterqc.assess(signal, 250)
    signal[:, 100 * 250 : 200 * 250] = filler
    after, outside = holterqc.assess(signal, 250), np.r_[0:10, 20:30]
    assert (after["grade"][10:20] == Grade.ABSENT).all()
    assert (after["noise"][10:20] == 1).all()
    assert has(after, Reason.FLAT if filler == 0 else Reason.GAP)[10:20].all()
    np.testing.assert_array_equal(after["grade"][outside], before["grade"][outside])
    assert not ((after["beat_s"] > 100) & (after["beat_s"] < 200)).any()


@pytest.mark.parametrize("samples", [2501, 3000, 4400])
def test_a_tail_counts_for_its_true_length(samples):
    quality = holterqc.assess(simulated(20)[0, :samples], 250)
    assert quality["duration_s"].values.tolist() == pytest.approx([10, samples / 250 - 10])
    assert quality.attrs["analysable_s"] == pytest.approx(samples / 250)
    assert not quality["review"].any()


def test_a_recording_too_short_to_grade_says_so():
    quality = holterqc.assess(simulated(10)[0, :500], 250)
    assert quality.attrs["verdict"] == "noisy"
    assert "too short" in quality.attrs["notes"][0]


@pytest.mark.parametrize(("unit", "factor"), [("uV", 1e3), ("V", 1e-3), (None, 1e-9), (None, 1e9)])
def test_units_do_not_change_grades(unit, factor):
    signal = simulated(120, events=EVENTS[:1])
    np.testing.assert_array_equal(
        holterqc.assess(signal * factor, 250, unit=unit)["grade"], holterqc.assess(signal, 250)["grade"]
    )


def test_one_dead_lead_of_twelve_is_named_and_costs_no_time():
    signal = simulated(120, leads=TWELVE_LEADS)
    assert holterqc.assess(signal, 250, leads=TWELVE_LEADS)["acceptable"].all()
    signal[8] = 0
    attrs = holterqc.assess(signal, 250, leads=TWELVE_LEADS).attrs
    assert attrs["dead_leads"] == ["V3"]
    assert "V3" in attrs["verdict_reason"]
    assert (attrs["analysable_s"], attrs["verdict"]) == (120, "clean")


def test_saturation_counts_declared_limits_or_else_seen_ones():
    signal = np.clip(simulated(60)[0] + 2 * np.sin(np.arange(15000) / 200), -1.5, 3)
    share = np.isin(signal, [-1.5, 3]).mean()
    assert holterqc.assess(signal, 250, adc_limits=(-1.5, 3)).attrs["f1"] == pytest.approx(2 * share)
    assert holterqc.assess(signal, 250, adc_limits=(-5, 5)).attrs["f1"] == 0
    assert holterqc.assess(signal, 250).attrs["f1"] == pytest.approx(2 * share, rel=0.1)


def test_masked_samples_are_missing_and_the_signal_is_left_alone():
    signal = np.ma.masked_array(simulated(20)[0], np.arange(5000) >= 2500)
    before = signal.data.copy()
    assert holterqc.assess(signal, 250)["grade"].values.ravel().tolist() == [Grade.GOOD, Grade.ABSENT]
    np.testing.assert_array_equal(signal.data, before)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"signal": np.zeros((5000, 2))}, "transpose"),
        ({"signal": []}, "empty"),
        ({"signal": np.zeros((2, 2, 2))}, "shape"),
        ({"signal": ["a"]}, "real numbers"),
        ({"fs": 0}, "fs must be"),
        ({"fs": float("nan")}, "fs must be"),
        ({"unit": "mv"}, "unit must be"),
        ({"leads": ["I", "II"]}, "2 names"),
        ({"methods": ["eigne"]}, "eigen"),
        ({"verdict_model": "nowhere.json"}, "nowhere.json"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(holterqc.HolterQCError, match=cause) as raised:
        holterqc.assess(**{"signal": np.zeros(5000), "fs": 250, **arguments})
    assert isinstance(raised.value, ValueError)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    fs=st.floats(50, 1100),
    seconds=st.floats(0.05, 75),
    leads=st.sampled_from([1, 2, 12]),
    scale=st.sampled_from([0, 1e-30, 1e-3, 1, 1e14, 1e300]),
    hole=st.sampled_from([np.nan, np.inf, 0, 1e9]),
    share=st.sampled_from([0, 0.001, 0.5, 0.999]),
)
def test_any_signal_gets_a_complete_answer(fs, seconds, leads, scale, hole, share):
    rng = np.random.default_rng(0)
    signal = scale * rng.normal(size=(leads, int(fs * seconds)))
    signal[rng.random(signal.shape) < share] = hole
    quality = holterqc.assess(signal, fs)
    assert ((quality["noise"] >= 0) & (quality["noise"] <= 1)).all()
    assert ((quality["reasons"] != 0) == (quality["grade"] > Grade.GOOD)).all()
    assert 0 <= quality.attrs["p_noisy"] <= 1


def test_assess_needs_neither_prefect_nor_the_slow_imports():
    program = "import sys, holterqc; holterqc.assess([0.0] * 3000, 250); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "holterqc.analysis.one_block" in loaded
    assert not {"prefect", "distributed", "sklearn", "scipy.signal", "matplotlib"} & set(loaded)


def test_the_network_runtime_does_not_report_its_use(tmp_path):
    """With its reporting on, it keeps a queue and a device id under the user's cache folder."""
    variables = {name: value for name, value in os.environ.items() if name not in ("ORT_DISABLE_TELEMETRY", "CI")}
    program = "import os, holterqc; holterqc.assess([0.0] * 3000, 250); print(os.environ['ORT_DISABLE_TELEMETRY'])"
    home = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", program], env=variables | home, capture_output=True, text=True, check=True
    )
    assert done.stdout == "1\n"
    assert not list(tmp_path.rglob("Microsoft"))


def test_a_gap_is_not_also_called_flat():
    signal = simulated(20)
    signal[:, :1000] = np.nan
    quality = holterqc.assess(signal, 250)
    assert has(quality, Reason.GAP)[0].all()
    assert not has(quality, Reason.FLAT).any()


def test_a_recording_that_reaches_both_rails_gives_what_its_file_gives(data):
    source = open_recording(str(data / "formats/edf/vitalsqi_2ch_patch.edf"))
    scales = [lead.calibrations[0] for lead in source.recording.leads]
    signal = [trace.counts * c.gain + c.offset for trace, c in zip(source.read(0, 2000), scales, strict=True)]
    from_file, from_array = assess_source(source, Options()), holterqc.assess(signal, 256)
    assert from_array.attrs["f1"] == from_file.attrs["f1"] > 0
    np.testing.assert_array_equal(from_array["noise"], from_file["noise"])
