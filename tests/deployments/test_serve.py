"""`povertymap serve` as an operator runs it: its own server, its schedules and a browser."""

import shutil
from types import SimpleNamespace

import httpx
import psutil
import pytest

from tests.flows.harness import (
    PATIENCE,
    Country,
    are_gone,
    ask,
    descendants,
    manifest,
    povertymap,
    process,
    until,
    unused_home,
)

pytestmark = pytest.mark.operations

SCHEDULE = """
[schedule]
cron = "0 0 29 2 *"
watch_seconds = 15
settle_seconds = 0
keep_watches = 0
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve")
    country = Country.published(folder / "testland")
    country.add(SCHEDULE)
    options = {"environment": {"PREFECT_HOME": unused_home(folder / "home")}, "stderr": None}
    with process("serve", country.project, "--port", 0, "--history-port", 0, **options) as serving:
        ui, history = (serving.stdout.readline().strip() for _ in range(2))
        api = f"{ui}/api"
        deployments = {it["name"].removesuffix("-testland"): it for it in ask("deployments", api)}
        here = SimpleNamespace(
            country=country,
            process=serving,
            ui=ui,
            history=history,
            api=api,
            deployments=deployments,
        )
        country.write_lights(2023, lambda pixels: pixels * 1.2)
        # Further watches would only compete with the first for the machine.
        until(lambda: runs(here, "watch", "PENDING", "RUNNING", "COMPLETED"), serving)
        httpx.post(f"{api}/deployments/{deployments['watch']['id']}/pause_deployment")
        yield here


def runs(served, deployment, *states):
    return ask(
        "flow_runs",
        served.api,
        deployments={"id": {"any_": [served.deployments[deployment]["id"]]}},
        flow_runs={"state": {"type": {"any_": states}}},
        sort="EXPECTED_START_TIME_ASC",
    )


@pytest.fixture(scope="module")
def round_run(served):
    """The flow run that took up the dropped raster."""

    def finished():
        assert not runs(served, "watch", "FAILED", "CRASHED")
        done = [run for run in ask("flow_runs", served.api) if run["state_name"] == "Completed"]
        return [run for run in done if run["name"] == "round 2018"]

    return until(finished, served.process)[0]


def test_a_dropped_raster_is_published_unaided_and_only_its_layer_is_ingested(served, round_run):
    def tasks():
        names = [task["name"] for task in ask("task_runs", served.api)]
        return "publish 2018" in names and names

    assert len(served.country.releases()) == 2
    assert manifest(served.country.current())["kind"] == "projection"
    assert [name for name in until(tasks) if name.startswith("ingest")] == ["ingest lights"]


def test_a_browser_sees_the_run_its_logs_and_its_artifacts(served, round_run, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    artifacts = {it["key"]: it["id"] for it in ask("artifacts", served.api) if it["key"]}
    home = f"{served.ui}/"  # as in the links that Prefect logs
    run = f"{home}runs/flow-run/{round_run['id']}"
    shown = {
        f"{run}?tab=Logs": "Joining the survey of round 2018",  # only the first lines are drawn
        f"{run}?tab=Artifacts": "diagnostics-testland-2018",
        f"{home}artifacts/artifact/{artifacts['checks-testland-2018']}": "checks.max_drift",
    }

    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(PATIENCE * 1000)
        page.route(lambda url: not url.startswith(served.ui), lambda route: route.abort())
        for address, text in shown.items():
            page.goto(address)
            page.get_by_text(text).first.wait_for()
            assert page.url.startswith(f"{home}v2/")
        page.goto(f"{home}artifacts/artifact/{artifacts['map-testland-2018']}")
        picture = page.locator("img[src^='data:image/png']").first
        assert picture.evaluate("it => it.decode().then(() => it.naturalWidth)") > 500

    assert "covariates-testland-2018" in artifacts


def test_the_history_is_served_and_shows_the_new_release(served, round_run):
    report = f"releases/2018/{served.country.current().name}/report.html"

    assert report in httpx.get(served.history).text
    assert "<html" in httpx.get(f"{served.history}/{report}").text
    assert httpx.get(f"{served.history}/warehouse.duckdb").status_code == 404


def test_an_uneventful_watch_is_forgotten_and_the_one_that_published_is_not(served, round_run):
    def watches():
        assert not runs(served, "watch", "FAILED", "CRASHED")
        return [it["id"] for it in ask("flow_runs", served.api)]

    watch = f"{served.api}/deployments/{served.deployments['watch']['id']}"
    run = httpx.post(f"{watch}/create_flow_run", json={}, timeout=PATIENCE).json()["id"]
    assert run in watches()

    until(lambda: run not in watches(), served.process)

    assert "Completed" in [it["state_name"] for it in runs(served, "watch", "COMPLETED")]
    assert run not in [it["flow_run_id"] for it in ask("task_runs", served.api)]


def test_run_uses_the_server_that_is_up_and_a_second_serve_is_refused(served, round_run):
    def refreshes():
        return [it for it in ask("flow_runs", served.api) if it["name"] == "refresh testland"]

    before = len(refreshes())

    assert served.country.run(server=None).stdout == f"{served.country.current()}\n"
    assert len(refreshes()) == before + 1
    second = povertymap("serve", served.country.project, "--port", 0, server=None)
    assert (second.exit_code, "already serving" in second.stderr) == (2, True)


def test_a_port_that_is_taken_is_named(served, tmp_path):
    port = httpx.URL(served.ui).port

    result = povertymap(
        "serve", served.country.project, "--port", port, "--out", tmp_path, server=None
    )

    assert result.exit_code == 2
    assert f"Port {port} of 127.0.0.1 is not free" in result.stderr


def test_it_listens_on_loopback_alone_and_stops_cleanly(served, round_run):
    until(lambda: not runs(served, "watch", "PENDING", "RUNNING"))
    children = descendants(served.process.pid)
    listening = {
        it.laddr.ip
        for it in psutil.net_connections()
        if it.status == "LISTEN" and it.pid in {served.process.pid, *(c.pid for c in children)}
    }

    served.process.terminate()

    assert served.process.wait(PATIENCE) == 0
    assert listening == {"127.0.0.1"}
    assert served.ui.startswith("http://127.0.0.1:")
    assert until(lambda: are_gone(children))
    assert not (served.country.out / "state" / "server").exists()
