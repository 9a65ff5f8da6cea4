import base64
from xml.etree import ElementTree

import pytest
import typer

from holterqc_flows.cli.compare import compare
from holterqc_storage import files
from holterqc_storage.tables.result_tables import read_csv
from support.scripted import DAY, Script, store_study

ATTACK = "=$x^$ <img src=x> 心\x1b"


@pytest.fixture
def study(tmp_path):
    recordings = [
        ({"device": device, "subject": subject}, Script(2 * DAY, ("ECG",)).spoil(DAY, DAY + lost_s * (subject + 1)))
        for subject in range(7)
        for device, lost_s in ((ATTACK, 8640), ("_b", 4320))
    ]
    return store_study(tmp_path, recordings)


def test_the_table_the_page_and_the_terminal_agree(study, tmp_path, visit, capsys):
    compare(study, by="device", pair_by="subject")
    rows = {(r["kind"], r["measure"], r["group"], r["step"]): r for r in read_csv(str(tmp_path / "comparison.csv"))}
    group = rows["group", "analysable_share", "_b", ""]
    assert [group[name] for name in ("n_subjects", "q1", "estimate", "q3")] == ["7", "0.8625", "0.9", "0.9375"]
    test = rows["difference", "analysable_share", ATTACK, ""]
    assert [test[name] for name in ("estimate", "test", "p_adjusted")] == ["-0.1", "wilcoxon", "0.015625"]
    assert [rows["day_of_wear", "analysable_share", "_b", day]["estimate"] for day in "12"] == ["1.0", "0.8"]
    assert rows["hour_of_day", "analysable_share", "_b", "10"]["estimate"] == "0.5"
    assert rows["cause_lost", "motion", "_b", ""]["estimate"] == "0.1"
    assert f",{ATTACK}" not in (tmp_path / "comparison.csv").read_text()

    printed = capsys.readouterr()
    assert "_b has a higher analysable share" in printed.out
    assert "\x1b" not in printed.out + printed.err

    page = visit(tmp_path / "comparison.html")
    assert f"_b has a higher analysable share than {ATTACK}, by 10.0 percentage points" in page.inner_text("#findings")
    assert "Small groups" in page.inner_text("#warnings")
    attrs = Script(60).quality().attrs
    for name in ("segment_model", "verdict_model"):
        assert group[name] == attrs[name]
        assert attrs[name] in page.inner_text("footer")
    plots = page.locator("img").all()
    assert len(plots) == 2
    for plot in plots:
        assert plot.evaluate("image => image.naturalWidth") > 0
        labels = ElementTree.fromstring(base64.b64decode(plot.get_attribute("src").split(",")[1])).itertext()
        assert {"_b", ATTACK.replace("\x1b", "?")} <= set(labels)


def test_recordings_without_any_ecg_and_a_lost_store(tmp_path, visit):
    absent = Script(600, time="").spoil(0, 600, 3)
    out = store_study(tmp_path, [({"device": device}, absent) for device in "ABB"])
    files.remove(files.join(out, "recordings", "r2"))
    with pytest.raises(typer.Exit) as stop:
        compare(out, by="device")
    assert stop.value.exit_code == 1
    page = visit(tmp_path / "comparison.html")
    assert "too few subjects" in page.inner_text("#findings")
    assert "cannot be read: r2" in page.inner_text("#warnings")
