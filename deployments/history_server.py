"""The output folder's history, on 127.0.0.1.

An address is never taken for a path. It must name the index, the analysts' database, or a file
that a release's manifest lists, so the warehouse, the cache and the inputs have no address at all.
"""

import os
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from mimetypes import guess_type
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import unquote

from povertymap.inputs.errors import InputError
from povertymap.releases.history.update import DATABASE, PAGE, is_our_page
from povertymap.releases.manifest import FILE_NAME, read_manifest
from povertymap.releases.store import stored_rounds

DEFAULT_PORT = 4201
_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
_TEXT = {".html": "text/html", ".csv": "text/csv", ".json": "application/json"}
_NOTHING_YET = (
    b'<!doctype html><html lang="en"><meta http-equiv="refresh" content="10">'
    b'<meta name="viewport" content="width=device-width"><title>No releases yet</title>'
    b'<p style="font-family: sans-serif">There is no history yet. This page reloads by itself.'
)


@contextmanager
def serving_history(out: Path, port: int | None) -> Iterator[str]:
    """Gives the address. With no `port`, takes the default one, or else any that is free."""
    with _bind(out, port) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def served_file(out: Path, address: str) -> Path | None:
    """The file at the path of an address, if it is one that may be served."""
    parts = [unquote(part) for part in address.partition("?")[0].split("/")[1:]]
    rounds = {it.round: it for it in stored_rounds(out)}
    match parts:
        case [name] if name in ("", PAGE) and is_our_page(out / PAGE):
            path: Path | None = out / PAGE
        case [name] if name == DATABASE:
            path = out / DATABASE
        case ["releases", round, "LATEST" | "LATEST_ESTIMATE" as name] if round in rounds:
            path = rounds[round].folder / name
        case ["releases", round, release, name] if round in rounds:
            is_release = release in rounds[round].names()
            path = _listed(rounds[round].folder / release, name) if is_release else None
        case ["held", round, name] if round in rounds:
            path = _listed(rounds[round].held, name)
        case _:
            path = None
    return path if path and path.is_file() and not path.is_symlink() else None


def _listed(folder: Path, name: str) -> Path | None:
    with suppress(InputError, OSError):
        if name in (FILE_NAME, *read_manifest(folder).files) and Path(name).name == name:
            return folder / name
    return None


class _Server(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would share a port that is in use


def _bind(out: Path, port: int | None) -> _Server:
    for each in (DEFAULT_PORT, 0) if port is None else (port,):
        with suppress(OSError):
            return _Server(("127.0.0.1", each), partial(_Handler, out))
    raise InputError(f"Port {port} of 127.0.0.1 is not free. Pass another with --history-port.")


class _Handler(BaseHTTPRequestHandler):
    timeout = 60

    def __init__(self, out: Path, *arguments: Any) -> None:
        self._out = out
        with suppress(ConnectionError):  # the browser went away
            super().__init__(*arguments)

    def do_GET(self) -> None:
        # A web page elsewhere could otherwise read held figures, by pointing its name at us.
        host = self.headers.get("Host", "127.0.0.1").lower()
        if host not in _LOOPBACK and host.rpartition(":")[0] not in _LOOPBACK:
            self.send_error(HTTPStatus.FORBIDDEN, "Use the address that serve printed")
        elif path := served_file(self._out, self.path):
            self._send(path)
        elif self.path == "/":
            self._begin("text/html", len(_NOTHING_YET))
            self.wfile.write(b"" if self.command == "HEAD" else _NOTHING_YET)
        else:
            self.send_error(HTTPStatus.NOT_FOUND, "Only releases are served here")

    do_HEAD = do_GET

    def log_message(self, format: str, *arguments: Any) -> None:
        """The terminal is for the runs."""

    def _send(self, path: Path) -> None:
        try:
            file = path.open("rb")
        except OSError:  # pruned or replaced this instant
            self.send_error(HTTPStatus.NOT_FOUND)
            return
        text = _TEXT.get(path.suffix) if path.suffix else "text/plain"
        kind = f"{text}; charset=utf-8" if text else guess_type(path.name)[0]
        with file:
            self._begin(kind or "application/octet-stream", os.fstat(file.fileno()).st_size)
            if self.command != "HEAD":
                shutil.copyfileobj(file, self.wfile)

    def _begin(self, kind: str, size: int) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(size))
        self.send_header("Cache-Control", "no-cache")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
