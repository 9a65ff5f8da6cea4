from fractions import Fraction

import numpy as np
import pytest

from holterqc.published import cascade, eigen
from holterqc.published.eigen import Rule
from holterqc_storage.recording import Calibration, Lead, Recording
from support.segments import EIGHT_LEADS, TWELVE_LEADS, ecg, lead_signal


def recording(names, calibrated=True):
    return Recording("test", tuple(Lead(name, Fraction(500), 5000, (Calibration(1),), calibrated) for name in names))


def test_eigenvalues_are_those_of_the_eight_leads_wherever_they_stand():
    leads = [lead_signal(ecg(seed=k) * (k + 1) + k, name=name) for k, name in enumerate(TWELVE_LEADS)]
    covariance = np.cov([lead.values for lead in leads[:8]], bias=True)
    expected = np.sort(np.linalg.eigvalsh(covariance))[::-1]
    np.testing.assert_allclose(eigen.run(leads[::-1])["eigen_features"][0], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("logs", "rules"),
    [
        ([4.5, 4, 3, 2, 2, 2.5, 1, 1], [0, 0, 0]),
        ([6, 5, 5, 2, 2, 2, 1, 0], [Rule.RIPPER_SMALL_8TH, Rule.CART_SMALL_8TH, Rule.C45_SMALL_8TH]),
        ([4.5, 4, 3, 2, 2, 2, 1, 0.1], [0, Rule.CART_SMALL_8TH, 0]),
        ([5, 4.5, 4.1, 3, 3, 2.3, 1, 1], [Rule.RIPPER_LARGE_1ST_AND_3RD, 0, Rule.C45_LARGE_1ST_AND_6TH]),
        ([5.1, 3.8, 3, 2, 2, 2, 1, 1], [Rule.RIPPER_LARGE_1ST_AND_2ND, Rule.CART_LARGE_1ST, 0]),
        ([8, 3, 3, 2, 2, 2, 1, 1], [0, Rule.CART_LARGE_1ST, Rule.C45_HUGE_1ST]),
    ],
)
def test_each_classifier_reports_its_first_rule(logs, rules):
    assert list(eigen.classify(10.0 ** np.array([logs]) / 200**2)[0]) == rules


def test_notes_name_what_is_lacking():
    assert eigen.note(recording(EIGHT_LEADS)) is None
    assert "missing: V5, V6" in eigen.note(recording(EIGHT_LEADS[:6]))
    for method in (eigen, cascade):
        assert "not calibrated" in method.note(recording(EIGHT_LEADS, calibrated=False))
