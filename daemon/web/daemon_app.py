"""The routes that only a running daemon has: metrics, health checks, reload and the pages.

They are kept apart from app.py, which commands load when they work without a daemon.
"""

from fastapi import APIRouter, FastAPI
from starlette.responses import PlainTextResponse, Response

from ...monitors.core.errors import DdotdError
from ..background import Daemon
from .api.routing import error_response, make_router
from .app import make_app
from .pages.routes import page_routes

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def make_daemon_app(daemon: Daemon) -> FastAPI:
    """Return everything that the daemon serves, as an ASGI application."""
    app = make_app(daemon.service, daemon.views)
    app.include_router(_monitoring_router(daemon))
    app.include_router(_reload_router(daemon))
    app.router.routes += page_routes(daemon.views, daemon.service.clock)
    return app


def _monitoring_router(daemon: Daemon) -> APIRouter:
    """These run on the event loop itself, so they answer even when every worker thread is busy."""
    router = APIRouter(default_response_class=PlainTextResponse)

    @router.get("/metrics")
    async def metrics() -> Response:
        """The metrics, in Prometheus's text format."""
        return Response(daemon.metrics.render(), media_type=_METRICS_TYPE)

    @router.get("/-/healthy")
    @router.get("/-/ready")
    async def alive() -> Response:
        """OK while the daemon serves requests. It needs no token."""
        return PlainTextResponse("OK\n")

    return router


def _reload_router(daemon: Daemon) -> APIRouter:
    router = make_router(prefix="/-")

    @router.post("/reload", response_model=dict[str, list[str]])
    def reload() -> dict[str, list[str]] | Response:
        """Read the configuration again, and return the names of its devices."""
        try:
            return {"devices": list(daemon.reload().devices)}
        except DdotdError as error:
            return error_response(error, 500)

    return router
