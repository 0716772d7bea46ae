"""The building blocks of configuration, shared by providers, detection and the daemon."""

import os
import re
import unicodedata
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationInfo,
)

from .qubits import Label, parse_label, parse_labels
from .secrets import remember_secret
from .times import UNIT_SECONDS

MAX_DEVICE_QUBITS = 1200

_DURATION_PART = r"(\d+(?:\.\d+)?)\s*(ms|[wdhms])\s*"
_LONGEST_SECONDS = 100 * 366 * 86400


class Settings(BaseModel):
    """A block of configuration: immutable, and strict about unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def parse_duration(value: Any) -> timedelta:
    """Read `90s`, `1h30m` or `28d`. Raises `ValueError` for all else, a bare number included."""
    if isinstance(value, timedelta):
        return value
    if not isinstance(value, str) or not re.fullmatch(f"(?:{_DURATION_PART})+", value.strip()):
        raise ValueError("write a duration with its unit, such as 30s, 5m, 1h30m or 28d")
    parts = re.findall(_DURATION_PART, value)
    seconds = sum(float(number) * UNIT_SECONDS[unit] for number, unit in parts)
    if not 0.001 <= seconds <= _LONGEST_SECONDS:
        raise ValueError("a duration must lie between 1ms and a hundred years")
    return timedelta(seconds=seconds)


def _relative_to_config(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return Path(os.path.normpath(folder / path.expanduser()))


def _read_secret(value: Any, info: ValidationInfo) -> str:
    match value:
        case SecretStr():
            secret = value.get_secret_value()
        case {"env": str(name), **others} if not others:
            secret = os.environ.get(name, "").strip()
            if not secret:
                raise ValueError(f"the environment variable {name} is not set; export it")
        case {"file": str(name), **others} if not others:
            path = _relative_to_config(Path(name), info)
            try:
                secret = path.read_text(encoding="utf-8-sig").strip()
            except (OSError, UnicodeError):
                raise ValueError(f"cannot read {path} as text; check its path and owner") from None
            if not secret:
                raise ValueError(f"{path} is empty; put the secret in it")
        case _:
            raise ValueError("keep secrets out of this file: write {env: NAME} or {file: PATH}")
    remember_secret(secret)
    return secret


def _read_url(value: Any, info: ValidationInfo) -> str:
    return _read_secret(SecretStr(value) if isinstance(value, str) else value, info)


def _count_to_labels(value: Any) -> Any:
    if isinstance(value, list | tuple | range):
        return value
    if not str(value).isdecimal() or not 1 <= int(value) <= MAX_DEVICE_QUBITS:
        raise ValueError(
            f"give a count from 1 to {MAX_DEVICE_QUBITS}, or labels such as [0, 1, 4] or [A1, A2]"
        )
    return range(int(value))


def _check_labels(labels: tuple[Label, ...]) -> tuple[Label, ...]:
    if not 1 <= len(labels) <= MAX_DEVICE_QUBITS:
        raise ValueError(f"list from 1 to {MAX_DEVICE_QUBITS} qubits")
    return parse_labels(labels)


def _check_name(name: str) -> str:
    name = unicodedata.normalize("NFC", name)
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise ValueError(
            "a name is up to 64 letters, digits, '_', '.' or '-', and starts with none of '.-'"
        )
    return name


# The name of a device or a notifier, safe in paths, URLs and metric labels.
Name = Annotated[str, AfterValidator(_check_name)]
Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
# A path that, unless absolute, starts from the folder of the configuration file.
RelativePath = Annotated[Path, AfterValidator(_relative_to_config)]
# Given as {env: NAME} or {file: PATH}, and from then on hidden by `redact`.
Secret = Annotated[SecretStr, BeforeValidator(_read_secret)]
# URLs may stand in the file, but often hold a token, so they are hidden like any secret.
SecretUrl = Annotated[SecretStr, BeforeValidator(_read_url)]
Probability = Annotated[float, Field(ge=0, le=1)]
# One qubit: a whole number or a name. The text "0_1" is a name, and "17" is the number 17.
QubitLabel = Annotated[Label, BeforeValidator(parse_label)]
# A device's qubits: distinct labels of one kind, or a count, which numbers them from 0.
Qubits = Annotated[
    tuple[QubitLabel, ...], BeforeValidator(_count_to_labels), AfterValidator(_check_labels)
]
