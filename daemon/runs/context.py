"""What a device's runner, watchers and result processor share."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ...alerts.alert import AlertChanges
from ...alerts.notifiers import Notifier
from ...monitors.analysis import Analysis, analyze
from ...monitors.core.recording import Recording
from ...monitors.core.times import Clock
from ...monitors.devices.protocol import Device, QueuedDevice
from ...store.store import Store
from ..config.device import DeviceConfig
from ..runtime.events import AlertChanged, Dispatcher
from .connection import Connection

T = TypeVar("T")


@dataclass
class DeviceContext:
    """One configured device, with the store, the clock and the connection to its provider."""

    config: DeviceConfig
    """Replaced on reload."""
    store: Store
    events: Dispatcher
    clock: Clock
    notifiers: Callable[[], Iterable[Notifier]]
    stopping: bool = False
    """True once the daemon is stopping, or the device has left the configuration."""
    history_lock: threading.RLock = field(default_factory=threading.RLock)
    """Held while the baseline or the alerts change. Never held across a call to the provider."""
    connection: Connection = field(default_factory=Connection)

    @property
    def name(self) -> str:
        """The device's name."""
        return self.config.name

    def device(self) -> Device | QueuedDevice:
        """The provider's device, connected if need be. Raises `DdotdError` if that fails."""
        return self.connection.device(self.config.provider_settings, self.config.call_timeout)

    def call(self, method: Callable[..., T], *arguments: Any) -> T:
        """Call one of the device's methods within `call_timeout`; see `Connection.call`."""
        return self.connection.call(self.config.call_timeout, method, *arguments)

    def analyse(self, recording: Recording) -> Analysis:
        """Analyse a recording with the device's clustering settings."""
        clustering = self.config.clustering
        return analyze(
            recording,
            min_strength=clustering.min_strength,
            max_size=clustering.max_size,
            alpha=clustering.alpha,
        )

    @contextmanager
    def changing_alerts(self) -> Iterator[AlertChanges]:
        """One transaction for the block's writes and its alerts, which are then announced."""
        with self.history_lock:
            alert_changes = self.store.alerts.begin_changes(self.name, self.clock())
            with self.store.transaction():
                yield alert_changes
                self.save(alert_changes)
            self.announce(alert_changes)

    def save(self, alert_changes: AlertChanges) -> None:
        """Store changed alerts, and queue their messages for the notifiers."""
        self.store.alerts.save(alert_changes, self.notifiers(), self.clock())

    def announce(self, alert_changes: AlertChanges) -> None:
        """Publish the alerts that fired or resolved. Call this after they are committed."""
        for alert in alert_changes.to_announce:
            self.events.publish(AlertChanged(alert))
