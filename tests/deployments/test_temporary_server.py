from contextlib import contextmanager
from datetime import UTC, datetime
from uuid import uuid4

import httpx
import pytest

from povertymap.deployments.server import LocalServer
from tests.flows.harness import PATIENCE, Country, ask, process, until, unused_home

pytestmark = pytest.mark.operations


@contextmanager
def temporary_server():
    server = LocalServer(temporary=True)
    try:
        server.wait()
        yield server.api_url
    finally:
        server.stop()


def test_a_run_is_on_record_afterwards_and_automations_fire(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", unused_home(tmp_path / "home"))
    country = Country.fresh(tmp_path / "country")
    with process("run", country.project, environment={}) as running:
        said = running.communicate(timeout=PATIENCE)
    assert running.returncode == 0, said

    with temporary_server() as url:
        assert [it["state_type"] for it in ask("flow_runs", url)] == ["COMPLETED"] * 2
        tasks = {it["name"]: it["state_type"] for it in ask("task_runs", url)}
        assert {"fit 2018", "publish 2018"} < tasks.keys() and set(tasks.values()) == {"COMPLETED"}
        assert any("Published" in it["message"] for it in ask("logs", url))
        assert "map-testland-2018" in [it["key"] for it in ask("artifacts", url)]
        assert ask("events", url, filter={"event": {"prefix": ["povertymap.release"]}})["events"]
        trigger = {"type": "event", "posture": "Reactive", "threshold": 1, "expect": ["knock"]}
        automation = {"name": "a", "trigger": trigger, "actions": [{"type": "do-nothing"}]}
        httpx.post(f"{url}/automations/", json=automation, timeout=PATIENCE).raise_for_status()

    with temporary_server() as url:
        knock = {"event": "knock", "resource": {"prefect.resource.id": "door"}}
        fired = {"event": {"name": ["prefect.automation.triggered"]}}

        def answers():
            event = knock | {"id": str(uuid4()), "occurred": datetime.now(UTC).isoformat()}
            httpx.post(f"{url}/events", json=[event], timeout=PATIENCE).raise_for_status()
            return ask("events", url, filter=fired)["events"]

        assert until(answers)
