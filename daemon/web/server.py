"""Serves a daemon's routes with Uvicorn, on a thread of its own."""

import asyncio
import socket
import threading
from contextlib import suppress

import uvicorn
from starlette.types import ASGIApp

from ...monitors.core.errors import DdotdError
from ..background import Daemon
from ..config.schema import Address
from .connections import CLIENT_TIMEOUT_SECONDS, Connection, Connections
from .daemon_app import make_daemon_app

# Clients wait in the kernel's queue, at no cost in file descriptors, until they are accepted.
_BACKLOG = 2048


def listen(address: Address) -> socket.socket:
    """Return a socket listening on the address. Raises `DdotdError` if it cannot be bound."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server(address, family=family, backlog=_BACKLOG)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise DdotdError(
            f"Cannot listen on {address} ({reason}); free the port, or change http.listen."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class Server:
    """Starts serving the daemon's API, metrics and pages at once.

    Args:
        daemon: What to serve.
        listener: A socket from `listen`. It is closed when the server stops.
        client_timeout_seconds: How long a silent client is waited for.
    """

    def __init__(
        self,
        daemon: Daemon,
        listener: socket.socket,
        client_timeout_seconds: float = CLIENT_TIMEOUT_SECONDS,
    ) -> None:
        self._uvicorn = _Uvicorn(make_daemon_app(daemon), listener, client_timeout_seconds)
        self._thread = threading.Thread(target=self._uvicorn.run, name="http", daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        """False once the server has stopped, on request or through an error."""
        return self._thread.is_alive()

    def stop(self, timeout_seconds: float) -> bool:
        """Ask the server to stop, and return whether it did so within the time."""
        self._uvicorn.should_exit = True
        self._thread.join(timeout_seconds)
        return not self.alive


class _Uvicorn(uvicorn.Server):
    """Uvicorn, with `Connections` accepting the clients in place of asyncio's own server."""

    def __init__(self, app: ASGIApp, listener: socket.socket, timeout_seconds: float) -> None:
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        super().__init__(config)
        self._listener = listener
        self._connections = Connections(listener, self._make_connection, timeout_seconds)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])
        self._accepting = asyncio.create_task(self._connections.serve())

    async def on_tick(self, counter: int) -> bool:
        # A server that accepts nobody must stop, so that the daemon exits and is restarted.
        return await super().on_tick(counter) or self._accepting.done()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._accepting.cancel()
        with self._listener, suppress(asyncio.CancelledError):
            await self._accepting
        await super().shutdown()

    def _make_connection(self) -> Connection:
        return Connection(self.config, self.server_state, app_state={})
