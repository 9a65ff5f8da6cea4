"""The output folder of each release is read and carried on. A result that is made again may have other grades."""

import re
import shutil
import zipfile

import pytest
import xarray as xr
from typer.testing import CliRunner

import holterqc
from holterqc_flows.cli import app
from holterqc_storage.stores.signal_store import open_signal
from holterqc_storage.tables.result_tables import read_csv
from support.archives import put, quality, screen, summary
from support.digests import digest_dataset, digest_source
from support.releases import FOLDERS, broken_promises, recorded_by

STORES = [(release, name) for release in FOLDERS for name in recorded_by(release)["stores"]]
LASTING_CELLS = ("recording", "status", "duration_s", "n_leads", "start", "file", "device", "subject", "remark")


def lasting_cells(out):
    return {name: {column: row[column] for column in LASTING_CELLS} for name, row in summary(out).items()}


def assert_signals_are_kept(out, recorded):
    for name in recorded["stores"]:
        stored = digest_source(open_signal(str(out / "recordings" / name / "signal.zarr")))
        assert stored == recorded["stores"][name]["open_signal"]


@pytest.mark.parametrize(("release", "name"), STORES)
def test_both_stores_open_whole_in_holterqc_and_in_plain_xarray(site, recorded, name):
    folder = site / "quality/recordings" / name
    now = {
        "open_quality": digest_dataset(holterqc.open_quality(folder / "quality.zarr")),
        "open_signal": digest_source(open_signal(str(folder / "signal.zarr"))),
        "holterqc.open_signal": digest_dataset(holterqc.open_signal(folder / "signal.zarr").to_dataset(name="signal")),
        **{store: digest_dataset(xr.open_zarr(folder / store)) for store in ("quality.zarr", "signal.zarr")},
    }
    assert broken_promises(recorded["stores"][name], now) == []


@pytest.mark.parametrize("archive_name", ["archive", "moved"])
def test_screening_on_without_the_manifest_loses_no_row_and_no_cell(site, recorded, archive_name):
    out, archive = site / "quality", (site / "archive").rename(site / archive_name)
    before = lasting_cells(out)
    put(archive / "new.edf")
    screen(archive, out, methods=("cascade",))
    after = lasting_cells(out)
    assert after.pop("new")["status"] == "ok"
    assert after == before
    assert all(row["source"].startswith(str(archive)) for row in summary(out).values())
    assert_signals_are_kept(out, recorded)


def test_results_made_again_with_other_models_keep_their_rows_and_cells(site, release, recorded):
    out = site / "quality"
    before = lasting_cells(out)
    models = {setting: next(iter(recorded[f"{setting}s"])) for setting in ("segment_model", "verdict_model")}
    screen(site / "archive", out, **{setting: str(FOLDERS[release] / name) for setting, name in models.items()})
    assert lasting_cells(out) == before
    assert all(quality(out, name).attrs["verdict_model"].startswith("ward@") for name in recorded["stores"])
    assert_signals_are_kept(out, recorded)


def test_results_outlive_their_sources(site, recorded):
    out = site / "quality"
    before = lasting_cells(out)
    shutil.rmtree(site / "archive")
    screen(put(site / "later/new.edf"), out)
    assert broken_promises({name: before[name] for name in recorded["stores"]}, lasting_cells(out)) == []
    assert all(name in (out / "index.html").read_text() for name in recorded["stores"])
    assert_signals_are_kept(out, recorded)


def test_compare_reads_the_folder_as_it_was_left(site):
    done = CliRunner().invoke(app, ["compare", str(site / "quality"), "--by", "device", "--pair-by", "subject"])
    assert done.exit_code == 0, done.output
    shares = {
        row["group"]: float(row["estimate"])
        for row in read_csv(str(site / "quality/comparison.csv"))
        if (row["kind"], row["measure"]) == ("group", "analysable_share")
    }
    assert shares == pytest.approx({"gel": (125 + 95) / 250, "dry": (125 + 45) / 250})


def test_the_folder_holds_what_its_readme_says_and_no_other_path(site, release, recorded):
    rows = summary(site / "quality")
    assert (rows["broken"]["status"], rows["breathing"]["status"]) == ("failed", "skipped")
    assert quality(site / "quality", "pause").review.any()
    assert recorded["stores"]["gap"]["open_signal"]["leads"]["II"]["missing"]
    with zipfile.ZipFile(FOLDERS[release] / "screened.zip") as packed:
        content = b" ".join(map(packed.read, packed.namelist()))
    assert set(re.findall(rb"/(?:home|root|srv|tmp|usr|var|Users)/\w+", content)) == {recorded["made_in"].encode()}
