"""Who may read, and who may change things."""

from base64 import b64decode
from collections.abc import Callable
from hmac import compare_digest
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...alerts.notifiers.proxies import is_loopback
from ..config.schema import HttpSettings

_OPEN_PATHS = ("/-/healthy", "/-/ready")
_SECURITY_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"referrer-policy", b"no-referrer"),
]


class Access:
    """ASGI middleware that refuses a request without the right token, before its body is read.

    Args:
        app: The application to protect.
        token: The store's token, which allows everything.
        settings: Returns the present `http` settings, which a reload can change.
    """

    def __init__(self, app: ASGIApp, token: str, settings: Callable[[], HttpSettings]) -> None:
        self._app = app
        self._token = token
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_SECURITY_HEADERS]
            await send(message)

        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if scope.get("method") == "HEAD":
            # FastAPI's routes answer only GET. The server leaves the body out of the reply.
            scope = {**scope, "method": "GET"}
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        scheme, _, credentials = headers.get("authorization", "").partition(" ")
        # The store's token counts only as a Bearer token. A browser adds Basic credentials by
        # itself, so any web page could make it send them (cross-site request forgery).
        if scheme.lower() == "bearer" and _matches(credentials, self._token):
            return None
        if scope["method"] not in ("GET", "HEAD"):
            text = "This needs `Authorization: Bearer` with the file `token` in the store."
            return JSONResponse({"error": text}, 401, {"WWW-Authenticate": "Bearer"})
        if scope["path"] in _OPEN_PATHS:
            return None
        offered = _basic_password(credentials) if scheme.lower() == "basic" else credentials
        return self._refusal_to_read(offered, host=headers.get("host", "localhost"))

    def _refusal_to_read(self, offered_token: str, host: str) -> Response | None:
        settings = self._settings()
        if settings.read_token:
            if _matches(offered_token, settings.read_token.get_secret_value()):
                return None
            text = "Reading needs http.read_token, as a Bearer token or as the password."
            return JSONResponse({"error": text}, 401, {"WWW-Authenticate": 'Basic realm="ddotd"'})
        if settings.allow_remote or _is_own_host(host, settings):
            return None
        # A web page can point its own host name at this machine's loopback (DNS rebinding).
        return JSONResponse({"error": "Unknown host name; set http.external_url to it."}, 421)


def _matches(offered: str, secret: str) -> bool:
    return compare_digest(offered.strip().encode(), secret.encode())


def _basic_password(credentials: str) -> str:
    try:
        return b64decode(credentials).decode().partition(":")[2]
    except ValueError:
        return ""


def _is_own_host(host: str, settings: HttpSettings) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    return is_loopback(name) or name == urlsplit(settings.external_url or "").hostname
