from contextlib import closing
from datetime import timedelta

import pytest

from ddotd.alerts.delivery import OutboxSender
from ddotd.alerts.notifiers import DeliveryError, Notifier
from ddotd.store.errors import StoreError
from tests.embedded import START, recording
from tests.fakes.receiver import Receiver
from tests.harness import pair, wait_for
from tests.sending import BASE_URL, Sender


@pytest.fixture
def sender(tmp_path):
    with closing(Sender(tmp_path / "data")) as sender:
        yield sender


def test_one_moment_is_one_message_with_links_and_the_token(sender, receiver, monkeypatch):
    monkeypatch.setenv("HOOK_KEY", "a-long-key")
    hook = Notifier(**receiver.notifier(token={"env": "HOOK_KEY"}))
    fired = sender.fire([hook], names=("ClusterChanged", "ReadoutDrift"))
    sender.deliver(hook)
    sender.deliver(hook)
    [message] = receiver.messages
    assert [alert["url"] for alert in message["alerts"]] == [
        f"{BASE_URL}/alerts/{a.id}" for a in fired
    ]
    assert receiver.headers[0]["Authorization"] == "Bearer a-long-key"


def test_alerts_are_routed_by_device_and_severity(sender, receiver):
    hook = Notifier(**receiver.notifier(devices=["lab"], min_severity="warning"))
    sender.fire([hook], "other", ["RunFailing"])
    sender.fire([hook], "lab", ["ReadoutDrift", "DeviceStale"])
    sender.deliver(hook)
    assert receiver.alerts == [("DeviceStale", "firing")]


def test_retries_back_off_across_restarts_and_keep_the_order(sender, receiver):
    hook = Notifier(**receiver.notifier(retry_after="2s"))
    waits = []
    receiver.status = 500
    sender.fire([hook])
    sender.resolve([hook])
    for _ in range(11):
        waits.append(sender.deliver(hook))
        assert sender.deliver(hook) == waits[-1]
        sender.now += waits[-1]
    assert [wait.total_seconds() for wait in waits] == [2**n for n in range(1, 10)] + [600, 600]
    assert receiver.attempts == 11
    sender.restart()
    receiver.status = 200
    assert sender.deliver(hook) is None
    assert receiver.alerts == [("ClusterChanged", "firing"), ("ClusterChanged", "resolved")]


def test_a_message_that_is_always_rejected_does_not_block_the_next_for_ever(sender, receiver):
    hook = Notifier(**receiver.notifier())
    receiver.status = 400
    sender.fire([hook])
    while wait := sender.deliver(hook):
        sender.now += wait
    assert receiver.attempts == 21 and "dropped" in sender.errors[-1]


def test_an_outage_does_not_count_towards_dropping_a_message(sender, receiver):
    hook = Notifier(**receiver.notifier())
    sender.fire([hook])
    receiver.status = 503
    sender.retry(hook, 25)
    receiver.status = 400
    sender.retry(hook, 20)
    receiver.status = 200
    sender.deliver(hook)
    assert receiver.alerts == [("ClusterChanged", "firing")]


def test_a_message_is_not_sent_again_while_its_receipt_cannot_be_stored(
    sender, receiver, monkeypatch
):
    def fail(*_):
        raise StoreError("No space left on device")

    hook = Notifier(**receiver.notifier())
    sender.fire([hook])
    outbox = sender.store.alerts.outbox
    lasting_sender = OutboxSender(outbox, lambda: sender.now, lambda *_: None)
    with monkeypatch.context() as full_disk:
        full_disk.setattr(outbox, "mark_done", fail)
        for _ in range(2):
            with pytest.raises(StoreError):
                lasting_sender.deliver(hook, BASE_URL)
    lasting_sender.deliver(hook, BASE_URL)
    assert (receiver.attempts, sender.backlog(hook).pending) == (1, 0)


def test_a_clock_set_back_does_not_hold_a_retry(sender, receiver):
    hook = Notifier(**receiver.notifier())
    receiver.status = 500
    sender.fire([hook])
    sender.deliver(hook)
    receiver.status = 200
    sender.now -= timedelta(days=1)
    sender.deliver(hook)
    assert len(receiver.messages) == 1


def test_apprise_gets_plain_text_and_its_failure_is_noticed(sender, receiver):
    chat = Notifier(name="chat", type="apprise", url=receiver.url.replace("http", "json"))
    fired = sender.fire([chat])
    sender.deliver(chat)
    [message] = receiver.messages
    assert message["title"] == "lab: ClusterChanged"
    assert f"<b>ClusterChanged</b>\nDetails.\n{BASE_URL}/alerts/" in message["message"]
    receiver.status = 500
    with pytest.raises(DeliveryError):
        chat.send("key", fired, BASE_URL, START)


def test_a_dead_or_stalled_receiver_delays_nothing_and_shows_in_the_metrics(embedded, receiver):
    with closing(Receiver()) as stalled:
        stalled.answering.clear()
        dead = receiver.notifier("dead", url="http://127.0.0.1:9")
        notifiers = [stalled.notifier("stalled"), dead, receiver.notifier()]
        embedded.start({"name": "lab", "provider": "files"}, notifiers=notifiers)
        for hour in range(6):
            embedded.add(recording(hour, crosstalk=[pair(0, 1, 0.1 * (hour > 3))]), announce=True)
        wait_for(lambda: receiver.alerts and stalled.attempts)
        wait_for(lambda: 'ddot_notifier_pending_messages{notifier="dead"} 1.0' in embedded.scrape)
        assert 'ddot_notifier_up{notifier="dead"} 0.0' in embedded.scrape
        assert 'ddot_notifier_up{notifier="hook"} 1.0' in embedded.scrape
        assert stalled.messages == []
