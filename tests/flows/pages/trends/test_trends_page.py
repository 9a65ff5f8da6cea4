from holterqc.trends.lab import find_trends
from holterqc.variables import Grade, Reason
from holterqc_flows.archive.summary.rows import figures_of
from holterqc_storage.lead_names import TWELVE_LEADS
from holterqc_storage.tables.result_tables import read_csv, write_csv
from support.archives import command
from support.lab import lab_rows
from support.scripted import Script

MARKUP = '=1+1 <img src=x> <a data-key="k">'


def write_summary(out, rows):
    write_csv(str(out / "summary.csv"), list(rows[0]), rows)


def test_the_page_and_the_table_name_the_failing_recorder_among_hundreds(tmp_path, visit):
    write_summary(tmp_path, lab_rows({MARKUP: "......ppdd", **{f"R{k}": "....." for k in range(300)}}))
    done = command("trends", tmp_path, "--by", "Recorder")
    sentence = "Lead B was first poor and then dead in 4 recordings in a row, 17 Feb 2025 to 10 Mar 2025."
    assert f"Recorder {MARKUP}: {sentence}" in done.output
    flagged = [row for row in read_csv(str(tmp_path / "trends.csv")) if row["flag"]]
    assert [(row["column"], row["group"], row["month"], row["dead_leads"]) for row in flagged] == [
        ("recorder", MARKUP, month, dead) for month, dead in (("all", "B (2)"), ("2025-02", ""), ("2025-03", "B (2)"))
    ]
    page = visit(tmp_path / "trends.html")
    findings = page.inner_text("#findings")
    assert (page.locator(".standout h3").all_inner_texts(), page.locator(".standout p").count()) == (
        [f"Recorder {MARKUP}"],
        1,
    )
    assert sentence in findings
    assert "technician's figures also depend on their patients" in findings
    assert (page.locator("summary.line").count(), page.locator("summary.line:visible").count()) == (302, 13)
    assert page.locator("img").evaluate("image => image.naturalWidth") > 0


def test_someone_elses_table_is_not_replaced(tmp_path):
    write_summary(tmp_path, lab_rows({"R": "."}))
    (tmp_path / "trends.csv").write_text("my own")
    assert "move it away" in str(command("trends", tmp_path, "--by", "recorder").exception)
    (tmp_path / "trends.csv").rename(tmp_path / "mine.csv")
    assert "Nothing stands out" in command("trends", tmp_path, "--by", "recorder").output


def test_a_row_names_one_poor_lead_among_twelve_but_not_noise_on_all():
    script = Script(1000, TWELVE_LEADS).spoil(0, 300).spoil(300, 500, lead=9)
    row = figures_of(script.spoil(0, 1000, Grade.ABSENT, Reason.FLAT, lead=11).quality())
    assert (row["poor_leads"], row["dead_leads"]) == ("V4", "V6")
    rows = lab_rows({"R": "....", "S": "." * 40}, leads=TWELVE_LEADS)
    rows[:4] = [each | {"poor_leads": "V4"} for each in rows[:4]]
    assert [(each.group, each.lead) for each in find_trends(rows, ["recorder"]).streaks] == [("R", "V4")]
