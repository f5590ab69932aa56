"""deployments/prefect.yaml, by the steps of the operator's manual."""

import shutil
from importlib.resources import files

import httpx
import pytest
import yaml

from povertymap.deployments.server import PRIVATE
from tests.flows.harness import PATIENCE, Country, api_url, ask, manifest, process, until

pytestmark = pytest.mark.operations

FILE = files("povertymap.deployments") / "prefect.yaml"


def test_workers_are_told_not_to_call_out():
    for deployment in yaml.safe_load(FILE.read_text("utf-8"))["deployments"]:
        assert deployment["work_pool"]["job_variables"]["env"] == PRIVATE


def test_a_process_worker_reruns_a_round_with_the_parameters_of_the_form(tmp_path):
    country = Country.published(tmp_path / "country")
    shutil.copy(FILE, country.folder)
    environment = {
        "PREFECT_API_URL": api_url(),
        "POVERTYMAP_PROJECT": str(country.project),
        "POVERTYMAP_ROUND": "2018",
    }
    options = {"module": "prefect", "environment": environment, "cwd": country.folder}

    def prefect(*arguments):
        with process("--no-prompt", *arguments, **options) as running:
            said = running.communicate(timeout=PATIENCE)
        assert running.returncode == 0, said

    api = httpx.Client(base_url=api_url(), timeout=PATIENCE)
    prefect("work-pool", "create", "povertymap", "--type", "process")
    prefect("deploy", "--all")
    deployed = {it["name"]: it for it in ask("deployments")}
    for name in ("refresh", "watch"):
        assert deployed[name]["parameters"] == {"project": str(country.project)}
        assert deployed[name]["schedules"][0]["active"]
        api.delete(f"/deployments/{deployed[name]['id']}").raise_for_status()
    rerun = f"/deployments/{deployed['rerun']['id']}/create_flow_run"
    assert api.post(rerun, json={"parameters": {"method": "guess"}}).is_client_error
    run = api.post(rerun, json={"parameters": {"method": "direct"}}).raise_for_status().json()

    prefect("worker", "start", "--pool", "povertymap", "--run-once")

    until(lambda: api.get(f"/flow_runs/{run['id']}").json()["end_time"])
    assert api.get(f"/flow_runs/{run['id']}").json()["state_name"] == "Completed"
    assert manifest(country.current())["settings"]["model"]["method"] == "direct"
