"""Who may read, and who may change things."""

from base64 import b64decode
from collections.abc import Callable
from hmac import compare_digest
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..config.schema import HttpSettings, is_loopback

_OPEN_PATHS = ("/-/healthy", "/-/ready")
_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"referrer-policy", b"no-referrer"),
]


class Access:
    """Refuses a request before its body is read."""

    def __init__(self, app: ASGIApp, token: str, settings: Callable[[], HttpSettings]) -> None:
        self._app, self._token, self._settings = app, token, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if scope.get("method") == "HEAD":
            # FastAPI's routes answer GET alone. The server leaves the body out of the reply.
            scope = {**scope, "method": "GET"}
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, settings = Headers(scope=scope), self._settings()
        scheme, _, credentials = headers.get("authorization", "").partition(" ")
        # Browsers add Basic credentials by themselves, on any page's behalf; never a Bearer.
        if scheme.lower() == "bearer" and _same(credentials, self._token):
            return None
        if scope["method"] not in ("GET", "HEAD"):
            text = "This needs `Authorization: Bearer` with the file `token` in the store."
            return JSONResponse({"error": text}, 401, {"WWW-Authenticate": "Bearer"})
        if scope["path"] in _OPEN_PATHS:
            return None
        if settings.read_token:
            offered = _password(credentials) if scheme.lower() == "basic" else credentials
            if not _same(offered, settings.read_token.get_secret_value()):
                text = "Reading needs http.read_token, as a Bearer token or as the password."
                return JSONResponse(
                    {"error": text}, 401, {"WWW-Authenticate": 'Basic realm="ddotd"'}
                )
        elif not settings.allow_remote and not _is_own(headers.get("host", "localhost"), settings):
            # A page elsewhere can point its own host name at this machine's loopback.
            return JSONResponse({"error": "Unknown host name; set http.external_url to it."}, 421)
        return None


def _same(offered: str, secret: str) -> bool:
    return compare_digest(offered.strip().encode(), secret.encode())


def _password(credentials: str) -> str:
    try:
        return b64decode(credentials).decode().partition(":")[2]
    except ValueError:
        return ""


def _is_own(host: str, settings: HttpSettings) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    return is_loopback(name) or name == urlsplit(settings.external_url or "").hostname
