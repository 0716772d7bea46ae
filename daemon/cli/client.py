"""Commands speak the API: to the daemon if it runs, or else to a service in this process."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from ...monitors.core.errors import DdotdError, InputError
from ...store.lock import TOKEN_FILE, StoreBusy, StoreLock
from ..config.document import find_store_folder
from .output import note, progress

# A backup or a large import takes as long as it takes.
_TIMEOUT = httpx.Timeout(None, connect=10)
_PATIENCE_SECONDS = 60
# For alerts that the command raised to go out.
_DELIVERY_SECONDS = 8


class _Busy(DdotdError):
    """The device is in a run of another kind."""


_ERRORS = {400: InputError, 404: InputError, 409: _Busy, 413: InputError}


@dataclass(frozen=True)
class Client:
    send: Callable[[httpx.Request], httpx.Response]
    url: str
    token: str
    daemon: bool

    def get(self, *path: object, **query: object) -> Any:
        return self.request("GET", path, query).json()

    def post(self, *path: object, body: bytes = b"", **query: object) -> Any:
        return self.request("POST", path, query, body).json()

    def request(
        self, method: str, path: tuple[object, ...], query: dict[str, object], body: bytes = b""
    ) -> httpx.Response:
        if bad := [part for part in map(str, path) if "/" in part or not part.strip(".")]:
            raise InputError(f"No device is called {bad[0]!r}; `ddotd status` lists them.")
        request = httpx.Request(
            method,
            "/".join([self.url, "api/v1", *(quote(str(part), safe="") for part in path)]),
            params={key: str(value) for key, value in query.items() if value is not None},
            headers={"Authorization": f"Bearer {self.token}"},
            content=body,
        )
        try:
            response = self.send(request)
        except httpx.HTTPError as error:
            raise DdotdError(f"Lost the daemon at {self.url} ({error}); try again.") from None
        if response.is_success:
            return response
        is_json = response.headers.get("content-type") == "application/json"
        text = response.json()["error"] if is_json else f"The daemon answered: {response.text}."
        raise _ERRORS.get(response.status_code, DdotdError)(text)

    def finished_run(self, device: str, instances: int | None = None) -> dict[str, Any]:
        """Start a run, or join the one under way, and wait for its end."""
        run, pause = None, 0.02
        with progress(f"Measuring {device}") as show:
            while run is None or run["ended_at"] is None or run["state"] == "interrupted":
                try:
                    # One that was interrupted is a leftover from before, and not ours.
                    if run is None or run["state"] == "interrupted":
                        run = self.post("devices", device, "runs", instances=instances)
                    time.sleep(pause := min(pause * 1.2, 1))
                    run = self.get("runs", run["run"], brief=True)
                    if run["ended_at"] is None:
                        show(f"Run {run['run']} is {run['state']}. {run['note'] or ''}")
                except _Busy as busy:
                    show(str(busy))
                    time.sleep(1)
        if run["state"] != "finished":
            raise DdotdError(f"{device}: run {run['run']} {run['state']}. {run['note']}")
        return run


@contextmanager
def connect(config: Path) -> Iterator[Client]:
    folder = find_store_folder(config)
    deadline, told = time.monotonic() + _PATIENCE_SECONDS, False
    with ExitStack() as stack:
        while True:
            try:
                if folder.exists():
                    StoreLock(folder).release()
                client = stack.enter_context(_in_process(config))
                break
            except StoreBusy as busy:
                if busy.daemon_url:
                    http = stack.enter_context(httpx.Client(trust_env=False, timeout=_TIMEOUT))
                    client = Client(http.send, busy.daemon_url, _token(folder), daemon=True)
                    break
                if time.monotonic() > deadline:
                    raise
                if not told and time.monotonic() > deadline - _PATIENCE_SECONDS + 3:
                    told = True
                    note("Waiting for another ddotd command to finish with the store.")
                time.sleep(0.1)
        yield client


def _token(folder: Path) -> str:
    try:
        return (folder / TOKEN_FILE).read_text().strip()
    except OSError as error:
        raise DdotdError(
            f"Cannot read {folder / TOKEN_FILE} ({error.strerror}); run as the daemon's user."
        ) from None


@contextmanager
def _in_process(path: Path) -> Iterator[Client]:
    import asyncio

    from ...store.store import Store
    from ..config.loader import load_config
    from ..runtime.events import DeliveryTried
    from ..runtime.logs import set_up_logs
    from ..service import Service
    from ..views.views import Views
    from ..web.app import make_app

    def report(event: DeliveryTried) -> None:
        if event.error:
            note(f"Notifier {event.notifier}: {event.error}. The daemon will try again.")

    async def exchange(request: httpx.Request) -> httpx.Response:
        response = await transport.handle_async_request(request)
        await response.aread()
        return response

    config = load_config(path)
    set_up_logs("warning")
    with ExitStack() as stack:
        store = Store(config.store.path)
        stack.callback(store.close)
        service = Service(config, store)
        stack.callback(service.stop, _DELIVERY_SECONDS)
        service.events.subscribe(DeliveryTried, report)
        transport = httpx.ASGITransport(make_app(service, Views(service)))
        loop = stack.enter_context(asyncio.Runner())
        yield Client(
            lambda request: loop.run(exchange(request)),
            "http://localhost",
            store.files.token(),
            daemon=False,
        )
