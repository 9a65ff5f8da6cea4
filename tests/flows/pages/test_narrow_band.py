"""A narrow band on the worklist, in the report and in a comparison."""

import numpy as np
import pytest

from holterqc.comparison.study import run_study
from holterqc.summarising.timeline import Timeline
from holterqc_flows.archive.summary.rows import figures_of
from holterqc_flows.pages.comparison.page import findings, write_comparison
from holterqc_flows.pages.concerns import find_concerns
from holterqc_flows.pages.report import write_report
from holterqc_storage.tables.result_tables import read_csv
from support.scripted import HOUR, LoopSource, Script, store_study

MARKUP = "<b>V1"


class Banded(Script):
    """A recording whose leads have these bands. Without any it is as an earlier release stored it."""

    def __init__(self, *bands):
        super().__init__(HOUR, ("II", MARKUP))
        self.bands = bands

    def quality(self):
        quality = super().quality().drop_vars(["band_low_hz", "band_high_hz"], errors="ignore")
        quality.attrs.pop("narrow_band", None)
        if not self.bands:
            return quality
        low, high = np.array(self.bands, np.float32).T
        quality = quality.assign(band_low_hz=("lead", low), band_high_hz=("lead", high))
        return quality.assign_attrs(narrow_band=quality["lead"].values[low > 2].tolist())


MONITOR, DIAGNOSTIC, NARROW = (0.5, 40), (0.05, 150), (8, 20)


@pytest.mark.parametrize(
    ("bands", "cell", "words"),
    [
        ((), None, []),
        ((MONITOR, MONITOR), None, []),
        ((MONITOR, NARROW), MARKUP, [f"Narrow band on {MARKUP}"]),
        ((NARROW, NARROW), f"II; {MARKUP}", ["Narrow band"]),
    ],
)
def test_the_row_and_the_worklist_name_the_leads(bands, cell, words):
    row = figures_of(Banded(*bands).quality())
    assert row["narrow_band"] == cell
    assert [concern.words for concern in find_concerns(row, {}).values()] == words


def test_the_report_names_the_lead_and_its_band(tmp_path, visit):
    script = Banded(MONITOR, NARROW)
    quality, source = script.quality(), LoopSource(script.recording, np.arange(250))
    write_report(str(tmp_path / "report.html"), "r", quality, Timeline.from_quality(quality), source)
    answer = visit(tmp_path / "report.html").inner_text("#answer-lead")
    assert f"Narrow band on {MARKUP}." in answer
    assert f"Band of {MARKUP}: about 8 to 20\xa0Hz." in answer


@pytest.mark.parametrize(
    ("other", "warns"), [((NARROW,) * 2, True), (((0.5, 28),) * 2, True), ((DIAGNOSTIC,) * 2, False), ((), False)]
)
def test_a_finding_warns_only_when_the_bands_differ(tmp_path, other, warns):
    out = store_study(tmp_path, [({"device": "A"}, Banded(MONITOR, MONITOR)), ({"device": "B"}, Banded(*other))])
    assert ("differ in band" in " ".join(findings(run_study(out, "device")))) == warns


def test_a_comparison_shows_the_band_of_each_group(tmp_path, visit):
    scripts = {"A": Banded(MONITOR, MONITOR), "B": Banded(NARROW, NARROW), "C": Banded()}
    out = store_study(tmp_path, [({"device": name}, script) for name, script in scripts.items()])
    write_comparison(out, run_study(out, "device"))
    page = visit(tmp_path / "comparison.html")
    cells = [" ".join(text.split()) for text in page.locator("#groups .band").all_inner_texts()]
    assert cells == ["0.5 to 40 Hz or wider", "8 to 20 Hz 100% narrow", "unknown"]
    rows = [row for row in read_csv(str(tmp_path / "comparison.csv")) if row["kind"] == "band"]
    assert [float(row["estimate"]) for row in rows] == [0.5, 40, 0, 8, 20, 1]
