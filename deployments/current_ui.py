"""Sending browsers to Prefect's current UI.

Prefect 3.9 keeps its old UI at the root, under a banner, and the current one at /v2. The links in
its logs and notifications lead to the old one, and so does the root once a browser has been there.
"""

from collections.abc import Awaitable, Callable
from typing import Any

import prefect
from prefect.settings import get_current_settings

App = Callable[[Any, Any, Any], Awaitable[None]]

_NOT_THE_OLD_UI = (b"v2", b"api", b"docs", b"redoc", b"openapi.json", b"ui-settings")


def opening_current_ui(app: App) -> App:
    """Later versions have one UI, and a user who has set up the UI otherwise keeps that."""
    ui = get_current_settings().server.ui
    if not (prefect.__version__.startswith("3.9.") and ui.v2_enabled and ui.serve_base == "/"):
        return app

    async def redirecting(scope: Any, receive: Any, send: Any) -> None:
        if not _asks_for_an_old_page(scope):
            await app(scope, receive, send)
            return
        query = b"?" + scope["query_string"] if scope["query_string"] else b""
        headers = [(b"location", b"/v2" + scope["raw_path"] + query), (b"content-length", b"0")]
        await send({"type": "http.response.start", "status": 307, "headers": headers})
        await send({"type": "http.response.body"})

    return redirecting


def _asks_for_an_old_page(scope: Any) -> bool:
    return (
        scope.get("method") == "GET"
        and b"text/html" in dict(scope["headers"]).get(b"accept", b"")
        and scope["raw_path"][1:].partition(b"/")[0] not in _NOT_THE_OLD_UI
    )
