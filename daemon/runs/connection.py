"""A provider's device behind a deadline, so that a call which hangs cannot hang its caller."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from datetime import timedelta
from typing import Any, TypeVar

from ...monitors.core.errors import DdotdError
from ...monitors.core.settings import format_duration
from ...monitors.devices.protocol import Device, DeviceError, Provider, QueuedDevice, TryLater
from ...monitors.devices.threads import start_call
from ..runtime.logs import describe_error

T = TypeVar("T")


class Connection:
    """For one thread, except `close`."""

    def __init__(self) -> None:
        self._provider: Provider | None = None
        self._device: Device | QueuedDevice | None = None
        self._call: Future[Any] | None = None

    def device(self, provider: Provider, timeout: timedelta) -> Device | QueuedDevice:
        if self._device is None or provider is not self._provider:
            self._device, self._provider = self.call(timeout, provider.connect), provider
        return self._device

    def call(self, timeout: timedelta, method: Callable[..., T], *arguments: Any) -> T:
        """Whatever goes wrong is raised as one of the project's own errors."""
        if self._call and not self._call.done():
            # It may yet submit a job or be measuring, so nothing else can safely start.
            raise TryLater("An earlier call to the provider has still not returned.")
        name = method.__name__
        call = self._call = start_call(lambda: method(*arguments), f"call {name}")
        if not wait([call], min(timeout.total_seconds(), threading.TIMEOUT_MAX)).done:
            raise DeviceError(
                f"The provider did not answer `{name}` in {format_duration(timeout)}."
            )
        self._call = None
        if (error := call.exception()) and not isinstance(error, DdotdError):
            raise DeviceError(describe_error(error)) from error
        return call.result()

    def close(self) -> None:
        """Stop a measurement under way, if the device has a way to."""
        if close := getattr(self._device, "close", None):
            close()
