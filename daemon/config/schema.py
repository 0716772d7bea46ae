"""The configuration's keys. docs/configuration.md describes each."""

from dataclasses import dataclass
from datetime import UTC, timedelta, tzinfo
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from ...alerts.notifiers import Notifier
from ...monitors.core.settings import Duration, Name, RelativePath, Secret, Settings, parse_duration
from ...monitors.devices.files import FilesProvider
from ...monitors.devices.protocol import CostUnit, Provider
from ...monitors.drift.settings import ClusteringSettings, DriftSettings
from ...monitors.tomography.design import Layout, Protocol
from .document import DEFAULT_STORE
from .schedule import Schedule, parse_schedule


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def url(self) -> str:
        """Where a program on this machine finds it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{self._replace(host=host)}"


def _address(value: Any) -> Address:
    host, _, port = str(value).strip().rpartition(":")
    if not host or host.isdecimal() or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise ValueError('write a host and a port, such as "127.0.0.1:8737"')
    return Address(host.strip("[]"), int(port))


def _public_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
        raise ValueError("write the address without a password, such as https://ddotd.example.org")
    return url.rstrip("/")


def _zone(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("no such time zone; write one such as Europe/Berlin") from None


def _valid_zone(name: str) -> str:
    _zone(name)
    return name


def _valid_schedule(text: str) -> str:
    parse_schedule(text)
    return text


Retention = Annotated[
    timedelta | None, BeforeValidator(lambda v: None if v == "forever" else parse_duration(v))
]
Amount = Annotated[float, Field(ge=0)]


class StoreSettings(Settings):
    path: RelativePath = Field(default=Path(DEFAULT_STORE), validate_default=True)
    keep_recordings: Retention = timedelta(days=30)
    keep_history: Retention = None


class HttpSettings(Settings):
    listen: Annotated[Address, PlainValidator(_address)] = Address("127.0.0.1", 8737)
    allow_remote: bool = False
    read_token: Secret | None = None
    external_url: Annotated[str, AfterValidator(_public_url)] | None = None

    @model_validator(mode="after")
    def _remote_on_purpose(self) -> Self:
        if not (self.allow_remote or is_loopback(self.listen.host)):
            raise ValueError(
                f"listen: {self.listen} is open to other machines; if you mean that, add "
                "allow_remote: true, and consider a read_token"
            )
        return self


class LogSettings(Settings):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class Budget(Settings):
    unit: CostUnit | None = None
    per_run: Amount
    per_period: Amount
    period: Duration = timedelta(days=28)


class DeviceSettings(Settings):
    """The keys that every device has, whatever its provider."""

    name: Name
    provider: str
    schedule: Annotated[str, AfterValidator(_valid_schedule)] = "every 1h"
    timezone: Annotated[str, AfterValidator(_valid_zone)] = "UTC"
    run_on_calibration: bool = False
    shots: Annotated[int, Field(ge=1, le=10_000_000)] = 128
    circuits: Annotated[int, Field(ge=1, le=100_000)] | None = None
    protocol: Protocol = "ddot"
    design: Layout = "balanced"
    witness_circuits: Annotated[int, Field(ge=0, le=100_000)] = 0
    budget: Budget | None = None
    deadline: Duration = timedelta(days=7)
    poll_every: Duration = timedelta(seconds=30)
    call_timeout: Duration = timedelta(minutes=10)
    stale_after: Duration | None = None
    failing_after: Annotated[int, Field(ge=1)] = 3
    drift: DriftSettings = DriftSettings()
    clustering: ClusteringSettings = ClusteringSettings()


class DeviceConfig(DeviceSettings):
    provider_settings: Provider
    """The provider with its own keys."""

    @property
    def can_measure(self) -> bool:
        return not isinstance(self.provider_settings, FilesProvider)

    @property
    def parsed_schedule(self) -> Schedule | None:
        return parse_schedule(self.schedule, _zone(self.timezone)) if self.can_measure else None


class Sections(Settings):
    """The top level. The lists' entries are checked one by one."""

    store: StoreSettings = Field(default={}, validate_default=True)  # pyright: ignore
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
    devices: list[Any]
    notifiers: list[Any] = Field(default_factory=list)


@dataclass(frozen=True)
class Config:
    path: Path
    store: StoreSettings
    http: HttpSettings
    log: LogSettings
    devices: dict[str, DeviceConfig]
    notifiers: dict[str, Notifier]
