from dataclasses import replace

import numpy as np
import pytest

from holterqc.training import search
from holterqc.training.folds import hold_out, subject_folds, trainable_folds
from holterqc_storage.errors import InputError
from support.examples import examples


@pytest.fixture
def few_classifiers(monkeypatch):
    names = ("coarse tree", "fine KNN", "linear SVM")
    monkeypatch.setattr(search, "CLASSIFIERS", {name: search.CLASSIFIERS[name] for name in names})


@pytest.mark.parametrize("subjects", [3, 5, 6, 40])
def test_no_subject_is_on_both_sides_of_any_split(subjects):
    table = examples(400, subjects)
    folds = trainable_folds(table.unusable, table.subjects, 0)
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(400))
    assert len(folds) == min(subjects, 5)
    for train, test in [*folds, hold_out(table.unusable, table.subjects, 0)]:
        assert set(table.subjects[train]).isdisjoint(table.subjects[test])


def test_the_winner_has_the_best_balanced_accuracy_of_all_19_and_is_tested_on_a_fifth():
    steps = []
    outcome = search.train_segments(examples(), progress=lambda doing, done, total: steps.append(done / total))
    scores = [entry.pooled.balanced_accuracy for entry in outcome.leaderboard]
    assert (len(scores), scores) == (19, sorted(scores, reverse=True))
    assert outcome.model.training["classifier"] == outcome.leaderboard[0].classifier
    assert (outcome.training.n_subjects, outcome.test.n_subjects) == (8, 2)
    assert len(outcome.model.features) == 2
    assert outcome.test_confusion.balanced_accuracy > 0.8
    assert outcome.roc[2] > 0.9
    assert steps == sorted(steps)


@pytest.mark.usefixtures("few_classifiers")
class TestNothingLeaks:
    def test_the_test_subjects_do_not_touch_the_model(self):
        table = examples()
        changed = table.features.copy()
        changed[hold_out(table.unusable, table.subjects, 0)[1]] *= -50
        first, second = (search.train_segments(each) for each in (table, replace(table, features=changed)))
        assert (first.model.identity, first.leaderboard) == (second.model.identity, second.leaderboard)

    def test_recognising_the_subject_earns_nothing(self):
        table = examples(1200, subjects=120)
        fingerprints = np.random.default_rng(0).normal(size=(120, table.features.shape[1]))
        table = replace(table, features=fingerprints[table.subjects], unusable=table.subjects % 2 == 0)
        assert search.train_segments(table, selection="none").leaderboard[0].pooled.balanced_accuracy < 0.7


@pytest.mark.parametrize("selection", search.SELECTORS)
def test_the_least_that_is_accepted_trains_despite_gaps_and_constants(selection):
    table = examples(24, subjects=3)
    unusable = np.arange(24) >= 12
    table.features[:, 0], table.features[:, 1], table.features[::5, 2], table.features[-1] = 1, np.nan, np.nan, np.nan
    outcome = search.train_segments(replace(table, unusable=unusable), selection=selection)
    assert np.isfinite(outcome.test_scores).all()
    assert {"missing_share", "flat_share"}.isdisjoint(outcome.model.features)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unusable": np.zeros(300, bool)}, "300 usable and 0 unusable segments. Training needs both"),
        ({"unusable": np.arange(300) < 9}, "too few. Training needs at least 10 of each"),
        ({"unusable": np.arange(300) % 10 < 2}, r"unusable segments come from too few subjects \(2\)"),
        ({"unusable": np.arange(300) % 5 < 3, "subjects": np.arange(300) % 2}, "too few subjects"),
        ({"features": np.ones((300, 14))}, "nothing to learn"),
        ({"features": np.full((300, 14), np.nan)}, "flat or missing"),
    ],
)
def test_labels_that_cannot_train_a_model_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        search.train_segments(replace(examples(), **change))


def test_a_few_labels_of_many_subjects_are_each_held_out_once():
    folds = subject_folds(np.arange(8) < 4, np.arange(8), seed=0)
    assert sorted(np.concatenate([held for _, held in folds])) == list(range(8))
