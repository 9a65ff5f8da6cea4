"""Moving through the worklist, and what the station hands out beside it."""

import re

import pytest

from holterqc_flows.cli.compare import compare
from holterqc_flows.station.audit import audit_rows
from holterqc_flows.station.catalogue import Catalogue
from holterqc_flows.station.downloads import attachment
from support.scripted import Script, store_study
from support.station import client, decide, key_of, put_result
from support.station_pages import press, settled
from support.together import heartbeats, recorded


@pytest.fixture
def ward(out):
    for name in ("ward-1", "ward-2", "ward-3"):
        put_result(out, name, Script(60))
    return out


def names(page):
    return page.locator("tbody td:first-child").all_inner_texts()


@pytest.mark.parametrize("most_listed", [5000, 4])
def test_x_follows_the_list_as_it_was_left_and_ends_at_the_worklist(ward, enter, link, monkeypatch, most_listed):
    monkeypatch.setattr("holterqc_flows.pages.worklist.MAX_LISTED", most_listed)
    page, addresses = enter(link), []
    page.on("request", lambda request: addresses.append(request.url))
    page.fill("#search", "ward-")
    page.click("[data-filter=waiting]")
    page.click("th >> text=Recording")
    page.click("th >> text=Recording")
    page.click("tbody >> text=ward-3")
    press(settled(page), "y")
    page.wait_for_selector("#state.accepted")
    decide(ward, "ward-2", "state", who="Bea", state="accepted")
    page.keyboard.press("x")
    page.wait_for_selector("h1:has-text('ward-1')")
    settled(page).keyboard.press("x")
    page.wait_for_selector("tbody >> text=ward-1")
    assert (names(page), page.input_value("#search")) == (["ward-1"], "ward-")
    assert [address for address in addresses if "ward" in address] == []


def test_without_a_list_next_visits_each_once_whatever_is_decided(ward, link):
    keys = {key_of(ward, name): name for name in ("marked", "quiet", "ward-1", "ward-2", "ward-3")}
    decide(ward, "marked", "state", state="accepted")
    decide(ward, "ward-2", "state", state="accepted")
    with client(link) as session:
        following = {name: session.get(f"/recordings/{key}/next").headers["location"] for key, name in keys.items()}
    assert [keys.get(address.rpartition("/")[2], address) for address in following.values()] == [
        *("quiet", "ward-1", "ward-3", "ward-3", "/")
    ]


def test_a_later_page_survives_a_reload_while_the_rest_is_loaded(ward, enter, link):
    page = enter(link)

    def two_rows_a_page(route):
        answer = route.fetch()
        html = answer.text().replace('data-page-size="100"', 'data-page-size="2" data-partial')
        first_two = "".join(re.findall(r"<tr data-outcome.*?</tr>", html, re.DOTALL)[:2])
        route.fulfill(response=answer, body=re.sub(r"(?s)(?<=<tbody>).*(?=</tbody>)", lambda _: first_two, html))

    page.route(page.url, two_rows_a_page)
    page.reload()
    page.click("th >> text=Recording")
    page.click("#next")
    page.reload()
    page.wait_for_selector("#worklist:not([data-partial])")
    assert names(page) == ["ward-1", "ward-2"]


def test_a_report_is_named_after_its_recording_and_has_no_dead_links(out, link):
    with client(link) as session:
        answer = session.get(f"/recordings/{key_of(out, 'marked')}/report")
    assert answer.headers["content-disposition"] == 'attachment; filename="marked-report.html"'
    assert re.findall(r'<a href="[^#"][^"]*"', answer.text) == []


def test_any_name_is_safe_in_a_download():
    assert attachment(b"", 'Zoë"\r\n/%41\udcff.html').headers["content-disposition"] == (
        "attachment; filename=\"Zo______41_.html\"; filename*=UTF-8''Zo%C3%AB____%2541_.html"
    )


def test_the_comparison_is_linked_served_with_its_files_and_logged(out, enter, link):
    with client(link) as session:
        assert "comparison.html" not in session.get("/").text + (out / "index.html").read_text()
        assert session.get("/comparison.html").status_code == 404
    pairs = [(device, subject) for subject in range(2) for device in ("gel", "dry")]
    store_study(out, [({"device": d, "subject": s}, recorded(heartbeats(700, s), 600)) for d, s in pairs])
    for _ in range(2):
        compare(str(out), by="device", pair_by="subject", reference="gel")
    assert (out / "index.html").read_text().count('href="comparison.html"') == 1
    page = enter(link)
    page.click("nav >> text=Comparison")
    assert page.locator(".finding").first.evaluate("each => getComputedStyle(each).fontSize") == "17px"
    addresses = page.eval_on_selector_all("a", "links => links.map((each) => each.pathname)")
    assert {"/", "/comparison.csv", "/alignment.csv"} < {*addresses}
    assert [address for address in addresses if "pair-" in address] == []
    with client(link) as session:
        assert {session.get(address).status_code for address in addresses} == {200}
        assert "script-src" not in session.get("/comparison.html").headers["content-security-policy"]
        assert session.get("/comparison-plots/pair-r1.svg").status_code == 404
    seen = {(row["action"], row["what"]) for row in audit_rows(Catalogue(str(out)), "marked", print)}
    assert {("opened", "comparison.html"), ("downloaded", "comparison.csv")} <= seen
