"""A Prefect server on 127.0.0.1 that lasts as long as the process that started it.

Run as `python -m povertymap.deployments.server_process PORT`. It prints the port that it took,
and stops when its standard input closes, which happens even if the parent is killed outright.
"""

import asyncio
import gc
import os
import shutil
import signal
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

from filelock import FileLock

STOP_SECONDS = 5


def main(port: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl-C the parent still needs us
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        sys.exit(error.strerror)
    port = listener.getsockname()[1]
    print(port, flush=True)
    # By default any web page open on this machine could command the server.
    os.environ.setdefault("PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS", f"http://127.0.0.1:{port}")

    serving, stop = threading.Event(), threading.Event()
    threading.Thread(target=_follow_parent, args=(serving, stop), daemon=True).start()
    gc.disable()  # start-up makes many objects and little garbage
    _create_database()
    asyncio.run(_serve(listener, serving, stop))


def _follow_parent(serving: threading.Event, stop: threading.Event) -> None:
    # On Windows a blocked read of stdin can stall the loading of libraries in other threads.
    if sys.platform == "win32":
        serving.wait()
    os.read(sys.stdin.fileno(), 1)
    if serving.is_set():
        stop.set()
        time.sleep(STOP_SECONDS)
    os._exit(0)


def _create_database() -> None:
    """Build a missing SQLite database aside, then move it into place.

    Prefect would build it in place, where a kill or a second server leaves it beyond repair.
    """
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config
    from prefect.settings import PREFECT_SERVER_DATABASE_CONNECTION_URL

    dialect, _, location = PREFECT_SERVER_DATABASE_CONNECTION_URL.value().partition(":///")
    path = Path(location)
    if not dialect.startswith("sqlite") or not path.is_absolute() or path.exists():
        return
    with FileLock(f"{path}.lock"):
        if path.exists():
            return
        aside = Path(f"{path}.new")
        shutil.rmtree(aside, ignore_errors=True)
        aside.mkdir()
        with temporary_database_config(AioSqliteConfiguration(f"{dialect}:///{aside / 'draft'}")):
            asyncio.run(provide_database_interface().create_db())
        with closing(sqlite3.connect(aside / "draft")) as draft:
            draft.execute("VACUUM INTO ?", [str(aside / "whole")])
        (aside / "whole").replace(path)
        shutil.rmtree(aside, ignore_errors=True)


async def _serve(listener: socket.socket, serving: threading.Event, stop: threading.Event) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    from povertymap.deployments.current_ui import opening_current_ui

    app = opening_current_ui(create_app(ephemeral="--temporary" in sys.argv, final=True))
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    gc.freeze()
    gc.enable()
    running = asyncio.create_task(server.serve([listener]))
    while not running.done():
        if server.started:
            serving.set()
        server.should_exit |= stop.is_set()
        await asyncio.wait([running], timeout=0.1)
    os._exit(0 if server.started else 1)


if __name__ == "__main__":
    main(int(sys.argv[1]))
