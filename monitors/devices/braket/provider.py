"""The configuration keys of a Braket device."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from ...core.settings import Duration, Qubits
from ..protocol import CostUnit, Device, Provider, QueuedDevice


def _qpu_arn(arn: str) -> str:
    if not re.fullmatch(r"arn:aws[a-z-]*:braket:[a-z0-9-]+::device/qpu/[\w-]+/[\w.-]+", arn):
        raise ValueError(
            "give a QPU's ARN with its region, such as "
            "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet; to rehearse, add simulator: true"
        )
    return arn


def _bucket_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]", name):
        raise ValueError("give the bucket's name alone, such as amazon-braket-my-lab")
    return name


class BraketProvider(Provider):
    arn: Annotated[str, AfterValidator(_qpu_arn)]
    profile: Annotated[str, Field(min_length=1)] | None = None
    bucket: Annotated[str, AfterValidator(_bucket_name)] | None = None
    """Where Braket leaves results. By default the SDK's own, which is made if it is missing."""
    qubits: Qubits | None = None
    network_timeout: Duration = timedelta(seconds=60)
    simulator: bool = False

    _qubits_counted: bool = PrivateAttr(default=False)

    @model_validator(mode="wrap")
    @classmethod
    def _note_a_count(cls, keys: Any, validate: Callable[[Any], Self]) -> Self:
        settings = validate(keys)
        if isinstance(keys, dict):
            settings._qubits_counted = isinstance(keys.get("qubits"), int | str)
        return settings

    def wanted_qubits(self, labels: Sequence[int]) -> tuple[int, ...]:
        """A count means the device's first labels, which may start at 1 or have gaps."""
        if self.qubits is None:
            return tuple(labels)
        return tuple(labels[: len(self.qubits)]) if self._qubits_counted else self.qubits

    @property
    def cost_unit(self) -> CostUnit | None:
        return None if self.simulator else "usd"

    def connect(self) -> Device | QueuedDevice:
        if self.simulator:
            from .local import LocalBraketDevice

            return LocalBraketDevice(self)
        from .device import BraketDevice

        return BraketDevice(self)
