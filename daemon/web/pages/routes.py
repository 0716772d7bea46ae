"""The status page's routes. Starlette runs these plain functions off the event loop."""

import logging
from collections.abc import Callable
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from ....monitors.core.times import Clock
from ...runtime.logs import describe_error
from ...views.views import Json, Views
from ..api.routing import status_of
from .content import Content
from .rendering import POLICY, assets, render

_HEADERS = {
    "Content-Security-Policy": (
        f"{POLICY}; style-src 'self' 'unsafe-inline'; script-src 'self'; connect-src 'self'"
    ),
    "Cache-Control": "no-store",
}

log = logging.getLogger("ddotd.pages")


def page_routes(views: Views, clock: Clock) -> list[Route]:
    content = Content(views)
    return [
        _page("/", content.fleet, clock),
        _page("/devices/{name}", content.device, clock),
        _page("/devices/{name}/pairs/{source}/{target}", content.pair, clock),
        _page("/devices/{name}/qubits/{qubit}", content.qubit, clock),
        _page("/alerts/{alert_id}", content.alert, clock),
        Route("/static/{name}", _asset),
    ]


def _page(path: str, gather: Callable[..., Json], clock: Clock) -> Route:
    # Links are relative, so that they hold under a reverse proxy's sub-path.
    root = "../" * (path.count("/") - 1) or "./"

    def endpoint(request: Request) -> Response:
        try:
            context = gather(**request.path_params)
            name = request.path_params.get("name") or context.get("alert", {}).get("device", "")
            home = f"{root}devices/{quote(name)}"
            html = render(gather.__name__, root=root, home=home, now=clock(), **context)
            return HTMLResponse(html, headers=_HEADERS)
        except Exception as error:
            status, message = status_of(error), describe_error(error)
            if status == 500:
                log.error("The page %s failed: %s", request.url.path, message, exc_info=error)
            html = render("error", root=root, now=clock(), status=status, message=message)
            return HTMLResponse(html, status, _HEADERS)

    return Route(path, endpoint)


def _asset(request: Request) -> Response:
    if path := assets().get(request.path_params["name"]):
        return FileResponse(path, headers={"Cache-Control": "private, max-age=31536000, immutable"})
    return PlainTextResponse("Not Found", 404)
