"""Carries stored messages to one receiver: store first, send, then mark as delivered."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

from ..monitors.core.times import Clock
from .alert import Alert
from .notifiers import DeliveryError, Notifier, Rejected

_LONGEST_WAIT = timedelta(minutes=10)
# About two hours. After that a rejected message is dropped, or it would block all later ones.
_MOST_REJECTIONS = 20
# Alertmanager forgets alerts when it restarts, and expects its clients to repeat themselves.
_REPEAT_EVERY = timedelta(minutes=1)
_REPEAT_RESOLVED_FOR = timedelta(minutes=5)


@dataclass(frozen=True)
class Message:
    """The transitions of one device at one moment, for one notifier."""

    key: str
    alerts: list[Alert]
    attempts: int
    next_attempt_at: datetime


class Outbox(Protocol):
    def next_messages(self, notifier: str) -> list[Message]:
        """Each device's oldest undelivered message."""
        ...

    def mark_delivered(self, key: str, time: datetime) -> None: ...

    def mark_failed(self, key: str, next_attempt_at: datetime, error: str) -> None: ...

    def current(self, resolved_after: datetime) -> list[Alert]:
        """The announced alerts that are firing, or were resolved after this time."""
        ...


class OutboxSender:
    def __init__(
        self, outbox: Outbox, clock: Clock, report: Callable[[str, str | None], None]
    ) -> None:
        """`report` hears of each attempt: the notifier's name, and the error if there was one."""
        self._outbox, self._clock, self._report = outbox, clock, report
        self._repeated_at: datetime | None = None
        self._unmarked: set[str] = set()

    def deliver(self, notifier: Notifier, base_url: str) -> timedelta | None:
        """Send what is due, and return how long to wait before calling again."""
        while messages := self._outbox.next_messages(notifier.name):
            now = self._clock()
            waits = [message.next_attempt_at - now for message in messages]
            # A wait longer than any we set means that the clock has been turned back.
            due = [
                message
                for message, wait in zip(messages, waits, strict=True)
                if not message.attempts or not timedelta(0) < wait <= _LONGEST_WAIT
            ]
            if not due:
                return min(waits)
            for message in due:
                self._attempt(notifier, message, base_url)
        if notifier.type != "alertmanager":
            return None
        self._repeat(notifier, base_url)
        return _REPEAT_EVERY / 4

    def _attempt(self, notifier: Notifier, message: Message, base_url: str) -> None:
        try:
            if message.key not in self._unmarked:
                notifier.send(message.key, message.alerts, base_url, self._clock())
        except DeliveryError as error:
            if isinstance(error, Rejected) and message.attempts >= _MOST_REJECTIONS:
                self._outbox.mark_delivered(message.key, self._clock())
                self._report(notifier.name, f"{error}, so this message has been dropped")
                return
            wait = min(notifier.retry_after * 2 ** min(message.attempts, 10), _LONGEST_WAIT)
            self._outbox.mark_failed(message.key, self._clock() + wait, str(error))
            self._report(notifier.name, str(error))
            return
        # On a full disk the mark fails, and the message must not go out again with every try.
        self._unmarked.add(message.key)
        self._outbox.mark_delivered(message.key, self._clock())
        self._unmarked.discard(message.key)
        self._report(notifier.name, None)

    def _repeat(self, notifier: Notifier, base_url: str) -> None:
        now = self._clock()
        if self._repeated_at and timedelta(0) <= now - self._repeated_at < _REPEAT_EVERY:
            return
        self._repeated_at = now
        if alerts := list(filter(notifier.wants, self._outbox.current(now - _REPEAT_RESOLVED_FOR))):
            try:
                notifier.send("repeat", alerts, base_url, now)
            except DeliveryError as error:
                self._report(notifier.name, str(error))
            else:
                self._report(notifier.name, None)
