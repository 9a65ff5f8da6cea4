"""The access log and the published copy of the decisions, which releases write since 0.3.0."""

import shutil

import pytest

from support.archives import command
from support.releases import (
    FOLDERS,
    audit,
    broken_promises,
    numbered,
    recorded_by,
    standings,
    station,
    unpack,
    unpack_wears,
)


@pytest.fixture(params=[release for release in FOLDERS if "audit" in recorded_by(release)])
def release(request):
    return request.param


@pytest.fixture(params=["screened", "wears"])
def folder(request, release, recorded, tmp_path):
    """An output folder, and what the release recorded of it."""
    if request.param == "wears":
        return unpack_wears(release, tmp_path.resolve()) / "quality", recorded["wears"]
    return unpack(release, tmp_path.resolve()) / "quality", recorded


def test_audit_prints_what_it_printed(folder):
    out, recorded = folder
    then = recorded["audit"]
    assert {row["action"] for row in then["all"]} == {"opened", "viewed", "downloaded", "decided"}
    assert broken_promises(numbered(then["all"]), numbered(audit(out))) == []
    for name, rows in then["by_id"].items():
        assert broken_promises(numbered(rows), numbered(audit(out, name)), name) == []


def test_the_access_log_takes_a_new_entry_and_keeps_the_earlier_ones(folder):
    out, recorded = folder
    name, address = next(iter(recorded["decisions"]["addresses"].items()))
    with station(out) as session:
        session.get(address).raise_for_status()
    rows = audit(out)
    assert [(row["action"], row["recording"]) for row in rows if row["who"] == "Cy"] == [("opened", name)]
    earlier = [row for row in rows if row["who"] != "Cy"]
    assert broken_promises(numbered(recorded["audit"]["all"]), numbered(earlier)) == []


def test_the_published_copy_shows_lost_decisions_and_restores_them(folder):
    out, recorded = folder
    decided = recorded["decisions"]
    (out / "decisions.sqlite").unlink()
    done = command("verify", out)
    assert done.exit_code == 1
    assert "has lost decisions" in " ".join(done.output.split())
    for name, now in standings(out, decided).items():
        then = decided["standings"][name]
        assert (now["state"], now["note"]) == (then["state"], then["note"])
        assert [entry["id"] for entry in now["history"]] == [entry["id"] for entry in then["history"]]
    shutil.copy(out / "published.sqlite", out / "decisions.sqlite")
    assert command("verify", out).exit_code == 0
    assert broken_promises(numbered(recorded["audit"]["all"]), numbered(audit(out))) == []
