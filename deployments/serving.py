"""The deployments of a project, and the loop that runs them in this process's children."""

import asyncio
import signal
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Interval
from prefect.types.entrypoint import EntrypointType

from povertymap.deployments.quiet_watches import drop_backlog, keep_forgetting
from povertymap.deployments.server import LocalServer
from povertymap.flows.evaluate import evaluate
from povertymap.flows.refresh import refresh
from povertymap.flows.round import estimate_round
from povertymap.flows.watch import watch
from povertymap.inputs.project.file import Project
from povertymap.releases.store import Releases
from povertymap.tasks.monitoring.names import short_hash, slug

POLL_SECONDS = 3


def deployments(
    project: Project, out: Path, overrides: Sequence[str], label: str
) -> list[RunnerDeployment]:
    """prefect.yaml declares the same for a work pool."""
    schedule = project.schedule
    given = {"project": str(project.path), "out": str(out), "settings": list(overrides)}

    def deployment(flow: Any, name: str, when: Any, **parameters: Any) -> RunnerDeployment:
        return RunnerDeployment.from_flow(
            flow,
            f"{name}-{label}",
            schedules=[when] if when else [],
            parameters=given | parameters,
            tags=["povertymap"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )

    return [
        deployment(refresh, "refresh", Cron(schedule.cron, timezone=schedule.timezone)),
        deployment(watch, "watch", schedule.watch_seconds and Interval(schedule.watch_seconds)),
        deployment(estimate_round, "rerun", None, round=list(project.rounds)[-1]),
        deployment(evaluate, "evaluate", None, round=list(project.rounds)[-1]),
    ]


async def register(
    runner: Runner, project: Project, out: Path, overrides: Sequence[str]
) -> list[str]:
    """Returns the deployments' names. A project with no release yet does not wait for its cron."""
    async with get_client() as client:
        served = deployments(project, out, overrides, await _label(client, project, out))
        refreshing, watching, *_ = [await runner.aadd_deployment(it) for it in served]
        await drop_backlog(client, watching)
        if not any(Releases(out, name).names() for name in project.rounds):
            await client.create_flow_run_from_deployment(refreshing)
    return [deployment.full_name for deployment in served]


async def serve(
    project: Project,
    out: Path,
    overrides: Sequence[str],
    on_ready: Callable[[list[str]], object],
    own_server: LocalServer | None,
) -> None:
    """Until Ctrl-C or SIGTERM, which cancel the runs under way and pause the schedules.

    Old watches are cleared only from `own_server`: another's history is its owner's to keep.
    """
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()

    def stop_on_signals() -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))

    stop_on_signals()
    runner = Runner(name="povertymap", query_seconds=POLL_SECONDS)
    names = await register(runner, project, out, overrides)
    running = asyncio.create_task(runner.start())
    while not (runner.started or running.done()):
        await asyncio.sleep(0.05)
    stop_on_signals()  # the runner has put in a handler of its own
    if not running.done():
        on_ready(names)
    forgetting, schedule = None, project.schedule
    if own_server:
        clear = keep_forgetting(names[1], schedule.keep_watches, schedule.watch_seconds)
        forgetting = asyncio.create_task(clear)
    while not (stop.is_set() or running.done()):
        if own_server and not own_server.is_running:
            raise ChildProcessError("Prefect's server has stopped, so `serve` stops too.")
        await asyncio.wait([running], timeout=0.2)
    if forgetting:
        forgetting.cancel()
    if not running.done():
        await runner.astop()
    await running


async def _label(client: PrefectClient, project: Project, out: Path) -> str:
    """The project's name, unless another output folder is served under it already."""
    label = slug(project.name)
    try:
        taken = await client.read_deployment_by_name(f"{refresh.name}/refresh-{label}")
    except ObjectNotFound:
        return label
    return label if taken.parameters.get("out") == str(out) else f"{label}-{short_hash(str(out))}"
