"""Accepts connections, limits their number, and closes those whose client has gone silent.

Uvicorn alone waits for a request for ever, and accepts clients until the process has no file
descriptors left for the store.
"""

import asyncio
import errno
import logging
import resource
import socket
import time
from collections.abc import Callable

from uvicorn.protocols.http.h11_impl import H11Protocol

logger = logging.getLogger(__name__)

# How long a client may take over a request's headers, or pause within a body or a response.
CLIENT_TIMEOUT_SECONDS = 20.0

_MAX_CONNECTIONS = 128
# Each connection may have a file open as well, so together they take a quarter of the limit.
_OPEN_FILES_PER_CONNECTION = 8
# A client gets at least this long to send its request before a newer one can take its place.
_GRACE_SECONDS = 0.05
_RETRY_ACCEPT_SECONDS = 0.5


class Connection(H11Protocol):
    """Uvicorn's HTTP protocol, which also measures how long its client has kept it waiting."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # pyright: ignore
        super().connection_made(transport)
        self._progress_at = time.monotonic()
        self._unsent_bytes = 0

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # Incomplete headers are no progress, or a byte now and then would hold the connection.
        if self._has_request:
            self._progress_at = time.monotonic()

    def on_response_complete(self) -> None:
        self._progress_at = time.monotonic()
        super().on_response_complete()

    def stalled_seconds(self) -> float:
        """Return how long the client has been waited for; 0 while the daemon is the one at work."""
        now = time.monotonic()
        unsent_bytes = self.transport.get_write_buffer_size()
        if unsent_bytes != self._unsent_bytes or not (unsent_bytes or self._awaits_input):
            self._progress_at = now
        self._unsent_bytes = unsent_bytes
        return now - self._progress_at

    @property
    def _has_request(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    @property
    def _awaits_input(self) -> bool:
        return not self._has_request or (self.cycle.more_body and not self.flow.read_paused)


class Connections:
    """The open connections of one listening socket.

    Args:
        listener: A bound, listening socket.
        make_connection: Returns the protocol for a new client.
        timeout_seconds: After this long without progress, a connection is closed.
    """

    def __init__(
        self,
        listener: socket.socket,
        make_connection: Callable[[], Connection],
        timeout_seconds: float,
    ) -> None:
        self._listener = listener
        self._make_connection = make_connection
        self._timeout_seconds = timeout_seconds
        self._open: set[Connection] = set()

    async def serve(self) -> None:
        """Accept clients and close stalled ones, until cancelled."""
        self._listener.setblocking(False)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._accept_clients())
            tasks.create_task(self._close_stalled_clients())

    async def _accept_clients(self) -> None:
        # One at a time. asyncio's own server accepts the whole backlog in one go, and logs an
        # error for every place in it when the process is out of file descriptors.
        loop = asyncio.get_running_loop()
        while True:
            try:
                client, _ = await loop.sock_accept(self._listener)
                await self._make_room()
                _, connection = await loop.connect_accepted_socket(self._make_connection, client)
            except ConnectionError:
                continue  # This client has left already.
            except OSError as error:
                _log_accept_failure(error)
                await asyncio.sleep(_RETRY_ACCEPT_SECONDS)
            else:
                self._open.add(connection)

    async def _make_room(self) -> None:
        """At the limit, close the connection stalled longest, so that a scrape still gets in."""
        while len(self._still_open()) >= _connection_limit():
            slowest = max(self._open, key=Connection.stalled_seconds)
            if slowest.stalled_seconds() >= _GRACE_SECONDS:
                slowest.transport.abort()
                await asyncio.sleep(0)
            else:
                await asyncio.sleep(_GRACE_SECONDS / 5)

    async def _close_stalled_clients(self) -> None:
        while True:
            await asyncio.sleep(self._timeout_seconds / 10)
            for connection in self._still_open():
                if connection.stalled_seconds() > self._timeout_seconds:
                    # Not close(), which would wait for the client to read what is unsent.
                    connection.transport.abort()

    def _still_open(self) -> set[Connection]:
        # Uvicorn takes a connection out of its own set when the socket has been closed.
        self._open = {
            connection for connection in self._open if connection in connection.connections
        }
        return self._open


def _connection_limit() -> int:
    open_files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if open_files == resource.RLIM_INFINITY:
        return _MAX_CONNECTIONS
    return max(1, min(_MAX_CONNECTIONS, open_files // _OPEN_FILES_PER_CONNECTION))


def _log_accept_failure(error: OSError) -> None:
    remedy = ""
    if error.errno == errno.EMFILE:
        remedy = " If this lasts, raise the limit with `ulimit -n` or systemd's LimitNOFILE."
    logger.error("Cannot accept HTTP connections: %s.%s", error.strerror, remedy)
