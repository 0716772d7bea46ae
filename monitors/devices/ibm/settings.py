"""The configuration keys of an IBM device."""

import os
import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from ...core.settings import Duration, Secret
from ..cloud import NumberedQubits
from ..protocol import CostUnit, Provider

# The two spellings of µs are the micro sign and the Greek letter.
_PER_SECOND = {"us": 1e6, "µs": 1e6, "μs": 1e6, "ms": 1e3}


def _check_backend_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+", name):
        raise ValueError("give the backend's name, such as ibm_kingston")
    return name


def _check_crn(instance: str) -> str:
    # A name may match several instances, of which the SDK would pick one, paid or not.
    if not re.fullmatch(r"crn(:[!-9;-~]*){6,}", instance):
        raise ValueError("give the instance's CRN, which starts with crn:v1:, and not its name")
    return instance


def _check_url(url: str) -> str:
    parts = urlsplit(url)
    # The bearer token must not cross a network in the clear.
    local = parts.hostname in ("localhost", "127.0.0.1", "::1")
    schemes = ("https", "http") if local else ("https",)
    if not parts.hostname or parts.scheme not in schemes:
        raise ValueError("give an https address, such as https://quantum.cloud.ibm.com/api/v1")
    return url.rstrip("/")


def _parse_delay(value: Any) -> float:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([uµμm]s)", str(value).strip())
    if not match:
        raise ValueError("write the delay with its unit, such as 250us or 1ms")
    return float(match[1]) / _PER_SECOND[match[2]]


def _instance_from_environment() -> Any:
    return os.environ.get("QISKIT_IBM_INSTANCE", "").strip() or None


def _token_from_environment() -> Any:
    return {"env": "QISKIT_IBM_TOKEN"} if os.environ.get("QISKIT_IBM_TOKEN", "").strip() else None


class IbmSettings(Provider):
    """docs/ibm.md describes each key."""

    backend: Annotated[str, AfterValidator(_check_backend_name)]
    instance: Annotated[str, AfterValidator(_check_crn)] | None = Field(
        default_factory=_instance_from_environment, validate_default=True
    )
    token: Secret | None = Field(default_factory=_token_from_environment, validate_default=True)
    qubits: NumberedQubits | None = None
    rep_delay: Annotated[float, BeforeValidator(_parse_delay)] | None = None
    """In seconds."""
    usage_margin: Annotated[float, Field(ge=1, le=100)] = 1.2
    """What a job may use, as a multiple of its estimate."""
    url: Annotated[str, AfterValidator(_check_url)] | None = None
    network_timeout: Duration = timedelta(seconds=60)
    simulator: bool = False

    @property
    def cost_unit(self) -> CostUnit | None:
        return None if self.simulator else "qpu_seconds"

    def account_keys(self) -> Mapping[str, str]:
        keys = {"backend": self.backend, "instance": self.instance, "url": self.url}
        return {name: value for name, value in keys.items() if value}
