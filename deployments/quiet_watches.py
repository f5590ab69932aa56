"""Bounding Prefect's record of the watches that found nothing to do, or never ran."""

import asyncio
import logging
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound

log = logging.getLogger(__name__)

UNEVENTFUL = ["Unchanged", "Waiting", "Busy"]
PAGE = 50
SECONDS_WITHOUT_A_WATCH = 3600


async def forget_quiet_watches(client: PrefectClient, deployment: UUID, keep: int) -> None:
    """Delete all but the newest `keep`, with their tasks and logs."""
    quiet = {"type": {"any_": ["COMPLETED"]}, "name": {"any_": UNEVENTFUL}}
    await _delete_runs(client, deployment, keep, state=quiet)


async def drop_backlog(client: PrefectClient, deployment: UUID) -> None:
    """The watches that fell due while nothing was serving would all look at the same files."""
    waiting, overdue = {"name": {"any_": ["Scheduled", "Late"]}}, {"before_": datetime.now(UTC)}
    await _delete_runs(client, deployment, 0, state=waiting, expected_start_time=overdue)


async def _delete_runs(client: PrefectClient, deployment: UUID, keep: int, **where: Any) -> None:
    """The server gives a page of runs at a time. Deleting one page brings up the next."""
    runs = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, **where})
    newest_first = FlowRunSort.EXPECTED_START_TIME_DESC
    while page := await client.read_flow_runs(
        flow_run_filter=runs, sort=newest_first, offset=keep, limit=PAGE
    ):
        for run in page:
            with suppress(ObjectNotFound):
                await client.delete_flow_run(run.id)


async def keep_forgetting(name: str, keep: int, seconds: float) -> None:
    """For the deployment of that name, now and every `seconds`, until cancelled."""
    while True:
        try:
            async with get_client() as client:
                deployment = await client.read_deployment_by_name(name)
                await forget_quiet_watches(client, deployment.id, keep)
        except (httpx.HTTPError, ObjectNotFound) as error:
            log.warning("Old watches could not be cleared this time: %s", error)
        await asyncio.sleep(seconds or SECONDS_WITHOUT_A_WATCH)
