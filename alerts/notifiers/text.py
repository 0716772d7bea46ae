"""Alerts as a plain-text message for people, shortened to what a service takes."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ..alert import Alert


class Text(NamedTuple):
    """A message's title, which may be empty, and its body."""

    title: str
    body: str


def compose(alerts: Sequence[Alert], base_url: str, fits: Callable[[Text], bool]) -> Text:
    """Return the fullest message about one device's alerts for which `fits` is true.

    Descriptions are cut first, then advice, then summaries. A link is never cut: if nothing else
    fits, the message is the link alone.
    """
    link_alone = Text("", alerts[0].link(base_url))
    return next(filter(fits, _ever_shorter(alerts, base_url)), link_alone)


def _ever_shorter(alerts: Sequence[Alert], base_url: str) -> Iterator[Text]:
    title = _title(alerts)

    def message(**lengths: int) -> Text:
        paragraphs = [_paragraph(alert, base_url, **lengths) for alert in alerts]
        return Text(title, "\n\n".join(paragraphs))

    yield message()
    for length in _falling_lengths([alert.description for alert in alerts]):
        yield message(description=length)
    for length in _falling_lengths([alert.advice for alert in alerts]):
        yield message(description=0, advice=length)
    for length in _falling_lengths([alert.headline for alert in alerts]):
        yield message(description=0, advice=0, summary=length)
    # The other alerts are a click away from the first one's page.
    yield Text(title, alerts[0].link(base_url))


def _falling_lengths(texts: Sequence[str]) -> Iterator[int]:
    """From just under the longest text's length down to 0, in steps of a tenth."""
    length = max(map(len, texts))
    while length:
        length = length * 9 // 10 if length > 20 else 0
        yield length


def _title(alerts: Sequence[Alert]) -> str:
    firing = [alert for alert in alerts if alert.state == "firing"]
    names = ", ".join(dict.fromkeys(alert.name for alert in firing or alerts))
    return f"{alerts[0].device}: {names}{'' if firing else ' resolved'}"


def _paragraph(
    alert: Alert,
    base_url: str,
    *,
    summary: int | None = None,
    description: int | None = None,
    advice: int | None = None,
) -> str:
    """One alert. Each keyword is the most characters that this part may have."""
    if alert.state == "firing":
        lines = [
            _cut(alert.headline, summary),
            _cut(alert.description, description),
            _cut(alert.advice, advice),
        ]
    else:
        lines = [f"Resolved: {_cut(alert.headline, summary)}"]
    # A description or advice that repeats another part is shown once.
    return "\n".join(filter(None, dict.fromkeys([*lines, alert.link(base_url)])))


def _cut(text: str, length: int | None) -> str:
    """Cuts between words, so that no number or qubit label is left incomplete."""
    if length is None or len(text) <= length:
        return text
    whole_words = text[:length].rpartition(" ")[0]
    return f"{whole_words} ..." if whole_words else ""
