"""Sends stored messages to one notifier, retrying until they arrive.

This is the transactional outbox pattern: a message is stored with its alerts, then sent, then
marked as delivered. A crash can therefore repeat a message, but cannot lose one.
"""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from ..monitors.core.times import Clock
from .alert import Alert
from .notifiers import DeliveryError, Notifier, Receipt, Refusal, Rejected
from .notifiers.alertmanager import Alertmanager
from .notifiers.outcome import describe_refusals

logger = logging.getLogger(__name__)

_LONGEST_WAIT = timedelta(minutes=10)
# A message is dropped if it is rejected again after this many times, about two hours' worth.
# Otherwise it would block the device's later messages for ever.
_MAX_REJECTIONS = 20
# How long a recipient is retried after the other recipients of a message have received it.
_RETRY_RECIPIENT_FOR = timedelta(days=1)
# Alertmanager forgets alerts when it restarts, and expects its clients to repeat them.
_REPEAT_EVERY = timedelta(minutes=1)
_REPEAT_RESOLVED_FOR = timedelta(minutes=5)


@dataclass(frozen=True)
class Message:
    """The alerts of one device that fired or resolved at one moment, for one notifier."""

    key: str
    device: str
    alerts: list[Alert]
    attempts: int
    """Failed attempts, of any kind. The wait doubles with each."""
    rejections: int
    """Those of the failed attempts in which the receiver objected to this very message."""
    next_attempt_at: datetime
    partly_sent_at: datetime | None
    """Set once only a part is left to send. The device's later messages then go ahead."""
    reached: frozenset[str]
    """The parts that are done: recipients' keys, or for Alertmanager the alerts' ids."""


class MessageQueue(Protocol):
    """What the sender needs of the store. `store.tables.outbox.Outbox` documents each method."""

    def next_messages(self, notifier: str) -> list[Message]: ...

    def last_sent_at(self, alert_id: str, before: str) -> datetime | None: ...

    def sent_alerts(self, notifier: str, resolved_after: datetime) -> list[Alert]: ...

    def mark_done(self, key: str, time: datetime) -> None: ...

    def mark_partly_sent(
        self, key: str, time: datetime, reached: Collection[str], next_attempt_at: datetime
    ) -> None: ...

    def mark_failed(
        self, key: str, next_attempt_at: datetime, error: str, *, rejected: bool = False
    ) -> None: ...

    def set_refusals(self, notifier: str, refusals: Sequence[Refusal], time: datetime) -> None: ...


class OutboxSender:
    """Delivers one notifier's messages, in order for each device.

    Args:
        outbox: The stored messages.
        clock: Gives the present time.
        report: Called after each attempt with the notifier's name, and the error or None.
    """

    def __init__(
        self, outbox: MessageQueue, clock: Clock, report: Callable[[str, str | None], None]
    ) -> None:
        self._outbox = outbox
        self._clock = clock
        self._report = report
        self._repeated_at: datetime | None = None
        # While the disk is full a receipt cannot be stored. It is kept here, by the message's key,
        # so that the message does not go out again with every try.
        self._unstored_receipts: dict[str, Receipt] = {}

    def deliver(self, notifier: Notifier, base_url: str) -> timedelta | None:
        """Send what is due. Return how long to wait before calling again, or None for no need."""
        while True:
            messages = self._outbox.next_messages(notifier.name)
            due = _due_messages(messages, self._clock())
            if not due:
                break
            for message in due:
                self._attempt(notifier, message, base_url)
        waits = [message.next_attempt_at - self._clock() for message in messages]
        if notifier.type == "alertmanager" and all(message.partly_sent_at for message in messages):
            self._repeat(notifier, base_url)
            waits.append(_REPEAT_EVERY / 4)
        return min(waits, default=None)

    def _attempt(self, notifier: Notifier, message: Message, base_url: str) -> None:
        try:
            if notifier.type == "alertmanager":
                self._send_to_alertmanager(notifier, message, base_url)
            else:
                self._send(notifier, message, base_url)
        except DeliveryError as error:
            self._record_failure(notifier, message, error)

    def _send(self, notifier: Notifier, message: Message, base_url: str) -> None:
        receipt = self._unstored_receipts.get(message.key) or notifier.send(
            message.key, message.alerts, base_url, self._clock(), reached=message.reached
        )
        self._unstored_receipts[message.key] = receipt
        self._record_receipt(notifier, message, receipt)
        del self._unstored_receipts[message.key]

    def _record_receipt(self, notifier: Notifier, message: Message, receipt: Receipt) -> None:
        now = self._clock()
        refused = describe_refusals(receipt.refusals)
        may_recover = any(not refusal.permanent for refusal in receipt.refusals)
        if may_recover and now - (message.partly_sent_at or now) < _RETRY_RECIPIENT_FOR:
            retry_at = now + _backoff(notifier, message)
            self._outbox.mark_partly_sent(message.key, now, receipt.reached, retry_at)
            self._outbox.mark_failed(message.key, retry_at, refused)
            self._outbox.set_refusals(notifier.name, receipt.refusals, now)
            self._report(notifier.name, refused)
            return
        self._outbox.set_refusals(notifier.name, receipt.refusals, now)
        self._outbox.mark_done(message.key, now)
        if refused:
            logger.warning("Notifier %s: %s. The others have the message.", notifier.name, refused)
        self._report(notifier.name, None)

    def _record_failure(self, notifier: Notifier, message: Message, error: DeliveryError) -> None:
        now = self._clock()
        rejected = isinstance(error, Rejected)
        if error.refusals:
            self._outbox.set_refusals(notifier.name, error.refusals, now)
        if rejected and message.rejections >= _MAX_REJECTIONS:
            self._outbox.mark_done(message.key, now)
            self._report(notifier.name, f"{error}, so this message has been dropped")
            return
        retry_at = now + _backoff(notifier, message)
        self._outbox.mark_failed(message.key, retry_at, str(error), rejected=rejected)
        self._report(notifier.name, str(error))

    def _send_to_alertmanager(self, notifier: Notifier, message: Message, base_url: str) -> None:
        """Send the message's alerts, except for resolutions that would come too early."""
        unsent = [alert for alert in message.alerts if alert.id not in message.reached]
        held_until = self._held_resolutions(notifier, message.key, unsent)
        ready = [alert for alert in unsent if alert.id not in held_until]
        if ready:
            notifier.send(message.key, ready, base_url, self._clock())
        now = self._clock()
        if held_until:
            reached = message.reached | {alert.id for alert in ready}
            retry_at = min(now + _LONGEST_WAIT, *held_until.values())
            self._outbox.mark_partly_sent(message.key, now, reached, retry_at)
        else:
            self._outbox.mark_done(message.key, now)
        if ready:
            self._report(notifier.name, None)

    def _held_resolutions(
        self, notifier: Notifier, key: str, alerts: Sequence[Alert]
    ) -> dict[str, datetime]:
        """Return, by alert id, the times before which resolutions must not be sent.

        Alertmanager notifies nobody of an alert that resolves before its group's timer runs out.
        After an outage the firing and the resolution would arrive together, and both be lost.
        """
        sent_at = {
            alert.id: time
            for alert in alerts
            if alert.resolved_at and (time := self._outbox.last_sent_at(alert.id, before=key))
        }
        if not sent_at:
            return {}
        delay = Alertmanager(notifier.endpoint).notification_delay()
        now = self._clock()
        return {
            alert_id: time + delay
            for alert_id, time in sent_at.items()
            if time <= now < time + delay
        }

    def _repeat(self, notifier: Notifier, base_url: str) -> None:
        now = self._clock()
        if self._repeated_at and timedelta(0) <= now - self._repeated_at < _REPEAT_EVERY:
            return
        self._repeated_at = now
        recent = self._outbox.sent_alerts(notifier.name, resolved_after=now - _REPEAT_RESOLVED_FOR)
        alerts = [alert for alert in recent if notifier.wants(alert)]
        if not alerts:
            return
        try:
            notifier.send("repeat", alerts, base_url, now)
        except DeliveryError as error:
            self._report(notifier.name, str(error))
        else:
            self._report(notifier.name, None)


def _due_messages(messages: Sequence[Message], now: datetime) -> list[Message]:
    """Those whose wait is over, and with each the device's earlier ones, to keep their order."""
    due: list[Message] = []
    for message in reversed(messages):
        is_new = not message.attempts and not message.partly_sent_at
        # A wait longer than any that is ever set means that the clock has been turned back.
        is_waiting = timedelta(0) < message.next_attempt_at - now <= _LONGEST_WAIT
        if is_new or not is_waiting or any(later.device == message.device for later in due):
            due.insert(0, message)
    return due


def _backoff(notifier: Notifier, message: Message) -> timedelta:
    return min(notifier.retry_after * 2 ** min(message.attempts, 10), _LONGEST_WAIT)
