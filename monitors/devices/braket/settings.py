"""The configuration keys of a Braket device."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from ...core.settings import Duration
from ..cloud import NumberedQubits
from ..protocol import CostUnit, Provider

# The prefix in the bucket under which Braket leaves the results.
RESULTS_FOLDER = "ddotd"


def _check_qpu_arn(arn: str) -> str:
    if not re.fullmatch(r"arn:aws[a-z-]*:braket:[a-z0-9-]+::device/qpu/[\w-]+/[\w.-]+", arn):
        raise ValueError(
            "give a QPU's ARN with its region, such as "
            "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet; to simulate it, add simulator: true"
        )
    return arn


def _check_bucket_name(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]", name):
        raise ValueError("give the bucket's name alone, such as amazon-braket-my-lab")
    return name


class BraketSettings(Provider):
    """docs/braket.md describes each key."""

    arn: Annotated[str, AfterValidator(_check_qpu_arn)]
    profile: Annotated[str, Field(min_length=1)] | None = None
    bucket: Annotated[str, AfterValidator(_check_bucket_name)] | None = None
    """Where Braket leaves results. By default the SDK's own, which is made if it is missing."""
    qubits: NumberedQubits | None = None
    network_timeout: Duration = timedelta(seconds=60)
    simulator: bool = False

    _qubits_counted: bool = PrivateAttr(default=False)

    @model_validator(mode="wrap")
    @classmethod
    def _remember_count(cls, keys: Any, validate: Callable[[Any], Self]) -> Self:
        """Validation turns `qubits: 3` into labels 0 to 2, so note that it was a count."""
        settings = validate(keys)
        if isinstance(keys, dict):
            settings._qubits_counted = isinstance(keys.get("qubits"), int | str)
        return settings

    def wanted_qubits(self, labels: Sequence[int]) -> tuple[int, ...]:
        """The qubits to measure, given the device's `labels` in ascending order.

        A count means the device's first labels, which may start at 1 or have gaps.
        """
        if self.qubits is None:
            return tuple(labels)
        if self._qubits_counted:
            return tuple(labels[: len(self.qubits)])
        return tuple(map(int, self.qubits))

    @property
    def cost_unit(self) -> CostUnit | None:
        return None if self.simulator else "usd"

    def account_keys(self) -> Mapping[str, str]:
        return {"arn": self.arn} | ({"profile": self.profile} if self.profile else {})
