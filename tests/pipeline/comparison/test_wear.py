import runpy

import pytest
from scipy import stats

from holterqc.comparison.detachment import WearEnd, detachment_test, kaplan_meier, wear_end

ON, HOUR = WearEnd(72, False), 3600


@pytest.fixture(scope="module")
def simulation(request):
    return runpy.run_path(str(request.config.rootpath / "benchmarks" / "comparison_wear.py"))


@pytest.mark.parametrize(
    ("worn_h", "length_h", "planned_h", "expected"),
    [
        (20, 48, None, (20, True)),
        (47.5, 48, None, (47.5, False)),
        (25, 48, 24, (24, False)),
        (20, 20, 48, (20, False)),
        (0, 48, None, (0, False)),
    ],
)
def test_only_an_early_end_of_wear_is_a_detachment(worn_h, length_h, planned_h, expected):
    assert wear_end(worn_h * HOUR, length_h * HOUR, planned_h) == expected


def test_a_censored_wear_leaves_the_curve_without_lowering_it():
    curve = kaplan_meier([WearEnd(1, True), WearEnd(2, False), WearEnd(3, True), ON])
    assert curve == [(1, 0.75, 4), (2, 0.75, 3), (3, 0.375, 2), (72, 0.375, 1)]


def test_the_tests_agree_with_counting_by_hand():
    off = [WearEnd(hours, True) for hours in (5, 6, 7, 8, 9, 10)]
    assert detachment_test(off, [ON] * 6, paired=True) == 2 / 2**6
    assert detachment_test(off[:3], [ON] * 3, paired=False) == pytest.approx(2 / 20, abs=0.01)
    assert detachment_test(off, [WearEnd(4, False)] * 6, paired=True) == 1
    assert detachment_test(off, [WearEnd(4, False)] * 6, paired=False) == 1
    assert detachment_test(off[:1] * 3, off[:1] * 3, paired=False) == 1


def test_identical_devices_rarely_differ_in_detachment(simulation):
    assert 100 * simulation["detachments_found"](100, (5, 20), paired=False) <= stats.binom.ppf(0.99, 100, 0.05)
    assert simulation["detachments_found"](5, (20, 20), paired=False, sooner=6) == 1


@pytest.mark.parametrize("worse_by", ["noise", "falling off"])
def test_a_device_that_is_worse_by_the_margin_is_rarely_non_inferior(simulation, worse_by):
    assert 40 * simulation["non_inferiority_shown"](40, 40, worse_by) <= stats.binom.ppf(0.99, 40, 0.025)
    assert simulation["non_inferiority_shown"](3, 40, "nothing") == 1
