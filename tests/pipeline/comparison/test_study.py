import numpy as np
import pytest

from holterqc.comparison.groups import ANALYSABLE, compare_groups
from holterqc.comparison.profiles import profile_recording
from holterqc.comparison.study import run_study
from holterqc.variables import Grade, Reason
from holterqc_storage import files
from holterqc_storage.errors import InputError
from support.scripted import DAY, HOUR, Script, store_study


def losing(seconds):
    return Script(1000).spoil(100, 100 + seconds)


def primary(comparison):
    return [each for each in comparison.differences if each.measure == ANALYSABLE]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Six subjects who differ widely; device B costs each of them a little more than A."""
    recordings = []
    for subject in range(6):
        for device, extra_s in (("A", 0), ("B", 10 * subject + 10)):
            cells = {"device": device, "subject": f"s{subject}", "ward": "north"}
            recordings.append((cells, losing(100 * subject + extra_s)))
    recordings += [({"device": "B", "subject": "s9"}, None), ({"device": "", "subject": "s8"}, losing(0))]
    return store_study(tmp_path_factory.mktemp("study"), recordings)


def test_profile_counts_days_from_the_first_ecg_and_hours_by_the_clock():
    script = Script(2 * DAY).spoil(0, HOUR, Grade.ABSENT, Reason.FLAT).spoil(DAY + HOUR, DAY + HOUR + 600)
    profile = profile_recording(script.spoil(2 * HOUR, 2 * HOUR + 60, Grade.FAIR, Reason.MAINS).quality())
    wear_s = 47 * HOUR
    assert profile.courses["day_of_wear"].tolist() == [
        [DAY, 23 * HOUR],
        [DAY, 23 * HOUR - 600],
        [DAY - 60, 23 * HOUR - 600],
    ]
    worn, analysable, _ = profile.courses["hour_of_day"]
    assert np.flatnonzero(worn - analysable).tolist() == [10]
    assert profile.causes == pytest.approx({("lost", "motion"): 600 / wear_s, ("fair", "mains"): 60 / wear_s})
    assert profile.measures[ANALYSABLE] == pytest.approx(1 - 600 / wear_s)


def test_a_recording_never_worn_counts_as_nothing_analysable():
    profile = profile_recording(Script(600, time="").spoil(0, 600, Grade.ABSENT, Reason.FLAT).quality())
    assert profile.measures == {"analysable_share": 0, "good_share": 0, "wear_h": 0, "noisy_share": 1}
    group = compare_groups([("A", "s", profile), ("B", "t", profile)], paired=False).groups[0]
    assert group.courses == {"day_of_wear": [], "hour_of_wear": [], "hour_of_day": []}


def test_pairing_finds_what_the_spread_between_subjects_hides(study):
    (paired,) = primary(run_study(study, "Device", pair_by="subject").comparison)
    assert (paired.first, paired.n_first, paired.p_adjusted) == ("A", 6, 2 / 2**6)
    assert paired.effect.value == pytest.approx(0.035)
    unpaired = run_study(study, "device")
    assert not primary(unpaired.comparison)[0].significant
    assert any("--pair-by" in warning for warning in unpaired.warnings)


def test_small_groups_and_recordings_left_out_are_reported(study):
    warnings = " ".join(run_study(study, "device", pair_by="subject").warnings)
    assert "fewer than 10 subjects: A (6), B (6)" in warnings
    assert "no rank test can reach" not in warnings
    assert "failed or were skipped: 1 of B" in warnings
    assert "no device in the manifest: r13" in warnings


def test_repeating_a_subjects_recordings_adds_no_evidence():
    profiles = [profile_recording(losing(50 * k).quality()) for k in range(6)]
    once = [("AB"[k // 3], f"s{k}", profile) for k, profile in enumerate(profiles)]
    few, many = (compare_groups(recordings, paired=False) for recordings in (once, once * 20))
    assert (many.groups[0].n_recordings, len(many.groups[0].subjects)) == (60, 3)
    assert [each.p for each in many.differences] == pytest.approx([each.p for each in few.differences])
    assert primary(many)[0].p == pytest.approx(0.1)
    assert any("no rank test can reach the 5% level" in warning for warning in many.warnings)


def test_three_groups_are_corrected_for_three_tests():
    profiles = [profile_recording(losing(20 * k).quality()) for k in range(15)]
    tests = primary(compare_groups([("ABC"[k // 5], f"s{k}", p) for k, p in enumerate(profiles)], paired=False))
    assert [each.p_adjusted for each in tests] == pytest.approx([3 * 2 / 252] * 3)


def test_mixed_models_and_groups_with_no_pairs_are_reported():
    old, new = (profile_recording(losing(0).quality(model)) for model in ("old", "new"))
    comparison = compare_groups([("A", "s", old), ("B", "t", new)], paired=True)
    assert comparison.differences == []
    assert "A and B are not tested" in comparison.warnings[1]
    assert "same models" in comparison.warnings[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("devise",), "did you mean 'device'"),
        (("ward",), "2 to 20 groups, and by 'ward' there are 1"),
        (("device", "device"), "both the group and the subject"),
        (("device", "subject", "ward"), "leave --subject out"),
    ],
)
def test_wrong_columns_are_refused(study, arguments, message):
    with pytest.raises(InputError, match=message):
        run_study(study, *arguments)


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no summary\.csv"):
        run_study(str(tmp_path), "device")


def test_an_unreadable_store_is_left_out_by_name():
    out = store_study("memory://unreadable", [({"device": "AB"[k % 2]}, losing(10 * k)) for k in range(5)])
    files.remove(files.join(out, "recordings", "r4"))
    study = run_study(out, "device")
    files.remove(out)
    assert (study.unreadable, study.subject) == (1, None)
    assert any("cannot be read: r4" in warning for warning in study.warnings)
