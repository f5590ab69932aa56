"""Serves a folder on 127.0.0.1 with range requests, and misbehaves on demand.

It runs in a process of its own because GDAL may hold the interpreter's lock while it waits. A file
named `faults` in the folder lists what to do to the next requests for pixels, a word each: an HTTP
status, "hang" or "drop". With a file named `whole` it ignores ranges, and with one named `login` it
wants that Authorization header. The bytes sent are appended to `sent`.
"""

import re
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

FOLDER = Path(sys.argv[1])


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = FOLDER / unquote(self.path.partition("?")[0].rpartition("/")[2])
        login = FOLDER / "login"
        if login.exists() and self.headers["Authorization"] != login.read_text():
            return self.send_error(401)
        if not path.is_file():
            return self.send_error(404)
        content = path.read_bytes()
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        asked = None if (FOLDER / "whole").exists() else asked
        first, last = map(int, asked.groups()) if asked else (0, len(content))
        fault = self._next_fault(first or (self.command == "GET" and "Range" not in self.headers))
        if fault == "hang":
            return time.sleep(3)
        if fault.isdigit():
            return self.send_error(int(fault))
        body = content[first : last + 1]
        self.send_response(206 if asked else 200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
        if asked:
            self.send_header(
                "Content-Range", f"bytes {first}-{first + len(body) - 1}/{len(content)}"
            )
        with (FOLDER / "sent").open("a") as log:
            print(len(body) * (self.command == "GET"), file=log)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[: len(body) // 2] if fault == "drop" else body)

    do_HEAD = do_GET

    def _next_fault(self, wants_pixels):
        if (FOLDER / "down").exists():
            return "503"
        faults = (FOLDER / "faults").read_text().split() if (FOLDER / "faults").exists() else []
        if not wants_pixels or not faults:
            return ""
        (FOLDER / "faults").write_text(" ".join(faults[1:]))
        return faults[0]

    def log_message(self, *_):
        pass


ThreadingHTTPServer.handle_error = lambda *_: None  # clients hang up on purpose
server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
