import runpy

import pytest
from scipy import stats

TRIALS = 400


@pytest.mark.parametrize("paired", [False, True])
def test_identical_devices_differ_in_about_one_trial_in_twenty(request, paired):
    simulation = runpy.run_path(str(request.config.rootpath / "benchmarks" / "comparison_null.py"))
    primary, others = simulation["false_findings"](TRIALS, devices=2, subjects=20, paired=paired)
    least, most = stats.binom.interval(0.99, TRIALS, 0.05)
    assert least <= primary * TRIALS <= most
    assert others * TRIALS <= most
