"""A Prefect server on 127.0.0.1 that lasts as long as the process that started it.

Run as `python -m povertymap.deployments.server_process PORT`. It prints the port that it took,
and stops when its standard input closes, which happens even if the parent is killed outright.
"""

import asyncio
import gc
import os
import signal
import socket
import sys
import threading
import time
from contextlib import nullcontext

from povertymap.deployments.server_database import create_database
from povertymap.deployments.temporary_server import only_recording

STOP_SECONDS = 5


def main(port: int, temporary: bool) -> None:
    """Serve Prefect on loopback until the parent ends. Prints the port first; 0 picks one."""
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
    create_database()
    with only_recording() if temporary else nullcontext():
        asyncio.run(_serve(listener, temporary, serving, stop))


def _follow_parent(serving: threading.Event, stop: threading.Event) -> None:
    # On Windows a blocked read of stdin can stall the loading of libraries in other threads.
    if sys.platform == "win32":
        serving.wait()
    os.read(sys.stdin.fileno(), 1)
    if serving.is_set():
        stop.set()
        time.sleep(STOP_SECONDS)
    os._exit(0)


async def _serve(
    listener: socket.socket, temporary: bool, serving: threading.Event, stop: threading.Event
) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    from povertymap.deployments.current_ui import opening_current_ui

    app = opening_current_ui(create_app(ephemeral=temporary))
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    running = asyncio.create_task(server.serve([listener]))
    while not running.done():
        if server.started:
            serving.set()
        server.should_exit |= stop.is_set()
        await asyncio.wait([running], timeout=0.1)
    os._exit(0 if server.started else 1)


if __name__ == "__main__":
    main(int(sys.argv[1]), "--temporary" in sys.argv)
