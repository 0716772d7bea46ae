"""Serves a daemon's routes with Uvicorn, on a thread of its own."""

import socket
import threading

import uvicorn
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from ...monitors.core.errors import DdotdError
from ..background import Daemon
from ..config.schema import Address
from .api.routing import error_response, make_router
from .app import make_app
from .pages.routes import page_routes

_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server(address, family=family)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise DdotdError(
            f"Cannot listen on {address} ({reason}); free the port, or change http.listen."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Server:
    def __init__(self, daemon: Daemon, listener: socket.socket) -> None:
        # On the event loop itself, so that these answer even when every worker thread is busy.
        async def metrics(_: Request) -> Response:
            return Response(daemon.metrics.render(), media_type=_METRICS_TYPE)

        async def alive(_: Request) -> Response:
            return PlainTextResponse("OK\n")

        control = make_router(prefix="/-")

        @control.post("/reload", response_model=dict[str, list[str]])
        def reload() -> dict[str, list[str]] | Response:
            """Read the configuration again, and return the names of its devices."""
            try:
                return {"devices": list(daemon.reload().devices)}
            except DdotdError as error:
                return error_response(error, 500)

        app = make_app(daemon.service, daemon.views)
        app.include_router(control)
        app.router.routes += [
            Route("/metrics", metrics),
            Route("/-/healthy", alive),
            Route("/-/ready", alive),
            *page_routes(daemon.views, daemon.service.clock),
        ]
        settings = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        self._uvicorn = uvicorn.Server(settings)
        self._thread = threading.Thread(
            target=self._uvicorn.run, args=([listener],), name="http", daemon=True
        )
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def stop(self, timeout_seconds: float) -> bool:
        self._uvicorn.should_exit = True
        self._thread.join(timeout_seconds)
        return not self.alive
