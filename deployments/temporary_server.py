"""What a server that lasts for one run can do without.

Starting Prefect's whole server costs more than estimating a country. This one records the run in
the same database, and fires the automations that it finds there.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from povertymap.deployments import server_database

# The parts of the API that a run calls.
_CALLED = ("", "/admin", "/flows", "/flow_runs", "/task_runs", "/logs", "/events", "/artifacts")


@contextmanager
def only_recording() -> Iterator[None]:
    """Prefect's settings for a temporary server that is made and run inside the block."""
    from prefect import settings
    from prefect.server.database import provide_database_interface

    off: list[Any] = [
        settings.PREFECT_SERVER_UI_ENABLED,
        settings.PREFECT_SERVER_REGISTER_BLOCKS_ON_START,
        settings.PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION,  # it imports every plugin
    ]
    if path := server_database.database_file():
        if settings.PREFECT_SERVER_DATABASE_MIGRATE_ON_START.value():
            if not server_database.is_migrated(path):
                asyncio.run(provide_database_interface().create_db())
                server_database.mark_migrated(path)
            off.append(settings.PREFECT_SERVER_DATABASE_MIGRATE_ON_START)
        if not server_database.has_automations(path):
            off.append(settings.PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED)
    # Tasks' states are written every few seconds and on stopping, not one by one.
    batched: dict[Any, int] = {settings.PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE: 100}
    with settings.temporary_settings(dict.fromkeys(off, False), set_defaults=batched):
        _put_called_routes_first()
        yield


def _put_called_routes_first() -> None:
    """FastAPI prepares a group of routes when a request first passes it. No two groups overlap."""
    from prefect.server.api import server

    if routers := getattr(server, "API_ROUTERS", None):
        server.API_ROUTERS = tuple(sorted(routers, key=lambda it: it.prefix not in _CALLED))
