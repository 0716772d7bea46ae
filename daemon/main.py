"""The daemon as a process: start-up, signals, systemd's watchdog and shutdown."""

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
from .views.status import VERSION
from .web.server import Server, listen

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
# A smaller step of the wall clock is ignored.
_CLOCK_JUMP_SECONDS = 5
# How long to wait at start-up for a command that has the store.
_STORE_WAIT_SECONDS = 10
# The steps of a shutdown. Together they fit the ten seconds that Docker allows after SIGTERM, and
# the first covers the default `cleanup_time` of a lab's program.
_STOP_WORK_SECONDS = 6.5
_STOP_SERVER_SECONDS = 1.0
_CLOSE_STORE_SECONDS = 1.5


def serve(path: Path, signals: SimpleQueue[int], *, as_json: bool, debug: bool) -> None:
    """Run the daemon on the configuration at `path`, until `signals` gives SIGTERM or SIGINT.

    Threads may be left running, so the caller must then exit. Raises `DdotdError` if the
    configuration, the store or the port cannot be used.
    """

    def apply_log_settings(config: Config) -> None:
        level = "debug" if debug else config.log.level
        set_up_logs(level, as_json=as_json or config.log.format == "json")

    config = load_config(path)
    apply_log_settings(config)
    store = _open_store(config.store.path)
    try:
        listener = listen(config.http.listen)
        service = Service(config, store)
        service.address = config.http.listen._replace(port=listener.getsockname()[1])
        daemon = Daemon(service, on_reload=apply_log_settings)
        daemon.start()
        server = Server(daemon, listener)
        store.lock.advertise(service.address.url)
    except BaseException:
        store.close()
        raise
    logger.info("ddotd %s is running; its status page is %s/", VERSION, service.base_url)
    systemd.notify("READY=1")
    _supervise(daemon, server, signals)
    _shut_down(daemon, server, store)


def _shut_down(daemon: Daemon, server: Server, store: Store) -> None:
    logger.info("Stopping.")
    systemd.notify("STOPPING=1")
    daemon.stop(_STOP_WORK_SECONDS)
    server.stop(_STOP_SERVER_SECONDS)
    # Every commit is on the disk already, so nothing is lost if closing takes too long.
    closing = threading.Thread(target=store.close, daemon=True)
    closing.start()
    closing.join(_CLOSE_STORE_SECONDS)


def _open_store(folder: Path) -> Store:
    """Open the store. Wait if a command has it, but fail at once if another daemon does."""
    deadline = time.monotonic() + _STORE_WAIT_SECONDS
    while True:
        try:
            return Store(folder)
        except StoreBusy as busy:
            if busy.daemon_url or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def _supervise(daemon: Daemon, server: Server, signals: SimpleQueue[int]) -> None:
    """The main loop: handle signals, feed the watchdog and notice steps of the wall clock."""

    def reload() -> None:
        with suppress(DdotdError):  # It has been logged.
            daemon.reload()

    tasks = daemon.service.tasks
    tasks.register("reload", reload)
    clock_offset = time.time() - time.monotonic()
    while server.alive:
        systemd.notify("WATCHDOG=1")
        with suppress(Empty):
            if signals.get(timeout=_TICK_SECONDS) != signal.SIGHUP:
                return
            tasks.wake("reload")
        jump = time.time() - time.monotonic() - clock_offset
        clock_offset += jump
        if abs(jump) > _CLOCK_JUMP_SECONDS:
            with suppress(DdotdError):
                daemon.clock_jumped(timedelta(seconds=jump))
    raise DdotdError("The HTTP server has stopped; run with --debug to see why.")
