"""Floors for the shipped models on real records.

On the sets that they were trained on, a floor catches a fault in the code or a model that no longer fits it;
docs/accuracy.md has the figures on unseen subjects.
"""

import pytest

from holterqc.analysis import whole_recording
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.bandwidth.check import check_band
from holterqc.summarising.doubts import Doubts
from holterqc.variables import Grade, Reason
from holterqc_model_building.evaluation import grade_figures, heart_figures, one_lead_figures, scene_figures
from holterqc_model_building.evaluation.crossvalidation import assign_folds, judge_by, without_fold
from holterqc_storage.readers import open_recording
from support.ecg import has, real

RANGES = {
    "One lead: True alarms hidden": (0, 0.055),
    "One lead: True VT alarms marked": (0.8, 1),
    "One lead: True VF and asystole alarms marked": (0.92, 1),
    "One lead: False VT and VF alarms marked as ventricular": (0, 0.05),
    "One lead: False asystole alarms marked as a pause": (0, 0.04),
    "One lead: VT/VF episodes of 10 s or more marked": (0.95, 1),
    "One lead: False review episodes a day, Holter": (0, 5),
    "One lead: False review episodes a day, unannotated Holter": (0, 2),
    "One lead: Beat F1, Holter": (0.997, 1),
    "One lead: Beat F1, noise stress test at 0 and -6 dB": (0.9, 1),
    "One lead: Heart rate within 10% on readable leads, Holter": (0.99, 1),
    "One lead: VT/VF segments rejected on every lead": (0, 0.005),
    "One lead: Holter noise AUROC": (0.96, 1),
    "One lead: Clean Holter segments rejected": (0, 0.005),
    "One lead: Clean arrhythmia segments rejected on every lead": (0, 0.005),
    "One lead: Clean arrhythmia segments graded good": (0.96, 1),
    "One lead: Readable Holter segments with a fifth of the beats wrong": (0, 0.003),
    "One lead: False review episodes a day, by the witness": (0, 2),
    "One lead: Segments swamped by real artefact, rejected": (0.92, 1),
    "One lead: Segments with mild real artefact, rejected": (0, 0.04),
    "One lead: Stitched sustained VT, segments marked": (0.95, 1),
    "One lead: Stitched sustained VT never marked": (0, 0.04),
    "One lead: Stitched sustained VT marked whole, as one episode": (0.93, 1),
    "One lead: Stitched tachycardia of the patient's own beat, marked": (0, 0.22),
    "One lead: Stitched tachycardia of the patient's own beat, segments rejected": (0, 0.005),
    "Patch VT strips with VT hidden": (0, 0),
    "Patch VT strips marked": (0.75, 1),
    "Other patch strips marked as ventricular": (0, 0.03),
    "True alarms hidden": (0, 0),
    "True VT alarms marked": (0.8, 1),
    "True VF and asystole alarms marked": (1, 1),
    "False VT and VF alarms marked as ventricular": (0, 0.15),
    "False asystole alarms marked as a pause": (0, 0.08),
    "VT/VF episodes of 10 s or more marked": (0.95, 1),
    "False review episodes a day, Holter": (0, 5),
    "False review episodes a day, patch": (0, 1),
    "False review episodes a day, sport": (0, 25),
    "False review episodes a day, unannotated Holter": (0, 5),
    "Beat F1, Holter": (0.998, 1),
    "Beat F1, noise stress test at 0 and -6 dB": (0.93, 1),
    "Beat F1, CPSC 2019": (0.95, 1),
    "Heart rate within 10% on readable leads, Holter": (0.98, 1),
    "Heart rate within 10% on readable leads, patch": (0.98, 1),
    "Trusted beats that are real, Holter": (0.998, 1),
    "Real beats that are trusted, Holter": (0.995, 1),
    "Trusted beats that are real, noise stress test": (0.99, 1),
    "Real beats that are trusted, noise stress test": (0.75, 1),
    "Trusted beats that are real, patch": (0.999, 1),
    "Real beats that are trusted, patch": (0.995, 1),
    "Beats with a confidence of 0.5 to 0.7 that are real": (0.5, 0.7),
    "Beats with a confidence of 0.7 to 0.9 that are real": (0.65, 0.9),
    "Beats with a confidence of 0.9 to 0.99 that are real": (0.9, 0.99),
    "Stitched pauses marked, in quiet": (0.87, 1),
    "Stitched pauses marked, with jerks": (0.81, 1),
    "Stitched pauses marked, beside a struggle": (0.78, 1),
    "Stitched pauses marked, in muscle noise": (0.83, 1),
    "Stitched pauses marked, in atrial flutter": (0.73, 1),
    "Stitched pauses hidden": (0, 0.06),
    "Stitched pauses with an invented beat": (0, 0.17),
    "Marked as a pause: a QRS that shrinks": (0, 0.18),
    "Marked as a pause: an electrode that loses contact": (0, 0.16),
    "Stitched heart block, segments rejected": (0, 0.005),
    "Stitched heart block, beats counted within 5% or one": (0.92, 1),
    "Clipped VT and VF marked": (0.75, 1),
    "Clipped VT and VF hidden": (0, 0.09),
    "Main cause right, added muscle noise": (0.9, 1),
    "Main cause right, added motion": (0.9, 1),
    "Main cause right, added baseline wander": (0.9, 1),
    "Main cause right, added mains": (0.9, 1),
    "QT database segments rejected": (0, 0.001),
    "Noiseless Holter segments graded good": (0.995, 1),
    "Noiseless patch segments graded good": (0.995, 1),
    "Pieces of a readable patch recording called noisy": (0, 0.1),
    "VT/VF segments rejected on every lead": (0, 0),
    "Holter noise AUROC": (0.96, 1),
    "Clean Holter segments rejected": (0, 0.01),
    "Clean arrhythmia segments rejected on every lead": (0, 0.002),
    "Clean arrhythmia segments graded good": (0.96, 1),
    "Recording verdict, balanced accuracy": (0.93, 1),
    "Patch noise F1": (0.86, 1),
    "Unseen wearable AUROC": (0.99, 1),
    "Unseen wearable balanced accuracy": (0.93, 1),
    "CinC 2011 12-lead accuracy": (0.93, 1),
    "CinC 2017 noisy AUROC": (0.975, 1),
    "CinC 2017 noisy F1": (0.73, 1),
    "CinC 2017 AF records rejected": (0, 0.03),
    "Noise stress test at 0 and -6 dB, balanced accuracy": (0.98, 1),
}


@pytest.fixture(scope="module")
def figures(public):
    checks = one_lead_figures.CHECKS + heart_figures.CHECKS + scene_figures.CHECKS + grade_figures.CHECKS
    judge, find_doubts = judge_by(), whole_recording.find_doubts

    def of_long_records(source, *arguments):
        """A doubt changes only notes and the verdict, which no figure takes from a record of under 20 minutes."""
        return find_doubts(source, *arguments) if source.recording.duration_s >= 1200 else Doubts()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(whole_recording, "find_doubts", of_long_records)
        # No figure rests on the estimate of a lead's band, which changes no grade.
        patch.setattr(whole_recording, "check_band", lambda source, quality: check_band(None, quality))
        return {figure.name: figure for check in checks for figure in check(public, judge)}


def test_every_figure_has_a_floor(figures):
    assert figures.keys() == RANGES.keys()


@pytest.mark.parametrize("name", RANGES)
def test_figure(figures, name):
    low, high = RANGES[name]
    assert low <= figures[name].value <= high


def test_intervals_resample_subjects(figures):
    figure = figures["CinC 2011 12-lead accuracy"]
    low, high = figure.interval()
    binomial = 1.96 * (figure.value * (1 - figure.value) / figure.count) ** 0.5
    assert (figure.value - low, high - figure.value) == pytest.approx((binomial, binomial), rel=0.25)
    assert figures["Noise stress test at 0 and -6 dB, balanced accuracy"].interval() is None


def test_a_fold_holds_out_whole_people(public):
    subjects = {record.name: record.subject for record in public.holter + public.unmarked_holter}
    assert subjects["mitdb/201"] == subjects["mitdb/202"]
    assert subjects["afpdb/n03"] == subjects["afpdb/n04"] != subjects["afpdb/n13"]
    assert real(public.folder, "nstdb/118e00").subject == subjects["mitdb/118"]
    assert [each.subject for each in public.before_alarms] == [each.subject for each in public.alarms]
    assert len({each.subject for each in public.fibrillating}) == 1
    folds = assign_folds(public)
    training = without_fold(public.folder, folds, folds["mitdb/201"])
    names = {record.name for record in training.holter}
    assert len(names) == pytest.approx(2 / 3 * len(public.holter), abs=3)
    assert not {"mitdb/201", "mitdb/202"} & names
    assert not training.patch


def test_a_real_patch_has_its_bursts_rejected_and_its_inverted_ecg_good(data):
    grade = assess_source(open_recording(str(data / "formats/edf/vitalsqi_2ch_patch.edf")), Options())["grade"].values
    assert (grade[[*range(11), 71, 72, 73, *range(98, 102), 103]] >= Grade.UNUSABLE).all()
    assert (grade[[74, 75, 102], 0] >= Grade.UNUSABLE).all()  # here the second lead passes
    assert (grade[[*range(12, 71), *range(77, 97)]] == Grade.GOOD).all()


def test_a_real_holters_calibration_is_not_wear_time(data):
    quality = assess_source(open_recording(str(data / "formats/ishne/lifecard_cf.ecg")), Options())
    assert has(quality, Reason.CALIBRATION)[:9].all()
    assert (quality["grade"][:10] >= Grade.UNUSABLE).all()
    assert not quality["worn"][:10].any()
    assert quality["acceptable"][10:60].all()
