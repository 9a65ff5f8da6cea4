import numpy as np
import pytest
from scipy import stats

from holterqc.comparison.statistics import Moments, limits_of_agreement, signed_rank_test
from holterqc.comparison.study import Reference, run_study
from holterqc.comparison.together import compare_together
from holterqc.variables import Grade, Suspicion
from holterqc_storage.errors import InputError
from support.scripted import HOUR, store_study
from support.together import heartbeats, recorded

BEATS = heartbeats(3 * HOUR)


def together(folder, pairs):
    """`pairs` has the reference and the other for each subject."""
    rows = [
        ({"device": device, "subject": f"s{number}"}, script)
        for number, pair in enumerate(pairs)
        for device, script in zip(("gel", "dry"), pair, strict=True)
        if script
    ]
    return run_study(store_study(folder, rows), "device", "subject", reference=Reference("gel"))


def test_figures_cover_the_shared_time_alone_and_one_accelerometer_serves_both(tmp_path):
    gel = recorded(BEATS, HOUR, noise=(1000, 1100)).mark(2000, 2004).mark(2500, 2504).mark(100, 104)
    dry = recorded(BEATS, 2 * HOUR, 600, seed=1).spoil(1200, 1500).spoil(2000, 2100, Grade.FAIR).spoil(4000, 6000)
    dry.mark(1401, 1405).mark(1900, 1904, Suspicion.PAUSE).mark(5000, 5004)
    dry.beats_s = np.sort(np.append(np.delete(dry.beats_s, range(100, 200, 10)), dry.beats_s[1000:1005] + 0.35))
    dry.activity = np.repeat([0.01, 0.6, np.nan], [120, 30, 570])
    (subject,) = together(tmp_path, [(gel, dry)]).together.devices[0].subjects
    expected = {
        "shared_s": 3000,
        "analysable_s": 2700,
        "good_s": 2600,
        "reference_analysable_s": 2900,
        "only_device_s": 100,
        "only_reference_s": 300,
        "beats_invented": 5,
        "episodes_both": 1,
        "episodes_only_device": 1,
        "episodes_only_reference": 1,
    }
    figures = subject.figures["all"]
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=0.1)
    counted = (BEATS > 600) & (BEATS < HOUR) & ((BEATS < 1000) | (BEATS > 1100))
    assert (figures["reference_beats"], figures["beats_found"]) == (counted.sum(), counted.sum() - 10)
    assert set(subject.figures) == {"all", "rest", "vigorous"}
    vigorous = subject.figures["vigorous"]
    assert (vigorous["analysable_share"], vigorous["reference_analysable_share"]) == pytest.approx((0, 1), abs=1e-3)
    assert subject.rate_differences.total == pytest.approx(-5 * 6, abs=1)  # five beats fewer, at 6 a minute each


@pytest.mark.parametrize(
    ("clock", "offset_s", "clocks"),
    [
        ({"date": "2025-03-04", "time": "09:00"}, -84_000, "date_and_time"),
        ({"date": "", "time": "23:00"}, 38_400, "time_of_day"),
        ({"date": "", "time": ""}, 600, "elapsed"),
    ],
)
def test_the_offset_is_added_to_the_recordings_clock(tmp_path, clock, offset_s, clocks):
    (partner,) = together(
        tmp_path, [(recorded(BEATS, 1800), recorded(BEATS, 900, 600, **clock))]
    ).together.device_recordings
    assert partner.pairing.figures.offset_s == pytest.approx(offset_s, abs=0.01)
    assert partner.pairing.figures.clocks == clocks


def test_what_cannot_be_aligned_is_named_and_another_persons_recording_counts_nowhere(tmp_path):
    gel = recorded(BEATS, 900)
    others = recorded(heartbeats(900, seed=1), 900), recorded(BEATS, 900).as_release_0_1_0()
    study = together(tmp_path, [*((gel, other) for other in others), (None, gel)])
    statuses = [each.pairing.status for each in study.together.device_recordings]
    assert statuses == ["no_shared_beats", "no_beats_stored", "no_reference"]
    assert "check the subject in the manifest: r1." in study.warnings[0]
    assert study.comparison.groups[0].subjects == ("s1", "s2")


def test_non_inferiority_depends_on_the_margin(tmp_path):
    pairs = [(recorded(BEATS, 1000), recorded(BEATS, 1000).spoil(100, 110 + 10 * k)) for k in range(7)]
    study = together(tmp_path, pairs).together
    for margin, shown in ((0.08, True), (0.05, False)):
        (test,) = compare_together("gel", study.device_recordings, margin).non_inferiority
        assert test.effect.value == pytest.approx(-0.04)
        assert test.shown == shown == (test.effect.low > -margin)


def test_mistakes_are_explained(tmp_path):
    out = store_study(tmp_path, [({"device": name, "subject": "s"}, recorded(BEATS, 60)) for name in ("gel", "dry")])
    with pytest.raises(InputError, match="none of the groups, which are 'dry', 'gel'"):
        run_study(out, "device", "subject", reference=Reference("Gel"))
    with pytest.raises(InputError, match="needs --pair-by"):
        run_study(out, "device", reference=Reference("gel"))
    with pytest.raises(InputError, match="percentage points"):
        run_study(out, "device", margin_points=float("nan"))


def test_limits_of_agreement_hold_for_a_new_subject_however_unequal_the_recordings():
    rng = np.random.default_rng(0)
    subjects = [rng.normal(rng.normal(1, 2), 1.5, rng.choice([2, 500])) for _ in range(2000)]
    limits = limits_of_agreement([Moments.of(each) for each in [*subjects, rng.normal(6, 1.5, 10**6)]])
    assert (limits.low, limits.high) == pytest.approx((1 - 1.96 * 2.5, 1 + 1.96 * 2.5), abs=0.25)


@pytest.mark.parametrize("n", [6, 12, 30])
def test_the_one_sided_test_is_scipys(n):
    differences = np.random.default_rng(n).normal(0.3, 1, n)
    expected = stats.wilcoxon(differences, alternative="greater").pvalue
    assert signed_rank_test(differences, one_sided=True) == pytest.approx(expected)
