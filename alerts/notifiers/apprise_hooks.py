"""Watches what an Apprise service does on the network, since Apprise says only that it failed.

To retry correctly, ddotd must know who has a message and why the others do not. It must also choose
the proxy, and stop redirects that would drop the message. Apprise has no options for these, so
importing this module wraps the two calls that its services send through: `HTTPAdapter.send` of
requests, and `SMTP.sendmail`. Outside `observe` the wrappers only pass the call on.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from hashlib import sha256
from smtplib import SMTP, SMTPRecipientsRefused, SMTPResponseException
from typing import Any

import requests
from apprise import NotifyBase
from apprise.plugins.email import NotifyEmail
from requests.adapters import HTTPAdapter

from ...monitors.core.secrets import redact
from .outcome import DeliveryError, Refusal
from .proxies import proxy_for
from .web import cannot_connect, status_error

# After these, requests repeats a request as a GET without its body.
_REDIRECTS_THAT_DROP_THE_BODY = (301, 302, 303)
# Time-out and rate limit: the statuses under 500 that say "try again later".
_TEMPORARY_STATUSES = (408, 429)
# A channel, a user, a telephone number or an e-mail address. Other targets may be tokens.
_PUBLIC_TARGET = re.compile(r"[#@].{1,80}|[+-]?\d{5,15}|[^@\s]+@[^@\s]+")


class Attempt:
    """What one service did with one message.

    Args:
        service_number: Tells apart the services of one notifier.
        reached: The keys of the recipients that have the message. It is added to in place.
    """

    def __init__(self, service_number: int, reached: set[str]) -> None:
        self._service_number = service_number
        self._reached = reached
        self._refusals: dict[str, Refusal] = {}
        self._targets: list[object] = []
        self.error: DeliveryError | None = None
        """Why the last failed request failed, if that is known."""

    @property
    def refusals(self) -> list[Refusal]:
        """The recipients that were tried and do not have the message."""
        return [refusal for key, refusal in self._refusals.items() if key not in self._reached]

    def has_reached(self, recipient: object) -> bool:
        """Return whether this recipient has the message. None stands for all of the service's."""
        return self._key(recipient) in self._reached

    def mark_reached(self, recipient: object) -> None:
        """Record that this recipient has the message."""
        self._reached.add(self._key(recipient))

    def refuse(self, recipient: object, refusal: Refusal) -> None:
        """Record why this recipient does not have the message."""
        self._refusals[self._key(recipient)] = refusal

    def turn_to(self, target: object) -> None:
        """Attribute the requests that follow to this target of a service other than e-mail."""
        self._targets.append(target)
        self.record_request(None, permanent=False)

    def record_request(self, error: DeliveryError | None, *, permanent: bool) -> None:
        """Record how a request ended. It counts against the current target until that is reached.

        A request without an error can count too: some services refuse in the body of an HTTP 200.
        """
        self.error = error or self.error
        if self._targets:
            target = self._targets[-1]
            # Some services keep a target as its prefix and its name, such as ("#", "lab").
            name = "".join(map(str, target)) if isinstance(target, tuple) else str(target)
            is_public = _PUBLIC_TARGET.fullmatch(name)
            address = name if is_public else f"target {self._targets.index(target) + 1}"
            reason = str(error or "the service did not take the message")
            self.refuse(target, Refusal(address, reason, permanent))

    def _key(self, recipient: object) -> str:
        # Hashed because the keys are stored, and a target may be a token.
        return sha256(repr((self._service_number, recipient)).encode()).hexdigest()[:16]


_current: ContextVar[Attempt | None] = ContextVar("apprise_attempt", default=None)


@contextmanager
def observe(service: NotifyBase, attempt: Attempt) -> Iterator[None]:
    """Record in `attempt` what `service` sends in this block, and skip recipients reached before.

    Apprise passes the context on to its worker threads.
    """
    # An e-mail goes to its Cc and Bcc addresses too, so only SMTP shows all its recipients.
    if not isinstance(service, NotifyEmail):
        _track_targets(service, attempt)
    token = _current.set(attempt)
    try:
        yield
    finally:
        _current.reset(token)


def _track_targets(service: NotifyBase, attempt: Attempt) -> None:
    """A service with several targets calls these two methods before and after each of them."""

    def is_target(key: object, per_message: bool) -> bool:
        # Apprise uses the same methods for icons, and with a bare object for the whole message.
        return not per_message and type(key) is not object

    def is_delivered(key: object, per_message: bool = False) -> bool:
        if not is_target(key, per_message):
            return False
        attempt.turn_to(key)
        return attempt.has_reached(key)

    def mark_delivered(key: object, per_message: bool = False) -> None:
        if is_target(key, per_message):
            attempt.mark_reached(key)

    service.is_delivered = is_delivered
    service.mark_delivered = mark_delivered


def _send_request(
    adapter: HTTPAdapter, request: requests.PreparedRequest, *arguments: Any, **options: Any
) -> requests.Response:
    attempt = _current.get()
    if attempt is None:
        return _plain_send(adapter, request, *arguments, **options)
    url = str(request.url)
    try:
        response = _send_through_proxy(adapter, request, options)
    except DeliveryError as error:
        attempt.record_request(error, permanent=False)
        raise requests.ConnectionError(str(error)) from None
    status = response.status_code
    error = status_error(status, url, response.headers.get("location")) if status >= 300 else None
    attempt.record_request(error, permanent=status < 500 and status not in _TEMPORARY_STATUSES)
    if status in _REDIRECTS_THAT_DROP_THE_BODY and (request.body or request.method != "GET"):
        response.close()
        raise requests.RequestException(str(error))
    return response


def _send_through_proxy(
    adapter: HTTPAdapter, request: requests.PreparedRequest, options: dict[str, Any]
) -> requests.Response:
    proxy = proxy_for(str(request.url))
    # After a redirect, requests adds this header for the proxy that it would have chosen itself.
    request.headers.pop("Proxy-Authorization", None)
    options["proxies"] = {"all": proxy} if proxy else {}
    try:
        return _plain_send(adapter, request, **options)
    # These errors' own texts quote the URL.
    except requests.exceptions.SSLError:
        raise DeliveryError(f"{cannot_connect(proxy)}: the TLS handshake failed") from None
    except requests.ConnectionError:
        raise DeliveryError(cannot_connect(proxy)) from None
    except requests.RequestException as error:
        raise DeliveryError(f"the request failed ({type(error).__name__})") from None


def _send_mail(
    smtp: SMTP, sender: str, recipients: Any, *arguments: Any, **options: Any
) -> dict[str, tuple[int, bytes]]:
    attempt = _current.get()
    if attempt is None:
        return _plain_sendmail(smtp, sender, recipients, *arguments, **options)
    waiting = [address for address in recipients if not attempt.has_reached(address)]
    if not waiting:
        return {}
    refused: dict[str, tuple[int, bytes]]
    try:
        refused = _plain_sendmail(smtp, sender, waiting, *arguments, **options)
    except SMTPRecipientsRefused as error:
        # Nothing was sent, also to addresses that the server never came to.
        refused = dict.fromkeys(waiting, (421, b"the server hung up")) | error.recipients
    except SMTPResponseException as error:
        refused = dict.fromkeys(waiting, (error.smtp_code, _as_bytes(error.smtp_error)))
    except OSError:
        refused = dict.fromkeys(waiting, (421, b"the connection was lost"))
    for address in waiting:
        if address in refused:
            code, reply = refused[address]
            words = " ".join(reply.decode(errors="replace").split())
            reason = f"SMTP {code}: {redact(words)[:200]}"
            attempt.refuse(address, Refusal(address, reason, permanent=code >= 500))
        else:
            attempt.mark_reached(address)
    return refused


def _as_bytes(reply: bytes | str) -> bytes:
    return reply.encode() if isinstance(reply, str) else reply


_plain_send = HTTPAdapter.send
_plain_sendmail = SMTP.sendmail
HTTPAdapter.send = _send_request  # pyright: ignore[reportAttributeAccessIssue]
SMTP.sendmail = _send_mail  # pyright: ignore[reportAttributeAccessIssue]
