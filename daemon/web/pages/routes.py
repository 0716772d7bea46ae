"""The status page's routes. Starlette runs these plain functions on worker threads."""

import logging
from collections.abc import Callable
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from ....monitors.core.times import Clock
from ...runtime.logs import describe_error
from ...views.views import Views
from ..api.routing import status_of
from .alert_page import alert_page
from .device_page import device_page, fleet_page
from .history_pages import pair_page, qubit_page
from .page import Page
from .rendering import BASE_POLICY, assets, render

logger = logging.getLogger(__name__)

_HEADERS = {
    # Plotly styles its elements inline.
    "Content-Security-Policy": (
        f"{BASE_POLICY}; style-src 'self' 'unsafe-inline'; script-src 'self'; connect-src 'self'"
    ),
    "Cache-Control": "no-store",
}


def page_routes(views: Views, clock: Clock) -> list[Route]:
    """Return the routes of all pages and their static files."""
    return [
        _page_route("/", fleet_page, views, clock),
        _page_route("/devices/{name}", device_page, views, clock),
        _page_route("/devices/{name}/pairs/{source}/{target}", pair_page, views, clock),
        _page_route("/devices/{name}/qubits/{qubit}", qubit_page, views, clock),
        _page_route("/alerts/{alert_id}", alert_page, views, clock),
        Route("/static/{name}", _asset),
    ]


def _page_route(path: str, gather: Callable[..., Page], views: Views, clock: Clock) -> Route:
    """`gather` takes the views and the parameters in `path`. Its errors get an error page."""
    # Links are relative, so that they also work under a reverse proxy's sub-path.
    root = "../" * (path.count("/") - 1) or "./"

    def endpoint(request: Request) -> Response:
        try:
            page = gather(views, **request.path_params)
            home = f"{root}devices/{quote(page.device_name)}"
            html = render(
                page.template,
                root=root,
                home=home,
                now=clock(),
                name=page.device_name,
                **page.variables,
            )
            return HTMLResponse(html, headers=_HEADERS)
        except Exception as error:
            status = status_of(error)
            message = describe_error(error)
            if status == 500:
                logger.error("The page %s failed: %s", request.url.path, message, exc_info=error)
            html = render("error", root=root, now=clock(), status=status, message=message)
            return HTMLResponse(html, status, _HEADERS)

    return Route(path, endpoint)


def _asset(request: Request) -> Response:
    if path := assets().get(request.path_params["name"]):
        return FileResponse(path, headers={"Cache-Control": "private, max-age=31536000, immutable"})
    return PlainTextResponse("Not Found", 404)
