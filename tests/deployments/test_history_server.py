"""The history as `serve` serves it, to a browser and to plain requests."""

import shutil
from contextlib import closing
from http.client import HTTPConnection

import pytest
from playwright.sync_api import expect, sync_playwright

from povertymap.deployments import history_server
from povertymap.deployments.history_server import serving_history
from povertymap.inputs.errors import InputError
from povertymap.releases.history.update import update_history
from tests.releases.stored import add

MARKUP = "</title><img src=x onerror=alert(1)> {{ 7 * 7 }}"
ROUND = "Année #2 50%"
RELEASE = "/releases/2012/0001_2026-03-01"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project") / "output"
    add(folder, "2012", 0.4, name=MARKUP)
    add(folder, ROUND, 0.35, changes=True, name=MARKUP)
    add(folder, ROUND, 0.3, kind="projection", name=MARKUP)
    add(folder, ROUND, 0.9, held=True, name=MARKUP)
    update_history(folder)
    for name in ("../survey.csv", "warehouse.duckdb", "cache/map.parquet", f".{RELEASE}/mine.csv"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("confidential")
    (folder / f".{RELEASE}/estimates.csv").unlink()
    (folder / f".{RELEASE}/estimates.csv").symlink_to(folder.parent / "survey.csv")
    return folder


@pytest.fixture(scope="module")
def address(out):
    with serving_history(out, 0) as served:
        yield served


def get(address, path, method="GET", **headers):
    with closing(HTTPConnection(address.removeprefix("http://"))) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


def test_a_browser_reads_the_index_and_follows_its_links(address):
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not on PATH")
    with sync_playwright() as driver:
        page, problems = driver.chromium.launch(executable_path=chromium).new_page(), []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda it: problems.append(it))
        page.on("request", lambda it: it.url.startswith(address) or problems.append(it.url))
        for width in (1280, 320):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") == width
        expect(page.locator("h1")).to_have_text(f"{MARKUP}: releases")
        rows = page.locator("tbody tr")
        expect(rows).to_contain_text(["90.0%", "30.0%", "35.0%", "40.0%"])
        expect(rows).to_contain_text(["Failed: jump", "Projection", "Latest survey", "Current"])
        page.get_by_text("Failed: jump").click()
        expect(rows.first.get_by_text("moved a little")).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("link", name="Changes").click()
        assert download.value.path().read_text().startswith("level,id")
        for row, title in enumerate(["held", "0002", "0001", "0001"]):
            rows.nth(row).get_by_role("link", name="Report").click()
            expect(page.locator("h1")).to_contain_text(f"Report {title}")
            page.go_back()
    assert problems == []


def test_only_releases_have_an_address(address, out):
    assert get(address, "/history.duckdb") == (200, (out / "history.duckdb").read_bytes())
    assert get(address, "/releases/2012/LATEST_ESTIMATE?a=1") == (200, b"0001_2026-03-01\n")
    assert get(address, f"{RELEASE}/manifest.json", "HEAD") == (200, b"")
    others = ["/warehouse.duckdb", "/cache/map.parquet", "/state/history", "/../survey.csv"]
    others += ["/releases/", "/releases/../warehouse.duckdb", "/held/../warehouse.duckdb", "/%00"]
    others += [f"{RELEASE}/{it}" for it in ("", "mine.csv", "estimates.csv", "..%2fLATEST")]
    assert {get(address, path)[0] for path in others} == {404}


def test_it_answers_to_loopback_names_alone_and_takes_no_writes(address):
    assert get(address, "/", Host="localhost:9000")[0] == 200
    assert get(address, "/", Host="elsewhere.invalid")[0] == 403
    assert get(address, f"{RELEASE}/report.html", "DELETE")[0] == 501


def test_a_port_that_is_taken_is_refused_only_if_it_was_asked_for(address, tmp_path, monkeypatch):
    port = int(address.rpartition(":")[2])
    with pytest.raises(InputError, match=f"Port {port}"), serving_history(tmp_path, port):
        pass

    monkeypatch.setattr(history_server, "DEFAULT_PORT", port)
    with serving_history(tmp_path, None) as other:
        assert b"no history yet" in get(other, "/")[1]
