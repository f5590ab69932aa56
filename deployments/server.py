"""Which Prefect server a command talks to, and starting one where there is none.

Prefect reads its settings when it is imported, so nothing here imports it before they are set.
"""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from filelock import FileLock, Timeout

from povertymap.inputs.errors import InputError
from povertymap.releases.workspace import state_folder

log = logging.getLogger(__name__)

# Survey microdata are confidential, so nothing calls out or is kept. prefect.yaml has the same.
PRIVATE = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
START_SECONDS = 600


class LocalServer:
    """A server in a child process. It starts in the background; `wait` returns once it answers."""

    def __init__(self, port: int = 0, *, temporary: bool) -> None:
        home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
        settings = {
            "PREFECT_SERVER_UI_API_URL": "/api",  # so that the UI works through an SSH tunnel
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",  # one library's checks of its own types
        }
        module = "povertymap.deployments.server_process"
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `stop`)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(port), *["--temporary"] * temporary],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log if temporary else None,
            env={**PRIVATE, **settings, **os.environ},
        )
        assert self._process.stdout is not None
        taken = self._process.stdout.readline().strip()
        if not taken.isdigit():
            self.stop()
            raise InputError(f"Port {port} of 127.0.0.1 is not free. Pass another with --port.")
        self.port = int(taken)
        self.api_url = f"http://127.0.0.1:{self.port}/api"

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def wait(self) -> None:
        """The socket is listening already, so the request waits there until the server is up."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=START_SECONDS)
        try:
            connection.request("GET", "/api/health")
            connection.getresponse().read()
        except (OSError, HTTPException) as error:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(5)
            self._log.seek(0)
            last_words = self._log.read().decode(errors="replace").strip().splitlines()[-3:]
            advice = "Prefect's server did not start. To give it a new database, set PREFECT_HOME."
            raise ChildProcessError("\n".join([advice, *last_words])) from error
        finally:
            connection.close()

    def stop(self) -> None:
        try:
            self._process.communicate(timeout=15)  # closes its input, which tells it to stop
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()
        self._log.close()


def running_server(out: Path) -> str | None:
    """The API that PREFECT_API_URL names, or else the one that `serve` is using for `out`."""
    if url := os.environ.get("PREFECT_API_URL"):
        return url
    address = out / "state" / "server"
    if not address.is_file():
        return None
    try:
        with FileLock(out / "state" / "serve.lock", timeout=0):
            return None  # the file was left by a `serve` that was killed
    except Timeout:
        return address.read_text(encoding="utf-8") or None


@contextmanager
def sole_server(out: Path) -> Iterator[Callable[[str], object]]:
    """Claim `out` for one `serve`. Gives a function by which to tell `run` the API's address."""
    address = state_folder(out) / "server"
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(address.with_name("serve.lock"), timeout=1))
        except Timeout:
            raise InputError(f"Another `povertymap serve` is already serving {out}.") from None
        address.unlink(missing_ok=True)
        stack.callback(address.unlink, missing_ok=True)
        yield lambda url: address.write_text(url, encoding="utf-8")


@contextmanager
def prefect_session(out: Path, meanwhile: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Run the block's flows on the server that is up, or else on a temporary one.

    `meanwhile` is called while the server starts, and may refuse the run by raising.
    """
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with ExitStack() as stack:
        url, server = running_server(out), None
        if url is None:
            server = LocalServer(temporary=True)
            stack.callback(server.stop)
            url = server.api_url
        meanwhile()
        if server:
            log.info("Starting a temporary Prefect server")
        stack.enter_context(connected(url, server))
        yield


@contextmanager
def connected(url: str, server: LocalServer | None) -> Iterator[None]:
    """Point Prefect at `url`, and send it every log and event before the block ends."""
    for key, value in PRIVATE.items():
        os.environ.setdefault(key, value)
    # An office's proxy cannot reach our loopback, and has no business seeing what goes there.
    direct = os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{direct},127.0.0.1".strip(",")

    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: url}):
        if server:
            server.wait()
        _greet(url)
        try:
            yield
        finally:
            APILogWorker.drain_all(timeout=10)
            EventsWorker.drain_all(timeout=10)


def _greet(url: str) -> None:
    """Not by the health check, which answers whatever the password."""
    import httpx
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
            raise InputError(
                f"The Prefect server at {url} refused us. Set PREFECT_API_AUTH_STRING to its "
                "user:password, and unset PREFECT_API_KEY unless it is Prefect Cloud."
            ) from error
        raise InputError(
            f"No Prefect server answers at {url} ({error}). Start it, check that the address ends "
            "in /api, or unset PREFECT_API_URL and povertymap will start its own."
        ) from error
