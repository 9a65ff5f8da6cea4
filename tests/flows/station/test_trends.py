import re

from holterqc_flows.station.audit import audit_rows
from holterqc_flows.station.catalogue import Catalogue
from holterqc_storage.tables.result_tables import write_csv
from support.archives import command, contents
from support.lab import lab_rows
from support.station import client, key_of


def test_the_trends_are_served_link_by_key_and_are_forgotten(out, link):
    rows = lab_rows({"Zygmunt": "......pddd", "S": "." * 30})
    rows[9]["recording"] = "marked"
    with client(link) as session:
        assert "`holterqc trends` makes it" in session.get("/trends.html").text
        write_csv(str(out / "summary.csv"), list(rows[0]), rows)
        assert command("trends", out, "--by", "recorder").exit_code == 0
        for worklist in (session.get("/").text, (out / "index.html").read_text()):
            assert (worklist.count('href="trends.html"'), "comparison.html" in worklist) == (1, False)
        page = session.get("/trends.html")
        addresses = {*re.findall(r'<a href="([^"#]+)"', page.text)}
        assert addresses == {"/", "trends.csv", f"/recordings/{key_of(out, 'marked')}"}
        assert {session.get(address).status_code for address in addresses} == {200}
        assert "script-src" not in page.headers["content-security-policy"]
    seen = {(row["action"], row["what"]) for row in audit_rows(Catalogue(str(out)), "marked", print)}
    assert {("opened", "trends.html"), ("downloaded", "trends.csv")} <= seen
    assert command("forget", out, "marked", "--yes").exit_code == 0
    assert [name for name, content in contents(out).items() if b"Zygmunt" in content] == []
