"""The daemon as a process: start-up, signals, the watchdog and the way out."""

import ctypes
import logging
import signal
import threading
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from queue import Empty, SimpleQueue

from ..monitors.core.errors import DdotdError
from ..store.lock import StoreBusy
from ..store.store import Store
from .background import Daemon
from .config.loader import load_config
from .config.schema import Config
from .runtime import systemd
from .runtime.logs import set_up_logs
from .service import Service
from .views.views import VERSION
from .web.server import Server, listen

logger = logging.getLogger(__name__)

_M_ARENA_MAX = -8
_TICK_SECONDS = 0.5
_CLOCK_JUMP_SECONDS = 5
_COMMAND_PATIENCE_SECONDS = 10
# Together within the ten seconds that a supervisor allows after SIGTERM.
_WORK_PATIENCE, _SERVER_PATIENCE, _STORE_PATIENCE = 4.0, 1.0, 2.0


def serve(path: Path, signals: SimpleQueue[int], *, as_json: bool, debug: bool) -> None:
    """Run until SIGTERM or SIGINT comes in. Threads may be left, so the caller must then exit."""

    def follow_log_settings(config: Config) -> None:
        level = "debug" if debug else config.log.level
        set_up_logs(level, as_json=as_json or config.log.format == "json")

    _limit_memory_arenas()
    config = load_config(path)
    follow_log_settings(config)
    store = _open_store(config.store.path)
    try:
        listener = listen(config.http.listen)
        service = Service(config, store)
        service.address = config.http.listen._replace(port=listener.getsockname()[1])
        daemon = Daemon(service, on_reload=follow_log_settings)
        daemon.start()
        server = Server(daemon, listener)
        store.lock.advertise(service.address.url)
    except BaseException:
        store.close()
        raise
    logger.info("ddotd %s is running; its status page is %s/", VERSION, service.base_url)
    systemd.notify("READY=1")
    _supervise(daemon, server, signals)
    logger.info("Stopping.")
    systemd.notify("STOPPING=1")
    daemon.stop(_WORK_PATIENCE)
    server.stop(_SERVER_PATIENCE)
    # Every commit is on the disk already; closing only tidies up.
    closing = threading.Thread(target=store.close, daemon=True)
    closing.start()
    closing.join(_STORE_PATIENCE)


def _limit_memory_arenas() -> None:
    """glibc gives threads heaps of their own and rarely shrinks them, which adds a third."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 2)


def _open_store(folder: Path) -> Store:
    """A command that has the store for a moment is waited for; another daemon is not."""
    deadline = time.monotonic() + _COMMAND_PATIENCE_SECONDS
    while True:
        try:
            return Store(folder)
        except StoreBusy as busy:
            if busy.daemon_url or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def _supervise(daemon: Daemon, server: Server, signals: SimpleQueue[int]) -> None:
    def reload() -> None:
        with suppress(DdotdError):  # It has been logged.
            daemon.reload()

    tasks, offset = daemon.service.tasks, time.time() - time.monotonic()
    tasks.open("reload", reload)
    while server.alive:
        systemd.notify("WATCHDOG=1")
        with suppress(Empty):
            if signals.get(timeout=_TICK_SECONDS) != signal.SIGHUP:
                return
            tasks.wake("reload")
        previous, offset = offset, time.time() - time.monotonic()
        if abs(offset - previous) > _CLOCK_JUMP_SECONDS:
            with suppress(DdotdError):
                daemon.clock_jumped(timedelta(seconds=offset - previous))
    raise DdotdError("The HTTP server has stopped; run with --debug to see why.")
