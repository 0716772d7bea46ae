"""What a receiver's answer means, for a webhook and for Apprise alike."""

from contextlib import closing

import pytest
import requests

from ddotd.alerts.alert import make_test_alert
from ddotd.alerts.notifiers import DeliveryError, Notifier, Rejected
from tests.embedded import START
from tests.fakes.receiver import Receiver

SCHEMES = {"webhook": "http", "alertmanager": "http", "apprise": "json"}


def send(kind, receiver):
    url = f"{SCHEMES[kind]}://127.0.0.1:{receiver.port}/hooks/secretword"
    notifier = Notifier(name="n", type=kind, url=url)
    return notifier.send("key", [make_test_alert(START)], "http://localhost", START)


@pytest.mark.parametrize("kind", SCHEMES)
@pytest.mark.parametrize("status", [301, 302, 303])
def test_a_redirect_fails_and_names_the_new_address_without_its_secrets(receiver, kind, status):
    with closing(Receiver()) as moved:
        receiver.status = status
        receiver.location = f"{moved.url}/moved/secretword/N3wT0ken?key=hidden"
        with pytest.raises(DeliveryError) as failure:
            send(kind, receiver)
    assert f"HTTP {status}, a redirect to {moved.url}/moved/***/***;" in str(failure.value)
    assert not isinstance(failure.value, Rejected)


def test_apprise_follows_a_redirect_that_keeps_the_message(receiver):
    with closing(Receiver()) as moved:
        receiver.status = 308
        receiver.location = moved.url
        send("apprise", receiver)
        assert "this is a test alert" in moved.messages[0]["message"]


@pytest.mark.parametrize("kind", SCHEMES)
@pytest.mark.parametrize("status, rejected", [(400, True), (413, True), (401, False), (503, False)])
def test_only_an_objection_to_the_message_is_a_rejection(receiver, kind, status, rejected):
    receiver.status = status
    with pytest.raises(DeliveryError, match=f"HTTP {status}") as failure:
        send(kind, receiver)
    assert isinstance(failure.value, Rejected) == rejected


def test_other_users_of_requests_are_not_affected(receiver):
    send("apprise", receiver)
    receiver.status = 302
    receiver.location = receiver.url
    with requests.Session() as session:
        session.trust_env = False
        assert session.post(receiver.url, json={}, timeout=60).status_code == 200
