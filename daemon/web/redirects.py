"""Makes redirects lead to the address at which the client reaches the daemon."""

from collections.abc import Callable
from string import punctuation
from urllib.parse import quote, urlsplit

from starlette.datastructures import URL, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class PublicRedirects:
    """ASGI middleware that rewrites redirects to the daemon's own routes.

    The router redirects `/path/` to `/path` at the address that it sees itself. Behind a reverse
    proxy, that lacks the sub-path and may have the wrong host and scheme.

    Args:
        app: The application to wrap.
        external_url: Returns the present `http.external_url`, which a reload can change.
    """

    def __init__(self, app: ASGIApp, external_url: Callable[[], str | None]) -> None:
        self._app = app
        self._external_url = external_url

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_rewritten(message: Message) -> None:
            if message["type"] == "http.response.start" and 300 <= message["status"] < 400:
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    headers["location"] = self._public_location(location, scope)
            await send(message)

        await self._app(scope, receive, send_rewritten)

    def _public_location(self, location: str, scope: Scope) -> str:
        target = urlsplit(location)
        if not target.path.startswith("/") or target.netloc not in ("", URL(scope=scope).netloc):
            return location
        # Without external_url, a relative address holds under any sub-path.
        depth = scope["raw_path"].count(b"/") - 1
        root = self._external_url() or "/".join([".."] * depth) or "."
        query = f"?{target.query}" if target.query else ""
        return quote(root, safe=punctuation) + target.path + query
