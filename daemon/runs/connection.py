"""Calls a provider's device with a time limit, so that a call that hangs cannot hang its caller."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from datetime import timedelta
from typing import Any, TypeVar

from ...monitors.core.errors import DdotdError
from ...monitors.core.recording import Recording
from ...monitors.core.times import format_duration
from ...monitors.devices.protocol import (
    Device,
    DeviceError,
    Interruptible,
    Provider,
    QueuedDevice,
    TryLater,
)
from ...monitors.devices.threads import start_call
from ...monitors.tomography.design import Design
from ..runtime.logs import describe_error
from ..runtime.open_files import ran_out_of_files

T = TypeVar("T")

# Other calls only read or cancel, so repeating them is safe.
_CALLS_THAT_USE_DEVICE_TIME = ("submit", "measure")
# Once a device has stopped measuring, its `measure` gets this long to return.
_RETURN_SECONDS = 1


class CallTimedOut(DeviceError):
    """A call has not returned in time, and may still be running."""


class Connection:
    """One provider's device, with one call at a time. Only `interrupt` is for other threads."""

    def __init__(self) -> None:
        self._provider: Provider | None = None
        self._device: Device | QueuedDevice | None = None
        self._last_call: Future[Any] | None = None

    def device(self, provider: Provider, timeout: timedelta) -> Device | QueuedDevice:
        """The provider's device. It is connected on first use, and again after a reload."""
        device = self._device
        if device is None or provider is not self._provider:
            device = self.call(timeout, provider.connect)
            self._device = device
            self._provider = provider
        return device

    def call(self, timeout: timedelta, method: Callable[..., T], *arguments: Any) -> T:
        """Return `method(*arguments)`, which runs on a thread of its own.

        Every failure is raised as a `DdotdError`; `TryLater` while an earlier call still hangs.
        """
        if self._last_call and not self._last_call.done():
            # It may yet submit a job or be measuring, so nothing else can safely start.
            raise TryLater("An earlier call to the provider has still not returned.")
        name = method.__name__
        call = start_call(lambda: method(*arguments), f"call {name}")
        self._last_call = call
        if not wait([call], min(timeout.total_seconds(), threading.TIMEOUT_MAX)).done:
            limit = format_duration(timeout)
            raise CallTimedOut(f"The provider did not answer `{name}` in {limit}.")
        self._last_call = None
        error = call.exception()
        if ran_out_of_files(error) and error and name not in _CALLS_THAT_USE_DEVICE_TIME:
            raise TryLater(describe_error(error)) from error
        if error and not isinstance(error, DdotdError):
            raise DeviceError(describe_error(error)) from error
        return call.result()

    def measure(self, device: Device, design: Design, deadline: timedelta) -> Recording:
        """Like `call` for `device.measure`, but a measurement past `deadline` is stopped."""
        try:
            return self.call(deadline, device.measure, design)
        except CallTimedOut:
            if not self.interrupt():
                raise
        if self._last_call:
            wait([self._last_call], _RETURN_SECONDS)
        raise DeviceError(
            f"The measurement did not finish within the deadline of {format_duration(deadline)}, "
            "and was stopped."
        )

    def interrupt(self) -> bool:
        """Stop a measurement under way, and wait for that. False if the device cannot be."""
        device = self._device
        if not isinstance(device, Interruptible):
            return False
        # A closed device stays closed, so the next run needs a new one.
        self._device = None
        device.close()
        return True
