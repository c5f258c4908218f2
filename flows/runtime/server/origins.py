"""Keeping other web pages away from a Prefect server, whose API can run code.

CORS only hides an answer from a page, and does not apply to websockets, so requests are refused
outright. A page can also point its own name at loopback; the Host header gives that away.
"""

from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from tailcast.flows.runtime.processes.lifeline import LOOPBACK

_USUAL_PORTS = {"http": 80, "https": 443}


def own_origins(port: int) -> list[str]:
    return [f"http://{host}:{port}" for host in (LOOPBACK, "localhost")]


class OriginGuard:
    """Passes requests for the hosts of `urls`, from their pages or from no page at all.

    "*" among `urls` admits every page, but no further host.
    """

    def __init__(self, app: ASGIApp, urls: Iterable[str]) -> None:
        given = {url.strip() for url in urls}
        self._app, self._any_page = app, "*" in given
        self._origins = {origin for url in given if (origin := _origin(url))}
        self._hosts = {host for _, host, _ in self._origins}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] != "lifespan" and (refusal := self._refusal(Headers(scope=scope))):
            # Closing a websocket before it is accepted answers 403 too.
            app = PlainTextResponse(refusal, 403) if scope["type"] == "http" else WebSocketClose()
        await app(scope, receive, send)

    def _refusal(self, headers: Headers) -> str | None:
        requested = _origin(f"http://{headers.get('host', '')}")
        if requested is None or requested[1] not in self._hosts:
            return "This is not a name of the server. Behind a proxy, set PREFECT_UI_API_URL."
        # Through a tunnel, the server's own pages come from another port than it listens on.
        page = headers.get("origin")
        if page is None or self._any_page or _origin(page) in {requested, *self._origins}:
            return None
        return "This origin is not in PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS."


def _origin(url: str) -> tuple[str, str, int | None] | None:
    try:
        parts = urlsplit(url)
        port = parts.port or _USUAL_PORTS.get(parts.scheme)
    except ValueError:
        return None
    return (parts.scheme, parts.hostname, port) if parts.hostname else None
