from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from holterqc.published import METHOD_NAMES, load_method
from holterqc_storage.errors import InputError
from support.segments import EIGHT_LEADS, ecg, lead_signal

DECIDING = ("eigen", "cascade", "rules16")


def eight_leads(seconds=20, rates=(500,), segments=None):
    return [
        lead_signal(ecg(seconds, rates[k % len(rates)], seed=k), rates[k % len(rates)], name, segments)
        for k, name in enumerate(EIGHT_LEADS)
    ]


def run_as_declared(name, leads):
    method = load_method(name)
    arrays = method.run(leads)
    assert set(arrays) == {variable.name for variable in method.variables}
    for variable in method.variables:
        sizes = {"segment": len(leads[0].bounds) - 1, "lead": len(leads)}
        sizes |= {dim: len(labels) for dim, labels in variable.coords.items()}
        assert arrays[variable.name].shape == tuple(sizes[dim] for dim in variable.dims)
        assert arrays[variable.name].dtype == variable.dtype
        assert not np.isinf(arrays[variable.name]).any()
    return arrays


def verdicts(name, arrays):
    """features43 decides nothing: it counts as passing where it could measure."""
    return list(arrays[f"{name}_acceptable"] if name in DECIDING else np.isfinite(arrays[name]).all(axis=(1, 2)))


def test_an_unknown_method_lists_the_known_ones():
    with pytest.raises(InputError, match="eigen, cascade, rules16, features43"):
        load_method("eigne")


@pytest.mark.parametrize("name", METHOD_NAMES)
class TestEveryMethod:
    @pytest.mark.parametrize("rates", [(50,), (128,), (Fraction(9997, 40),), (10_000,), (250, 500, Fraction(1999, 15))])
    def test_passes_a_clean_ecg_at_any_rate(self, name, rates):
        assert verdicts(name, run_as_declared(name, eight_leads(rates=rates, segments=2))) == [True, True]

    @pytest.mark.parametrize(("tail_s", "judged"), [(0, False), (0.002, False), (2.9, False), (3, True), (7.3, True)])
    def test_judges_a_tail_from_three_seconds(self, name, tail_s, judged):
        assert verdicts(name, run_as_declared(name, eight_leads(10 + tail_s, segments=2))) == [True, judged]

    @pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 1.3, 2047.0])
    def test_rejects_a_missing_or_flat_segment(self, name, value):
        leads = eight_leads(rates=(360,))
        for lead in leads:
            lead.values[3600:] = value
        assert verdicts(name, run_as_declared(name, leads)) == [True, False]

    def test_bridges_a_short_gap_but_not_a_long_one(self, name):
        leads = eight_leads()
        for lead in leads:
            lead.values[400:450] = lead.values[6000:6600] = np.nan
        assert verdicts(name, run_as_declared(name, leads)) == [True, False]

    def test_a_lead_that_ends_early_is_incomplete(self, name):
        leads = eight_leads(30)
        leads[1] = lead_signal(ecg(12, seed=1), name="II", segments=3)
        assert verdicts(name, run_as_declared(name, leads)) == [True, False, False]

    def test_survives_a_lone_step_and_a_lone_spike(self, name):
        values = np.zeros(15_000)
        values[2500:5000], values[5000], values[-1] = 1e4, 1e-9, 1
        arrays = run_as_declared(name, [lead_signal(values, name=lead) for lead in EIGHT_LEADS])
        assert name not in ("eigen", "cascade") or not any(verdicts(name, arrays))  # the others ignore scale

    def test_a_segment_does_not_depend_on_its_block(self, name):
        leads = eight_leads(47, rates=(Fraction(9997, 40), 360))
        whole = run_as_declared(name, leads)
        parts = [
            run_as_declared(name, [replace(lead, bounds=lead.bounds[part]) for lead in leads])
            for part in (slice(0, 2), slice(1, None))
        ]
        for variable, values in whole.items():
            np.testing.assert_array_equal(np.concatenate([part[variable] for part in parts]), values)
