"""What `serve` registers. test_serve.py has it running."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from povertymap.deployments.server import connected
from povertymap.inputs.project.file import load_project
from tests.flows.harness import Country, api_url, ask, until


def register(country, *overrides):
    overrides = ("schedule.watch_seconds=0", *overrides)
    project = load_project(country.project, overrides)
    with connected(api_url(), None):
        from prefect.runner import Runner

        from povertymap.deployments import serving

        names = asyncio.run(serving.register(Runner(), project, country.out, overrides))
    found = {it["name"]: it for it in ask("deployments")}
    return [found[name.partition("/")[2]] for name in names]


def runs(deployment):
    wanted = {"id": {"any_": [deployment["id"]]}}
    return ask("flow_runs", deployments=wanted, sort="EXPECTED_START_TIME_ASC")


def test_the_cron_line_keeps_its_time_zone_and_the_rerun_has_a_typed_form(tmp_path):
    soon = datetime.now(UTC) + timedelta(days=3)
    cron = f"schedule.cron=30 12 {soon.day} {soon.month} *"

    refresh, watch, rerun, evaluate = register(
        Country.published(tmp_path / "country"), "name=Cron", cron, "schedule.timezone=Asia/Colombo"
    )

    first = until(lambda: runs(refresh))[0]
    assert first["expected_start_time"].startswith(f"{soon:%Y-%m-%d}T07:00")
    assert not watch["schedules"]
    form = rerun["parameter_openapi_schema"]["properties"]
    assert (rerun["name"], rerun["parameters"]["round"]) == ("rerun-cron", "2018")
    assert form["publish_anyway"]["type"] == "boolean"
    assert "fay_herriot" in form["method"]["anyOf"][0]["enum"]
    assert (evaluate["name"], evaluate["schedules"]) == ("evaluate-cron", [])
    assert evaluate["parameter_openapi_schema"]["properties"]["folds"]["minimum"] == 2


@pytest.mark.operations
def test_a_backlog_of_more_than_a_page_is_dropped_and_later_watches_are_kept(tmp_path):
    country = Country.published(tmp_path / "country")
    watch = register(country, "name=Backlog")[1]
    with connected(api_url(), None):
        from prefect import get_client
        from prefect.states import Scheduled

        with get_client(sync_client=True) as client:
            for minutes in [*range(-201, 0), 60]:
                due = Scheduled(scheduled_time=datetime.now(UTC) + timedelta(minutes=minutes))
                last = client.create_flow_run_from_deployment(watch["id"], state=due)
    assert len(runs(watch)) == 200

    register(country, "name=Backlog")

    assert [run["id"] for run in runs(watch)] == [str(last.id)]


def test_a_project_with_no_release_starts_at_once_and_namesakes_are_kept_apart(tmp_path):
    one, other = (Country.fresh(tmp_path / name) for name in ("one", "other"))

    first, second, again = (register(it, "name=Twin")[0] for it in (one, other, one))

    assert first["id"] == again["id"] != second["id"]
    assert second["parameters"]["out"] == str(other.out)
    assert not runs(second)[0]["auto_scheduled"]


def test_only_this_projects_older_uneventful_watches_are_forgotten(tmp_path, monkeypatch):
    watch, other = (
        register(Country.published(tmp_path / name), f"name={name}")[1]
        for name in ("Quiet", "Next")
    )
    from prefect import get_client
    from prefect.states import Completed, Failed

    from povertymap.deployments import quiet_watches

    states = [Failed(), Completed(), Completed(name="Busy"), Completed(name="Waiting")]
    states += [Completed(name="Unchanged") for _ in range(3)]

    async def watch_and_forget():
        async with get_client() as client:
            create = client.create_flow_run_from_deployment
            await create(other["id"], state=Completed(name="Unchanged"))
            made = [await create(watch["id"], state=state) for state in states]
            await quiet_watches.forget_quiet_watches(client, watch["id"], keep=2)
            return [str(run.id) for run in made]

    monkeypatch.setattr(quiet_watches, "PAGE", 2)
    with connected(api_url(), None):
        made = asyncio.run(watch_and_forget())

    assert [run["id"] for run in runs(watch)] == [*made[:2], *made[-2:]]
    assert len(runs(other)) == 1
