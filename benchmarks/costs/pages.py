"""What the pages cost to write and to open.

All input is synthetic. The first table sets the report and exports against the analysis of the same simulated
recording. The second uses grades drawn at random for every segment, which is the worst case for size.
"""

from dataclasses import replace
from pathlib import Path

from costs.timing import cpu_s, heading, row
from holterqc.analysis.options import Options
from holterqc.analysis.whole_recording import assess_source
from holterqc.comparison.study import run_study
from holterqc_flows.demo.archive import demo_recordings
from holterqc_flows.pages.comparison.page import write_comparison
from holterqc_flows.pages.recording import write_recording_outputs
from holterqc_flows.pages.worklist import write_worklist
from holterqc_storage.readers import open_recording
from holterqc_storage.tables.result_tables import write_csv
from support.browser import chromium
from support.scripted import DAY, Script, fortnight, store_study

WORKLIST_ROWS = 5000
COMPARED = 2000


def against_analysis(folder):
    heading("noisy recording, 2 leads at 512 Hz", "report and exports, CPU", "share of the analysis")
    noisy = next(each.simulation for each in demo_recordings() if each.name == "synthetic-noisy-patch")
    for name, duration_s in (("30 minutes", 1800), ("24 hours", DAY)):
        replace(noisy, duration_s=duration_s, fs=512, leads=("ECG1", "ECG2")).write_edf(folder / "noisy.edf")
        source = open_recording(str(folder / "noisy.edf"))
        quality, analysis_s = assess_source(source, Options()), cpu_s(assess_source, source, Options(), repeats=2)
        pages_s = cpu_s(write_recording_outputs, str(folder), "noisy", quality, source)
        row(name, f"{1000 * pages_s:.0f} ms", f"{pages_s / analysis_s:.1%}")


def largest_pages(folder, browser):
    def show(name, writing_s, path, ready):
        page = browser.new_page()
        page.goto(path.as_uri())
        page.wait_for_selector(ready)
        open_s = page.evaluate("new Promise(done => requestAnimationFrame(() => done(performance.now() / 1000)))")
        row(name, f"{writing_s:.1f} s", f"{path.stat().st_size / 1e6:.1f} MB", f"{open_s:.1f} s")
        return page

    print()
    heading("page", "CPU to write", "size", "time to open")
    script = fortnight().scramble()
    quality = script.quality()
    arguments = str(folder), "fortnight", quality, script.source()
    glance, writing_s = write_recording_outputs(*arguments), cpu_s(write_recording_outputs, *arguments, repeats=1)
    show("report and exports, 14 days of 12 leads", writing_s, folder / "report.html", "body[data-ready]")

    rows = [
        {**quality.attrs, "recording": f"holter-{k * 7919 % WORKLIST_ROWS}", "status": "ok"}
        for k in range(WORKLIST_ROWS)
    ]
    writing_s = cpu_s(write_worklist, str(folder), rows, {each["recording"]: glance for each in rows})
    worklist = show(f"worklist, {WORKLIST_ROWS:,} recordings", writing_s, folder / "index.html", "tbody canvas")
    sorting_ms = worklist.evaluate(
        """() => {
          const start = performance.now();
          document.querySelector("th button").click();
          return new Promise(done => requestAnimationFrame(() => done(performance.now() - start)));
        }"""
    )

    # Seven stores stand in for them all; each is read anew for every row that names it.
    out = store_study(folder / "study", [({}, Script(DAY).scramble(seed)) for seed in range(7)])
    rows = [
        {"recording": f"r{k % 7}", "status": "ok", "device": "AB"[k % 2], "subject": k // 2} for k in range(COMPARED)
    ]
    write_csv(f"{out}/summary.csv", list(rows[0]), rows)
    writing_s = cpu_s(lambda: write_comparison(out, run_study(out, "device", "subject")), repeats=1)
    show(f"comparison, {COMPARED:,} recordings of 24 hours", writing_s, Path(out, "comparison.html"), "img")
    print(f"\nSorting the worklist takes {sorting_ms:.0f} ms.")


def report(data: Path, scratch: Path) -> None:
    against_analysis(scratch)
    with chromium() as browser:
        largest_pages(scratch, browser)
