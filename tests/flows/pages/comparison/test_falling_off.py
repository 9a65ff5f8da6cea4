import pytest

from holterqc.comparison.study import Reference, run_study
from holterqc_flows.pages.comparison.findings import change, findings
from holterqc_storage.errors import InputError
from holterqc_storage.tables.result_tables import read_csv, write_csv
from support.archives import command

HOUR = 3600


def row(device, subject, wear_h, share, planned=True, site="north"):
    """A synthetic row from --summary-only, of a file of 72 hours."""
    plan = {"planned_h": 72, "planned_share": share * wear_h / 72} if planned else {}
    seconds = {"duration_s": 72, "wear_s": wear_h, "wear_end_s": wear_h, "analysable_s": share * wear_h}
    cells = {"recording": f"{device}{subject}", "status": "ok", "verdict": "clean", "summary_only": "yes"}
    names = {"device": device, "subject": f"{device}{subject}", "site": site}
    return cells | names | plan | {name: hours * HOUR for name, hours in seconds.items()}


def study(out, rows):
    write_csv(str(out / "summary.csv"), list(rows[0]), rows)
    return str(out)


def falling_off(planned):
    """The new design is cleaner while it is on, and comes off in five of six."""
    new = [row("new", k, hours, 0.99, planned) for k, hours in enumerate((4, 5, 6, 8, 9, 72))]
    return new + [row("old", k, 72, 0.93 + k / 200, planned) for k in range(6)]


def test_without_planned_hours_the_finding_says_that_wear_differs(tmp_path):
    wear, share, came_off = findings(run_study(study(tmp_path, falling_off(planned=False)), "device"))
    assert wear.startswith("Wear times differ (means of new: 17 h")
    assert share.startswith("new has a higher analysable share")
    assert "but it gives less analysable time: a mean of 17 h" in share
    assert "new in 5 of 6 subjects, old in 0 of 6 subjects. The time to detachment differs" in came_off


def test_with_planned_hours_the_page_and_the_table_lead_with_them(tmp_path, visit):
    rows = [*falling_off(planned=True), row("old", 9, 1, 0.5, site="south"), row("third", 0, 1, 0.5, site="south")]
    rows[5] = row("new", 5, 60, 0.99)
    options = "--by", "device", "--where", "Site=north", "--margin", 10, "--reference", "old"
    assert command("compare", study(tmp_path, rows), *options).exit_code == 0
    page = visit(tmp_path / "comparison.html")
    first, margin, _ = page.locator(".finding").all_inner_texts()
    assert first.startswith("old has a higher analysable share of the planned hours than new")
    assert margin.startswith("new is not shown to be non-inferior to old within 10 percentage points of the planned")
    assert "site is 'north'" in page.inner_text(".subtitle")
    assert page.locator("#detachment img").evaluate("image => image.naturalWidth") > 0
    table = read_csv(str(tmp_path / "comparison.csv"))
    assert (table[0]["measure"], {each["group"] for each in table}) == ("planned_share", {"new", "old"})
    curve = [each for each in table if (each["measure"], each["group"]) == ("still_on_share", "old")]
    assert [(each["hours"], each["estimate"], each["n_subjects"]) for each in curve] == [("72.0", "1.0", "6")]


def test_a_minority_that_falls_off_is_not_hidden_by_ranks(tmp_path):
    rows = [row("new", k, 3 if k < 5 else 72, 0.97 + k / 2000) for k in range(25)]
    out = study(tmp_path, rows + [row("old", k, 72, 0.94 + k / 2000) for k in range(25)])
    assert "but its mean is lower" in findings(run_study(out, "device"))[0]
    found = run_study(out, "device", margin_points=5)
    assert "strikes up to 14% of wearers" in found.warnings[-1]
    tests = found.non_inferiority
    assert [(each.device, each.shown) for each in tests] == [("new", False), ("old", True)]
    assert len(run_study(out, "device", reference=Reference("old"), margin_points=5).non_inferiority) == 1


def test_a_subject_counts_once_in_the_curves_with_their_first_wear(tmp_path):
    rows = [row("new", k, 72 - 10 * k, 1) | {"subject": "s", "start": f"2025-01-0{9 - k}"} for k in range(5)]
    group = run_study(study(tmp_path, [*rows, row("old", 0, 72, 1)]), "device").comparison.groups[0]
    assert group.wear_ends == {"s": (32, True)}


def test_rows_that_lack_the_plan_or_the_end_of_wear_are_named(tmp_path):
    rows = falling_off(planned=True)
    rows[0] |= dict.fromkeys(("planned_h", "planned_share", "wear_end_s"))
    found = run_study(study(tmp_path, rows), "device")
    assert (found.comparison.primary, len(found.comparison.groups[0].wear_ends)) == ("analysable_share", 5)
    assert sum(warning.endswith(": new0.") for warning in found.warnings) == 2


def test_a_tiny_difference_is_not_written_as_zero(tmp_path):
    rows = [row(device, k, 72, share + k / 1e6) for device, share in (("a", 0.99), ("b", 0.9902)) for k in range(8)]
    (sentence,) = findings(run_study(study(tmp_path, rows), "device"))
    assert sentence.endswith("by less than a tenth of a percentage point.")
    assert change("planned_share", -0.0002) == "0.0"


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (["site"], "takes COLUMN=VALUE"),
        (["site=North"], "no recording has site 'North'; the values are 'north'"),
        (["device=new", "subject=old1"], "no recording whose device is 'new' and subject is 'old1'"),
    ],
)
def test_a_wrong_selection_is_explained(tmp_path, where, message):
    with pytest.raises(InputError, match=message):
        run_study(study(tmp_path, falling_off(planned=True)), "device", where=where)
