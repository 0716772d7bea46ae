"""The receivers of alerts, and one attempt to reach each. See docs/notifiers.md."""

from .notifier import Notifier
from .outcome import DeliveryError, Receipt, Refusal, Rejected

__all__ = ["DeliveryError", "Notifier", "Receipt", "Refusal", "Rejected"]
