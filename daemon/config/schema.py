"""The configuration's top level. docs/configuration.md describes each key."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from ...alerts.notifiers import Notifier
from ...alerts.notifiers.proxies import is_loopback
from ...monitors.core.settings import RelativePath, Secret, Settings, parse_duration
from .device import DeviceConfig
from .document import DEFAULT_STORE


class Address(NamedTuple):
    """Where the daemon listens."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def url(self) -> str:
        """The URL under which a program on this machine reaches the daemon."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{self._replace(host=host)}"


def _parse_address(value: Any) -> Address:
    host, _, port = str(value).strip().rpartition(":")
    if not host or host.isdecimal() or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise ValueError('write a host and a port, such as "127.0.0.1:8737"')
    return Address(host.strip("[]"), int(port))


def _check_public_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
        raise ValueError("write the address without a password, such as https://ddotd.example.org")
    return url.rstrip("/")


Retention = Annotated[
    timedelta | None, BeforeValidator(lambda v: None if v == "forever" else parse_duration(v))
]


class StoreSettings(Settings):
    """The `store` section. A retention of None means for ever."""

    path: RelativePath = Field(default=Path(DEFAULT_STORE), validate_default=True)
    keep_recordings: Retention = timedelta(days=30)
    keep_history: Retention = None


class HttpSettings(Settings):
    """The `http` section."""

    listen: Annotated[Address, PlainValidator(_parse_address)] = Address("127.0.0.1", 8737)
    allow_remote: bool = False
    read_token: Secret | None = None
    external_url: Annotated[str, AfterValidator(_check_public_url)] | None = None

    @model_validator(mode="after")
    def _require_allow_remote(self) -> Self:
        if not (self.allow_remote or is_loopback(self.listen.host)):
            raise ValueError(
                f"listen: {self.listen} is open to other machines; if you mean that, add "
                "allow_remote: true, and consider a read_token"
            )
        return self


class LogSettings(Settings):
    """The `log` section."""

    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class Sections(Settings):
    """The file's top-level keys. The loader validates the entries of the two lists itself."""

    store: StoreSettings = Field(default={}, validate_default=True)  # pyright: ignore
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
    devices: list[Any]
    notifiers: list[Any] = Field(default_factory=list)


@dataclass(frozen=True)
class Config:
    """A validated configuration file, with its devices and notifiers by name."""

    path: Path
    store: StoreSettings
    http: HttpSettings
    log: LogSettings
    devices: dict[str, DeviceConfig]
    notifiers: dict[str, Notifier]
