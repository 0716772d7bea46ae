"""The configuration keys of an IBM device."""

import os
import re
from datetime import timedelta
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from ...core.settings import Duration, Qubits, Secret
from ..protocol import CostUnit, Device, Provider, QueuedDevice

_PER_SECOND = {"us": 1e6, "µs": 1e6, "μs": 1e6, "ms": 1e3}


def _backend_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+", name):
        raise ValueError("give the backend's name, such as ibm_kingston")
    return name


def _crn(instance: str) -> str:
    # A name may match several instances, of which the SDK would pick one, paid or not.
    if not re.fullmatch(r"crn(:[!-9;-~]*){6,}", instance):
        raise ValueError("give the instance's CRN, which starts with crn:v1:, and not its name")
    return instance


def _safe_url(url: str) -> str:
    parts = urlsplit(url)
    local = parts.hostname in ("localhost", "127.0.0.1", "::1")
    if not parts.hostname or parts.scheme not in (("https", "http") if local else ("https",)):
        raise ValueError("give an https address, such as https://quantum.cloud.ibm.com/api/v1")
    return url.rstrip("/")


def _short_delay(value: Any) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([uµμm]s)", str(value).strip())
    if not match:
        raise ValueError("write the delay with its unit, such as 250us or 1ms")
    return float(match[1]) / _PER_SECOND[match[2]]


def _inherited_instance() -> Any:
    return os.environ.get("QISKIT_IBM_INSTANCE", "").strip() or None


def _inherited_token() -> Any:
    return {"env": "QISKIT_IBM_TOKEN"} if os.environ.get("QISKIT_IBM_TOKEN", "").strip() else None


class IbmProvider(Provider):
    backend: Annotated[str, AfterValidator(_backend_name)]
    instance: Annotated[str, AfterValidator(_crn)] | None = Field(
        default_factory=_inherited_instance, validate_default=True
    )
    token: Secret | None = Field(default_factory=_inherited_token, validate_default=True)
    qubits: Qubits | None = None
    rep_delay: Annotated[float, BeforeValidator(_short_delay)] | None = None
    usage_margin: Annotated[float, Field(ge=1, le=100)] = 1.2
    """What a job may use, as a multiple of IBM's own estimate."""
    url: Annotated[str, AfterValidator(_safe_url)] | None = None
    network_timeout: Duration = timedelta(seconds=60)
    simulator: bool = False

    @property
    def cost_unit(self) -> CostUnit | None:
        return None if self.simulator else "qpu_seconds"

    def connect(self) -> Device | QueuedDevice:
        if self.simulator:
            from .local import LocalIbmDevice

            return LocalIbmDevice(self)
        from .device import IbmDevice

        return IbmDevice(self)
