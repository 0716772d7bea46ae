"""Serves the API inside a command's own process, for when no daemon runs."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from ...monitors.core.errors import InputError
from ...monitors.devices.files import FilesProvider
from ...monitors.devices.protocol import Provider
from ...store.lock import TOKEN_FILE
from ...store.store import Store
from ..config.device import DeviceConfig
from ..config.loader import load_config
from ..config.schema import Config, HttpSettings, LogSettings, StoreSettings
from ..runtime.events import DeliveryTried
from ..runtime.logs import describe_error, set_up_logs
from ..service import ConfigProblem, Service
from ..views.views import Views
from ..web.app import make_app
from .output import note

# How long a command waits at its end, for its alerts to go out and a lab's program to clean up.
_STOP_SECONDS = 8


@dataclass(frozen=True)
class LocalApi:
    """The API of a service in this process."""

    send: Callable[[httpx.Request], httpx.Response]
    token: str
    stop_work: Callable[[], object]
    """Stops the service's runs and deliveries. The API still answers afterwards."""


@contextmanager
def serve_in_process(path: Path, store_folder: Path, *, allow_broken: bool) -> Iterator[LocalApi]:
    """Open the store that the configuration at `path` names, and serve its API for the block.

    Raises `StoreBusy` if another process has the store, and `InputError` for an invalid file.
    With `allow_broken`, an invalid file is reported in the status instead, if the store exists.
    """
    config = None
    problem = None
    try:
        config = load_config(path)
    except InputError as error:
        if not (allow_broken and (store_folder / TOKEN_FILE).exists()):
            raise
        problem = describe_error(error)
    set_up_logs("warning")
    with ExitStack() as stack:
        store = Store(config.store.path if config else store_folder)
        stack.callback(store.close)
        service = Service(config or _config_from_store(path, store), store)
        stack.callback(service.stop, _STOP_SECONDS)
        if problem:
            service.config_problem = ConfigProblem(problem, service.clock())
        service.events.subscribe(DeliveryTried, _report_failed_delivery)
        transport = httpx.ASGITransport(make_app(service, Views(service)))
        loop = stack.enter_context(asyncio.Runner())
        yield LocalApi(
            send=lambda request: loop.run(_exchange(transport, request)),
            token=store.files.token(),
            stop_work=lambda: service.stop(_STOP_SECONDS),
        )


def _config_from_store(path: Path, store: Store) -> Config:
    """Stands in for an invalid file: the store's devices, unable to run, and no notifiers."""
    devices = {
        name: DeviceConfig(
            name=name,
            provider=provider,
            schedule="never",
            provider_settings=FilesProvider() if provider == "files" else Provider(),
        )
        for name, provider in store.runs.providers().items()
    }
    return Config(
        path=path,
        store=StoreSettings(path=store.files.folder),
        http=HttpSettings(),
        log=LogSettings(),
        devices=devices,
        notifiers={},
    )


async def _exchange(transport: httpx.ASGITransport, request: httpx.Request) -> httpx.Response:
    response = await transport.handle_async_request(request)
    await response.aread()
    return response


def _report_failed_delivery(event: DeliveryTried) -> None:
    if event.error:
        note(f"Notifier {event.notifier}: {event.error}. The daemon will try again.")
