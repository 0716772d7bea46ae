"""Messages fit the service, and keep their links."""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from ddotd.alerts.alert import make_test_alert
from ddotd.alerts.notifiers import Notifier
from ddotd.alerts.notifiers.text import compose
from tests.embedded import START

BASE_URL = "https://lab.example.org/ddotd"
ALERT = replace(
    make_test_alert(START),
    name="ReadoutFault",
    summary="lab: qubits 3→4 fail together in 5% of shots.",
    description="\n".join(f"Qubit {qubit}'s P(1|0) rose to 0.070 ± 0.002." for qubit in range(900)),
    advice="Look at the shared amplifier.",
)


@given(st.integers(0, 3000), st.integers(1, 4))
def test_a_message_fits_any_limit_that_has_room_for_a_link(limit, count):
    alerts = [replace(ALERT, id=f"alert{number}") for number in range(count)]
    links = [alert.link(BASE_URL) for alert in alerts]
    body = compose(alerts, BASE_URL, lambda text: len(text.body) <= limit).body
    assert len(body) <= max(limit, len(links[0]))
    assert links[0] in body.splitlines()
    if limit >= 200 * count:
        assert set(links) <= set(body.splitlines())
        assert body.count(ALERT.summary) == body.count(ALERT.advice) == count


def test_a_short_message_is_left_whole():
    alert = replace(ALERT, description="Details.")
    text = compose([alert], BASE_URL, lambda _: True)
    assert text.body.splitlines() == [alert.summary, "Details.", alert.advice, alert.link(BASE_URL)]


def test_a_chat_service_gets_no_more_than_it_takes(receiver):
    url = f"mmost://127.0.0.1:{receiver.port}/a-secret-token?overflow=truncate"
    Notifier(name="chat", type="apprise", url=url).send("key", [ALERT], BASE_URL, START)
    [message] = receiver.messages
    # Mattermost takes 4,000 characters.
    assert 3000 < len(message["text"].encode()) <= 4000
    assert message["text"].endswith(f"{ALERT.advice}\n{ALERT.link(BASE_URL)}")
