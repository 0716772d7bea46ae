"""Chat, e-mail and the other services that Apprise speaks to. Importing this loads Apprise."""

from collections.abc import Collection, Sequence

from apprise import Apprise, NotifyBase, NotifyFormat, NotifyType, OverflowMode
from apprise.conversion import convert_between

from ..alert import Alert
from .apprise_hooks import Attempt, observe
from .outcome import DeliveryError, Receipt, Refusal, describe_refusals
from .text import Text, compose

# Room for the markup that Apprise puts around a title when it merges it into the body.
_TITLE_MARKUP_BYTES = 16
_UNEXPLAINED = "Apprise could not deliver; try the URL with `apprise -vv`"


def is_apprise_url(url: str) -> bool:
    """Return whether Apprise knows a service by this URL."""
    return bool(Apprise().add(url))


def send_with_apprise(
    url: str, alerts: Sequence[Alert], base_url: str, reached: Collection[str]
) -> Receipt:
    """Send one message about the alerts. `Notifier.send` describes the arguments and results."""
    reached = set(reached)
    refusals: list[Refusal] = []
    errors: list[DeliveryError] = []
    # One string can hold the URLs of several services.
    services = list(Apprise(url))
    if not services:
        raise DeliveryError(_UNEXPLAINED)
    for position, service in enumerate(services):
        attempt = Attempt(position, reached)
        if attempt.has_reached(None):
            continue
        if _notify(service, alerts, base_url, attempt):
            attempt.mark_reached(None)
        elif attempt.refusals:
            refusals += attempt.refusals
            errors.append(attempt.error or DeliveryError(describe_refusals(attempt.refusals)))
        else:
            error = attempt.error or DeliveryError(_UNEXPLAINED)
            errors.append(error)
            # If others may have the message, the service as a whole counts as one recipient.
            if reached or len(services) > 1:
                refusals.append(Refusal(str(service.service_name), str(error), permanent=False))
    if errors and not reached:
        # The error's class says whether it is a rejection.
        raise type(errors[0])(str(errors[0]), refusals)
    return Receipt(frozenset(reached), tuple(refusals))


def _notify(service: NotifyBase, alerts: Sequence[Alert], base_url: str, attempt: Attempt) -> bool:
    text = compose(alerts, base_url, fits=lambda candidate: _fits(service, candidate))
    is_firing = any(alert.state == "firing" for alert in alerts)
    # The text fits already, and Apprise's own cutting could take the link off its end.
    service.overflow_mode = OverflowMode.UPSTREAM
    with observe(service, attempt):
        result = Apprise(service).notify(
            title=text.title[: service.title_maxlen] if service.title_maxlen > 0 else text.title,
            body=text.body,
            notify_type=NotifyType.WARNING if is_firing else NotifyType.SUCCESS,
            body_format=NotifyFormat.TEXT,
        )
    return bool(result)


def _fits(service: NotifyBase, text: Text) -> bool:
    """Counts bytes, after conversion to the service's markup, since some limits are in those."""
    has_title_field = service.title_maxlen > 0
    content = text.body
    allowed_bytes = service.body_maxlen
    if text.title and (service.overflow_amalgamate_title or not has_title_field):
        content = f"{text.title}\n{text.body}"
        allowed_bytes -= _TITLE_MARKUP_BYTES
    if 0 < service.body_max_line_count < len(content.splitlines()):
        return False
    markup = service.resolve_format(NotifyFormat.TEXT)
    converted = service.dialect_convert(convert_between(NotifyFormat.TEXT, markup, content), markup)
    return len(converted.encode()) <= allowed_bytes
