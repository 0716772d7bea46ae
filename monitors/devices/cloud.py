"""What the providers of cloud devices share."""

from itertools import pairwise
from math import ceil
from typing import Annotated

from pydantic import AfterValidator

from ..core.qubits import Label, has_names
from ..core.secrets import redact
from ..core.settings import Qubits
from .protocol import DeviceError


class ApiError(DeviceError):
    """A failed call to a cloud. `status` is the HTTP status, or None if nothing answered."""

    def __init__(self, message: str, status: int | None) -> None:
        super().__init__(message)
        self.status = status


def _require_numbers(labels: tuple[Label, ...]) -> tuple[Label, ...]:
    if has_names(labels):
        raise ValueError("this provider numbers its qubits; write numbers, such as [1, 2, 5]")
    return labels


NumberedQubits = Annotated[Qubits, AfterValidator(_require_numbers)]


def even_spans(circuits: int, most: int) -> list[range]:
    """As few consecutive spans as hold `circuits` with at most `most` in each, of even size."""
    count = ceil(circuits / most)
    edges = [circuits * index // count for index in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]


def one_line(text: object, longest: int = 500) -> str:
    """A provider's own words, fit for a message: on one line, short, and without secrets."""
    return " ".join(redact(str(text)).split())[:longest]
