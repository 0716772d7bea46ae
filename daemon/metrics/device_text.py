"""Every device's gauges, kept as text that is ready to serve.

A collector that formats its samples at each scrape would be simpler. But for 50 devices of 156
qubits that takes 0.4 s of CPU, even from cached families, and joining cached text takes under a
millisecond. So prometheus-client formats a device's samples once, when the device changes.
"""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from ...monitors.core.errors import DdotdError
from ..views.devices import DeviceDetails
from ..views.views import Views
from .gauges import HELP, device_samples

logger = logging.getLogger(__name__)

# The text of a family starts with its HELP line and its TYPE line.
_HEADER_LINES = 2


@dataclass(frozen=True)
class _FixedCollector:
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.families


def exposition(families: Iterable[Metric]) -> bytes:
    """Return these metric families in Prometheus's text format."""
    return generate_latest(_FixedCollector(families))


@dataclass(frozen=True)
class _Entry:
    samples: dict[str, bytes]
    """The lines of each gauge in `HELP`, without the header that all devices share."""
    firing_alert_ids: frozenset[str]


class DeviceText:
    """The cache. Any thread may refresh a device, and reading never waits for that."""

    def __init__(self, views: Views) -> None:
        self._views = views
        self._entries: dict[str, _Entry] = {}
        # Without a lock, a slow refresh could overwrite a newer one.
        self._locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
        self._headers = {name: exposition([_family(name)]) for name in HELP}

    def refresh(self, device: str) -> None:
        """Read a device from the store again. If that fails, its old text stays."""
        with self._locks[device]:
            try:
                view = self._views.device(device)
            except DdotdError as error:
                logger.debug("The metrics of %s stay as they were. %s", device, error)
                return
            alert_ids = frozenset(alert["id"] for alert in view["alerts"])
            self._entries[device] = _Entry(_sample_lines(view), alert_ids)

    def shows_alert(self, device: str, alert_id: str) -> bool:
        """Whether the device's cached text has this alert as firing."""
        entry = self._entries.get(device)
        return entry is not None and alert_id in entry.firing_alert_ids

    def render(self, devices: Iterable[str]) -> bytes:
        """Return the gauges of these devices, grouped by gauge as the format requires."""
        entries = [self._entries[name] for name in devices if name in self._entries]
        parts = []
        for name, header in self._headers.items():
            if samples := b"".join(entry.samples[name] for entry in entries):
                parts += [header, samples]
        return b"".join(parts)


def _family(name: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"ddot_{name}", HELP[name])


def _sample_lines(device: DeviceDetails) -> dict[str, bytes]:
    families = {name: _family(name) for name in HELP}
    written = set()
    for name, value, labels in device_samples(device):
        # Two diagnoses could have the same shortened labels, which Prometheus would reject.
        series = (name, *labels.values())
        if value is None or series in written:
            continue
        written.add(series)
        number = value.timestamp() if isinstance(value, datetime) else value
        texts = {key: str(label) for key, label in labels.items()}
        family = families[name]
        family.add_sample(family.name, {"device": device["name"], **texts}, number)
    return {
        name: exposition([family]).split(b"\n", _HEADER_LINES)[-1]
        for name, family in families.items()
    }
