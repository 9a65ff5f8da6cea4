"""Each compiled loop against a plain statement of its formula."""

from functools import cache

import numba
import numpy as np
import pytest
from scipy import ndimage, stats
from scipy import signal as dsp

from holterqc.grading.default_model import shipped_grader
from holterqc.grading.perceptron import INPUT_LIMIT, Network
from holterqc.measuring.kernels import (
    arrays,
    bands,
    grid,
    levels,
    matrix,
    network_features,
    network_input,
    peak_detectors,
    raw,
    shapes,
    signal_statistics,
    usual_beat,
)
from holterqc.measuring.kernels.columns import column_names, row_type
from holterqc.measuring.kernels.minute import PUBLISHED_ROW, calibrate, published_features
from holterqc.measuring.kernels.resampling import resample_segments
from holterqc.measuring.measurements import measure
from support.ecg import simulated


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@cache
def compiled(step):
    """Only compiled code can call a step."""
    return numba.njit(lambda *arguments: step(*arguments))


def measured(x, fs):
    return measure(np.float32(x), np.array([0, len(x)]), float(fs), shipped_grader().beats)


def test_sorting_by_rank_handles_ties(rng):
    for size in (1, 2, 13, 78):
        x = np.float32(rng.integers(-5, 5, size))
        ordered = compiled(arrays.sort_into)(x, np.empty(100, np.float32))
        np.testing.assert_array_equal(ordered, np.sort(x))
        assert compiled(arrays.quantile)(ordered, 0.3) == pytest.approx(np.quantile(x, 0.3))


def test_moments_equal_scipys(rng):
    x = np.float32(rng.gamma(2, size=1000))
    assert compiled(signal_statistics.moments)(x) == pytest.approx(
        (stats.skew(x), stats.kurtosis(x, fisher=False)), rel=1e-4
    )


@pytest.mark.parametrize("spacing", [1, 4, 32])
def test_smoothing_is_the_spaced_binomial_filter(rng, spacing):
    x, out, taps = np.float32(rng.normal(size=500)), np.empty(500, np.float32), np.zeros(4 * spacing + 1)
    taps[::spacing] = np.array([1, 4, 6, 4, 1]) / 16
    compiled(bands.smooth)(x, spacing, out)
    np.testing.assert_allclose(out[2 * spacing : -2 * spacing], np.convolve(x, taps, "valid"), atol=1e-6)


@pytest.mark.parametrize("fs", [125, 249.89, 360, 512, 2000])
def test_resampling_keeps_the_ecg_band_and_drops_mains(fs):
    def signal(t):
        return np.sin(2 * np.pi * 3 * t) + np.cos(2 * np.pi * 25 * t)

    t, bounds = np.arange(int(30 * fs)) / fs, np.ceil(np.arange(3) * 10 * fs).astype(np.int64)
    hum = np.sin(2 * np.pi * 50 * t) + np.sin(2 * np.pi * 60 * t)
    out = resample_segments(np.float32(signal(t) + hum), bounds, float(fs))
    np.testing.assert_allclose(out[1], signal(bounds[1] / fs + np.arange(grid.WAVE) / grid.RATE), atol=0.02)


def test_the_baseline_is_six_octaves_of_smoothing_across_segments(rng):
    x = baseline = np.float32(rng.normal(size=3 * grid.WAVE).cumsum())
    for octave in range(6):
        taps = np.zeros(4 * 2**octave + 1)
        taps[:: 2**octave] = np.array([1, 4, 6, 4, 1]) / 16
        baseline = np.convolve(baseline, taps, "same")
    np.testing.assert_allclose(
        network_input.split_off_baseline(x.reshape(3, -1))[0][1], (x - baseline).reshape(3, -1)[1], atol=1e-3
    )


def test_the_network_sees_the_wave_and_its_slope_over_their_median_spans(rng):
    x = np.float32(rng.normal(size=grid.WAVE))
    scaled = [part / np.median(np.ptp(part.reshape(5, -1), axis=1)) for part in (x, np.diff(x, prepend=x[0]))]
    expected = np.hstack([(part / (0.75 + np.abs(part))).reshape(-1, network_input.PHASES) for part in scaled])
    np.testing.assert_allclose(network_input.network_input(x), expected, atol=1e-5)


def test_windows_are_turned_so_that_the_wave_skews_upwards(rng):
    steps, out = (
        np.float32(rng.normal(size=(100, 2 * network_input.PHASES))),
        np.empty((16, 20 * 2 * network_input.PHASES), np.float32),
    )
    firsts = 5 * np.arange(16)
    network_input.cut_upright(steps.ravel(), firsts[:, np.newaxis] + [0, 5, 15], out)
    for first, window in zip(firsts, out, strict=True):
        sign = np.sign((steps[first + 5 : first + 15, : network_input.PHASES] ** 3).sum())
        np.testing.assert_array_equal(window, sign * steps[first : first + 20].ravel())


def test_tiles_multiply_as_the_matrix_that_they_stand_for(rng):
    tiles = matrix.Tiles(np.array([0, 3, 11]), np.array([1, 0, 1]), np.float32(rng.normal(size=(2, 9, matrix.COLUMNS))))
    rows, whole = np.float32(rng.normal(size=(2 * matrix.ROWS, 20))), np.zeros((20, 3, matrix.COLUMNS))
    for k, (first, which) in enumerate(zip(tiles.first_row, tiles.which, strict=True)):
        whole[first : first + 9, k] = tiles.values[which]
    product = matrix.multiply(rows, tiles)
    np.testing.assert_allclose(product, rows @ whole.reshape(20, -1), atol=1e-5)
    np.testing.assert_array_equal(matrix.multiply(np.roll(rows, 1, axis=0), tiles), np.roll(product, 1, axis=0))


def test_the_similarity_of_beats_holds_the_ends_of_the_wave(rng):
    x, at, examples = np.float32(rng.normal(size=400)), np.array([2, 150, 399]), np.array([5, 148, 200, 390])

    def cut(samples):
        around = x.take(samples[..., np.newaxis] + np.arange(-16, 25), mode="clip")
        return around - around.mean(axis=-1, keepdims=True)

    typical, shifted = np.median(cut(examples), axis=0), cut(at + np.arange(-4, 5)[:, np.newaxis])
    expected = (2 * shifted @ typical / ((shifted**2).sum(axis=-1) + typical @ typical)).max(axis=0)
    np.testing.assert_allclose(shapes.similarity(x, at, examples, shapes.WHOLE_BEAT), expected, atol=1e-5)


def test_beats_are_compared_with_those_that_each_row_numbers(rng):
    x, at = np.float32(rng.normal(size=400) * np.linspace(1, 9, 400)), np.array([3, 150, 260, 398])
    others, around = np.array([[3, 0, 1, 2], [1, 1, 3, 0]]), x.take(at[:, np.newaxis] + np.arange(-8, 9), mode="clip")
    sharpness = np.abs(np.diff(around, 2)).max(axis=1) / np.ptp(around, axis=1)
    inner = (around - around.mean(axis=1, keepdims=True))[:, 1:-1]
    alike = 2 * (inner * inner[others]).sum(axis=-1) / (inner**2 + inner[others] ** 2).sum(axis=-1)
    np.testing.assert_allclose(shapes.compare_beats(x, at, others), [sharpness, *alike], atol=1e-5)


def test_spans_and_steepest_steps_come_in_order(rng):
    x, firsts = np.float32(rng.normal(size=400)), np.array([-5, 150, 30, 390])
    stretches = x.take(firsts[:, np.newaxis] + np.arange(21), mode="clip")
    expected = np.sort([np.ptp(stretches, axis=1), np.abs(np.diff(stretches)).max(axis=1)])
    np.testing.assert_allclose(shapes.ordered_spans(x, firsts, 21), expected, atol=1e-5)


def test_a_mean_beat_counts_each_beat_alike_whatever_its_size(rng):
    x, at = np.float32(rng.normal(size=400) * np.linspace(1, 9, 400)), np.array([30, 150, 260, 370])
    slopes = slopes_around(x, at)[:, ::2]
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
    expected = [slopes[:3].mean(axis=0), 0 * slopes[0], slopes[3]]
    np.testing.assert_allclose(usual_beat.mean_beats(x, at, np.array([0, 3, 3, 4])), expected, atol=1e-5)


def slopes_around(x, samples):
    at = samples[..., np.newaxis] + np.arange(usual_beat.SHAPE) - usual_beat.SHAPE // 2
    return x[at + usual_beat.LAG // 2] - x[at - usual_beat.LAG // 2]


def test_the_match_with_the_usual_beat_is_a_matched_filter(rng):
    x, at = np.float32(rng.normal(size=2 * grid.WAVE)), np.array([100, 700, 1500])
    usual, spans = np.float32(rng.normal(size=(2, usual_beat.SHAPE))), np.float32([2, 3])
    own, shifted = usual[at // grid.WAVE], slopes_around(x, at + np.arange(-3, 4)[:, np.newaxis])
    products, norms, norm = (shifted * own).sum(axis=-1), np.linalg.norm(shifted, axis=-1), np.linalg.norm(own, axis=-1)
    sizes = np.ptp(x[at[:, np.newaxis] + np.arange(-12, 12)], axis=1) / spans[at // grid.WAVE]
    expected = [
        (products / norm**2).max(axis=0),
        (products / norms / norm).max(axis=0),
        norms.max(axis=0) / norm,
        sizes,
    ]
    np.testing.assert_allclose(usual_beat.match_usual_beat(x, at, 3, usual, spans), expected, rtol=1e-4)


def test_the_usual_beat_outvotes_an_odd_beat_and_more_numerous_small_waves():
    beats, small = np.arange(100, 3 * grid.WAVE, 256), np.arange(3 * grid.WAVE + 50, 5 * grid.WAVE, 80)
    at, x = np.concatenate([beats, small]), np.zeros(9 * grid.WAVE, np.float32)
    x[beats], x[small], x[beats[1]] = 1, 0.2, -1.5
    bounds = at.searchsorted(grid.WAVE * np.arange(10))
    usual, spans, support = usual_beat.usual_beats(x, at, np.ones(at.size, np.float32), bounds)
    np.testing.assert_allclose(usual[:5], np.tile(slopes_around(x, beats[0]), (5, 1)))
    assert (spans[4], support[3], support[8]) == (1, 20, 0)


def test_a_beat_is_the_centre_and_sum_of_three_ticks():
    mass = np.zeros(40, np.float32)
    mass[[5, 6, 15, 16, 17, 30]] = 0.25, 0.75, 0.1, 0.4, 0.1, 0.3
    ticks, offsets, confidence = network_features.find_beats(mass, 0.5)
    np.testing.assert_allclose(ticks + offsets, [6.25, 16.5])
    np.testing.assert_allclose(confidence, [1, 0.6])


def test_the_residue_is_the_noise_between_beats_that_repeat(rng):
    x = np.tile(simulated(10, 128, heart_rate=60)[0][128:256], 10)
    hiss = resample_segments(np.float32(rng.normal(size=x.size)), np.array([0, x.size]), 128.0)[0]
    found = measured(x + 0.05 * hiss / hiss.std(), 128)
    assert np.exp(measured(x, 128).column("residue_50")[0]) < 0.006
    assert np.exp(found.column("residue_50")[0]) == pytest.approx(2**0.5 * 0.05 / found.column("qrs_span")[0], rel=0.25)


@pytest.mark.parametrize(
    ("row", "passed_hz", "stopped_hz"),
    [(bands.ECG, 5, 0.15), (bands.QRS, 11, 1), (bands.SLOW, 2, 12), (bands.HIGH, 42, 10), (bands.BASELINE, 0.2, 3)],
)
def test_bands_pass_what_they_are_named_for(row, passed_hz, stopped_hz):
    def gain(hz):
        rows = np.zeros((bands.ROWS, grid.PADDED), np.float32)
        rows[bands.WHOLE] = np.sin(2 * np.pi * hz * np.arange(grid.PADDED) / grid.RATE)
        compiled(bands.split)(rows)
        return np.abs(rows[row, 400:-400]).max()

    assert gain(passed_hz) > 0.6
    assert gain(stopped_hz) < 0.05


def test_significant_peaks_are_local_extremes_above_a_floor(rng):
    x = np.float32(rng.normal(size=1000))
    peaks = [(y, at[(at >= 2) & (at < 998)]) for y in (x, -x) for at in dsp.argrelmax(y, order=2)]
    assert compiled(levels.count_peaks)(x, 1.0) == sum(
        (y[at] - (y[at - 2] + y[at + 2]) / 2 > 1).sum() for y, at in peaks
    )


def test_peaks_are_found_between_samples():
    true = np.array([100.3, 290.75, 700.5, 1100.0])
    x = np.float32(np.exp(-((np.arange(grid.SAMPLES)[:, np.newaxis] - true) ** 2) / 30) @ [1, -2, 1, 0.2])
    at, sizes = np.empty((2, peak_detectors.MOST_BEATS), np.float32)
    count = compiled(peak_detectors.find_peaks)(x, 0.5, at, sizes)
    np.testing.assert_allclose(at[:count], true[:3], atol=0.05)


@pytest.mark.parametrize("hz", raw.MAINS_HZ)
def test_mains_is_measured_as_its_amplitude(hz):
    x = simulated(10, 500)[0] + 0.4 * np.sin(2 * np.pi * (hz + 0.1) * np.arange(5000) / 500) + 200
    assert measured(x, 500).column("mains")[0] == pytest.approx(0.4, rel=0.03)


def test_flat_and_clipped_shares_are_shares_of_samples():
    x = simulated(10, 500)[0] + 2 * np.sin(np.arange(5000) / 300)
    clipped = np.clip(x, -1.7, 1.9)
    assert measured(clipped, 500).column("clipped_share")[0] == pytest.approx((clipped != x).mean(), abs=0.01)
    x[1000:2500] = 0.3
    assert measured(x, 500).column("flat_share")[0] == pytest.approx(0.3)


def test_the_baseline_of_a_noiseless_ecg_is_no_rail():
    x = ndimage.gaussian_filter1d(np.float64(np.arange(2500) % 200 == 90), 3)
    assert measured(x, 250).column("clipped_share")[0] == 0


def test_features_ignore_gain_offset_and_polarity():
    x = simulated(10)[0]
    np.testing.assert_allclose(measured(900 - 400 * x, 250).features, measured(x, 250).features, atol=0.1)


def test_calibration_turns_what_is_not_a_number_into_nan():
    out = np.empty(4, np.float32)
    calibrate(np.array([2, np.inf, np.nan, 1e300]), 0.5, 1.0, out)
    np.testing.assert_array_equal(out, [2, np.nan, np.nan, np.nan])


def test_published_features_follow_the_paper(rng):
    x = np.float32(np.clip(np.round(rng.normal(0, 900, (2, 60 * 512))), -2048, 2047))
    limits, out = np.float32([[-2048, 2047]] * 2), np.empty(2, PUBLISHED_ROW)
    published_features(x.ravel(), np.arange(3) * x.shape[1], limits, np.float32([0, 100]), out)
    for minute, zero, (saturation, amplitude, peaks) in zip(x, (0, 100), out, strict=True):
        sizes, sevens = np.abs(minute - zero), np.lib.stride_tricks.sliding_window_view(minute, 7)
        assert saturation == pytest.approx(np.isin(minute, limits).mean())
        assert amplitude == pytest.approx(sizes.mean() / np.median(sizes.reshape(30, -1).max(axis=1)), rel=1e-5)
        assert peaks == (sevens[:, 3] > np.delete(sevens, 3, axis=1).max(axis=1)).sum()


def test_the_network_is_a_mean_of_perceptrons(rng):
    def normal(*shape):
        return np.float32(rng.normal(size=shape))

    weights, biases = (normal(3, 7, 5), normal(3, 5, 2)), (normal(3, 5), normal(3, 2))
    network, x = Network(normal(7), np.abs(normal(7)), weights, biases), normal(20, 7)
    inputs = np.clip((x - network.centre) / network.spread, -INPUT_LIMIT, INPUT_LIMIT)
    hidden = np.maximum(inputs @ weights[0] + biases[0][:, np.newaxis], 0)
    expected = (hidden @ weights[1] + biases[1][:, np.newaxis]).mean(axis=0)
    np.testing.assert_allclose(network.log_odds(x), expected, atol=1e-4)
    np.testing.assert_array_equal(network.log_odds(x)[3:4], network.log_odds(x[3:4]))


def test_a_field_written_by_name_lands_in_the_column_of_that_name():
    fields = {"first": (), "spread": (0.25, 0.75), "last": ()}
    table = np.zeros((1, 4), np.float32)
    row = table.view(row_type(fields))[0, 0]
    row["spread"][1], row["last"] = 7, 9
    assert dict(zip(column_names(fields), table[0], strict=True)) == {
        "first": 0,
        "spread_25": 0,
        "spread_75": 7,
        "last": 9,
    }
