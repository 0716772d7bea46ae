"""How an attempt to deliver a message can end."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...monitors.core.errors import DdotdError


@dataclass(frozen=True)
class Refusal:
    """One recipient, such as an e-mail address or a chat channel, that missed a message."""

    address: str
    reason: str
    permanent: bool
    """True if sending the same message again would not help."""


@dataclass(frozen=True)
class Receipt:
    """The result of an attempt after which at least one recipient has the message."""

    reached: frozenset[str] = frozenset()
    """Opaque keys of the recipients that have it, so that a retry can leave them out."""
    refusals: tuple[Refusal, ...] = ()


class DeliveryError(DdotdError):
    """Nobody took a message. The text holds none of the secrets in the receiver's URL."""

    def __init__(self, text: str, refusals: Iterable[Refusal] = ()) -> None:
        super().__init__(text)
        self.refusals = tuple(refusals)


class Rejected(DeliveryError):
    """The receiver works, but does not accept this particular message."""


def describe_refusals(refusals: Iterable[Refusal]) -> str:
    """Return one clause for each refused recipient, or an empty string if there is none."""
    return "; ".join(f"{refusal.address} was refused ({refusal.reason})" for refusal in refusals)
