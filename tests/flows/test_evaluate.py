"""The `evaluate` flow, on the real Prefect."""

import json
from pathlib import Path

import polars as pl
import pytest

from povertymap.deployments.server import connected
from povertymap.inputs.errors import InputError
from tests.flows.harness import Country, api_url, ask, povertymap, until, without_settling


def run_flow(country, **parameters):
    with connected(api_url(), None), without_settling():
        from povertymap.flows.evaluate import evaluate

        return evaluate(country.project, "2018", **parameters)


def test_the_flow_scores_as_the_command_does_and_prefect_gets_only_the_scores(tmp_path):
    country = Country.published(tmp_path / "country")
    census = country.folder / "census_2018.parquet"

    folder = run_flow(country, census=Path(census.name), methods=["direct"], surveys=2)

    flags = ("--census", census, "--method", "direct", "--surveys", 2)
    other = Path(povertymap("evaluate", country.project, *flags).stdout.strip())
    assert (folder / "scores.csv").read_text() == (other / "scores.csv").read_text()
    assert len(country.releases()) == 1

    (run,) = ask(
        "flow_runs",
        flow_runs={"name": {"any_": ["evaluate 2018"]}},
        sort="START_TIME_DESC",
        limit=1,
    )
    own = {"id": {"any_": [run["id"]]}}
    tasks, artifacts = (
        until(lambda: ask("task_runs", flow_runs=own)),
        ask("artifacts", flow_runs=own),
    )
    (table,) = (it["data"] for it in artifacts if it["key"] == "scores-testland-2018")
    rmse = pl.read_csv(folder / "scores.csv")["rmse"][0]
    assert f"| rmse | {rmse:.3g} |" in table.replace("\\", "")
    logs = ask("logs", logs={"flow_run_id": own["id"]})
    assert any(str(folder) in it["message"] for it in logs)
    kept = json.dumps([run, tasks, artifacts, logs])
    welfare = pl.read_parquet(census)["consumption"].cast(pl.String)
    assert not [it for it in welfare if len(it) > 6 and f" {it}" in kept]
    assert {it["type"] for it in artifacts} <= {"markdown", "progress"}


def test_a_census_that_is_not_there_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        run_flow(Country.published(tmp_path / "country"), census=Path("absent.csv"))
