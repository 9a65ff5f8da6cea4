from types import SimpleNamespace

import numpy as np
import pytest

from holterqc.summarising.electrodes.findings import Findings
from holterqc.summarising.electrodes.stretches import Swap
from holterqc_flows.pages.electrodes import electrode_section, swap_phrase
from holterqc_flows.pages.rendering import render_page
from support.scripted import Script

BEAT = np.random.default_rng(0).normal(size=(8, 96))
CLOCK = SimpleNamespace(span=lambda start_s, stop_s: f"{start_s:.0f} to {stop_s:.0f}")


def section(quality):
    return " ".join(render_page("electrodes.html", electrodes=electrode_section(quality), clock=CLOCK).decode().split())


def checked(*swaps, checked_s=3600):
    findings = Findings(list(swaps), checked_s)
    return section(Script(3600).quality().assign(findings.variables).assign_attrs(findings.attrs))


@pytest.mark.parametrize(
    ("cables", "phrase"),
    [("", ""), ("V2-V3", "Check cables V2-V3"), ("neutral", "Check neutral cable")],
)
def test_the_worklist_names_the_cables(cables, phrase):
    assert swap_phrase(cables) == phrase


def test_without_a_swap_there_is_one_line_at_most():
    assert checked().endswith(">No sign of swapped cables.</p>")
    assert "in the 10 min that could be checked" in checked(checked_s=600)
    earlier_release = Script(3600).quality()
    del earlier_release.attrs["electrode_swap"], earlier_release.attrs["swap_checked_s"]
    assert checked(checked_s=0) == section(earlier_release) == ""


def test_a_swap_is_named_with_its_mimic_and_drawn_as_recorded_and_swapped_back():
    html = checked(Swap("LA-RA", 0, 3600, BEAT))
    assert "Check the left arm (LA) and right arm (RA) cables" in html
    assert "swapped, for the whole recording." in html
    assert "dextrocardia" in html
    assert (html.count("<polyline"), html.count('class="affected"')) == (18, 6)


def test_each_swap_has_its_times():
    flat_two = BEAT * (np.arange(8) != 1)[:, np.newaxis]
    html = checked(Swap("V1-V2", 0, 600, BEAT), Swap("neutral", 900, 1200, flat_two), Swap("V1-V2", 1800, 3600, BEAT))
    chest, neutral = html.split("<h2>")[1:]
    assert "0 to 600" in chest
    assert "1800 to 3600" in chest
    assert "right arm (RA) and right leg" in neutral
    assert "900 to 1200" in neutral
    assert "If swapped back" not in neutral
