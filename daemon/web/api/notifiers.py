"""The route that sends a test alert."""

from contextlib import suppress

from pydantic import BaseModel

from ....alerts.alert import make_test_alert
from ....alerts.notifiers import DeliveryError, Notifier
from ....alerts.notifiers.outcome import describe_refusals
from ....monitors.core.errors import InputError
from ....store.errors import StoreError
from ...config.error_messages import suggestion
from ...service import NotFound, Service
from .routing import ServiceArgument, make_router

router = make_router()


class DeliveryResult(BaseModel):
    """What became of the test alert at one notifier."""

    notifier: str
    error: str | None
    """None if every recipient has it."""


@router.post("/test-alert")
def send_test_alert(service: ServiceArgument, notifier: str | None = None) -> list[DeliveryResult]:
    """Send a test alert to one notifier or to all, and return each one's error."""
    notifiers = service.config.notifiers
    if not notifiers:
        raise InputError(f"{service.config.path} has no notifiers; add one under notifiers.")
    if notifier and notifier not in notifiers:
        raise NotFound(f"No notifier is called {notifier!r}; {suggestion(notifier, notifiers)}")
    names = [notifier] if notifier else list(notifiers)
    return [DeliveryResult(notifier=name, error=_try(service, notifiers[name])) for name in names]


def _try(service: Service, notifier: Notifier) -> str | None:
    now = service.clock()
    alert = make_test_alert(now)
    try:
        receipt = notifier.send(alert.id, [alert], service.base_url, now)
    except DeliveryError as error:
        return str(error)
    # This clears a corrected address from `status`. The test itself must work on a full disk too.
    with suppress(StoreError):
        service.store.alerts.outbox.set_refusals(notifier.name, receipt.refusals, now)
    return describe_refusals(receipt.refusals) or None
