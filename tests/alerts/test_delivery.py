from contextlib import closing
from datetime import timedelta

import pytest

from ddotd.alerts.delivery import OutboxSender
from ddotd.alerts.notifiers import DeliveryError, Notifier
from ddotd.store.store import Store
from tests.embedded import START, recording
from tests.fakes.receiver import Receiver
from tests.harness import pair, wait_for

BASE = "http://127.0.0.1:8737"


class Post:
    """A store with alerts going into its outbox, and a clock."""

    def __init__(self, folder):
        self.folder, self.now, self.reports = folder, START, []
        self.store = Store(folder)

    def restart(self):
        self.store.close()
        self.store = Store(self.folder)

    def close(self):
        self.store.close()

    def fire(self, notifiers, device="lab", names=("ClusterChanged",)):
        alert_changes = self.store.alerts.begin_changes(device, self.now)
        for name in names:
            alert_changes.fire(name, f"{device}: <b>{name}</b>", "Details.", qubits=[3, 5])
        self.store.alerts.save(alert_changes, notifiers, self.now)
        return alert_changes.transitions

    def resolve(self, notifiers):
        alert_changes = self.store.alerts.begin_changes("lab", self.now)
        for alert in list(alert_changes.firing.values()):
            alert_changes.resolve(alert, "Over.")
        self.store.alerts.save(alert_changes, notifiers, self.now)

    def deliver(self, notifier):
        sender = OutboxSender(
            self.store.alerts, lambda: self.now, lambda _, e: self.reports.append(e)
        )
        return sender.deliver(notifier, BASE)


@pytest.fixture
def post(tmp_path):
    with closing(Post(tmp_path / "data")) as post:
        yield post


def test_one_moment_is_one_message_with_links_and_the_token(post, receiver, monkeypatch):
    monkeypatch.setenv("HOOK_KEY", "a-long-key")
    hook = Notifier(**receiver.notifier(token={"env": "HOOK_KEY"}))
    fired = post.fire([hook], names=("ClusterChanged", "ReadoutDrift"))
    post.deliver(hook)
    post.deliver(hook)
    [message] = receiver.messages
    assert [alert["url"] for alert in message["alerts"]] == [f"{BASE}/alerts/{a.id}" for a in fired]
    assert receiver.headers[0]["Authorization"] == "Bearer a-long-key"


def test_alerts_are_routed_by_device_and_severity(post, receiver):
    hook = Notifier(**receiver.notifier(devices=["lab"], min_severity="warning"))
    post.fire([hook], "other", ["RunFailing"])
    post.fire([hook], "lab", ["ReadoutDrift", "DeviceStale"])
    post.deliver(hook)
    assert receiver.told == [("DeviceStale", "firing")]


def test_retries_back_off_across_restarts_and_keep_the_order(post, receiver):
    hook, waits = Notifier(**receiver.notifier(retry_after="2s")), []
    receiver.status = 500
    post.fire([hook])
    post.resolve([hook])
    for _ in range(11):
        waits.append(post.deliver(hook))
        assert post.deliver(hook) == waits[-1]
        post.now += waits[-1]
    assert [wait.total_seconds() for wait in waits] == [2**n for n in range(1, 10)] + [600, 600]
    assert receiver.attempts == 11
    post.restart()
    receiver.status = 200
    assert post.deliver(hook) is None
    assert receiver.told == [("ClusterChanged", "firing"), ("ClusterChanged", "resolved")]


def test_a_message_that_is_always_rejected_does_not_block_the_next_for_ever(post, receiver):
    hook, receiver.status = Notifier(**receiver.notifier()), 400
    post.fire([hook])
    while wait := post.deliver(hook):
        post.now += wait
    assert receiver.attempts == 21 and "dropped" in post.reports[-1]


def test_a_clock_set_back_does_not_hold_a_retry(post, receiver):
    hook = Notifier(**receiver.notifier())
    receiver.status = 500
    post.fire([hook])
    post.deliver(hook)
    receiver.status, post.now = 200, post.now - timedelta(days=1)
    post.deliver(hook)
    assert len(receiver.messages) == 1


def test_apprise_gets_plain_text_and_its_failure_is_noticed(post, receiver):
    chat = Notifier(name="chat", type="apprise", url=receiver.url.replace("http", "json"))
    fired = post.fire([chat])
    post.deliver(chat)
    [message] = receiver.messages
    assert message["title"] == "lab: ClusterChanged"
    assert f"<b>ClusterChanged</b>\nDetails.\n{BASE}/alerts/" in message["message"]
    receiver.status = 500
    with pytest.raises(DeliveryError):
        chat.send("key", fired, BASE, START)


def test_a_dead_or_stalled_receiver_delays_nothing_and_shows_in_the_metrics(embedded, receiver):
    with closing(Receiver()) as stalled:
        stalled.answering.clear()
        dead = receiver.notifier("dead", url="http://127.0.0.1:9")
        notifiers = [stalled.notifier("stalled"), dead, receiver.notifier()]
        embedded.start({"name": "lab", "provider": "files"}, notifiers=notifiers)
        for hour in range(6):
            embedded.add(recording(hour, crosstalk=[pair(0, 1, 0.1 * (hour > 3))]), announce=True)
        wait_for(lambda: receiver.told and stalled.attempts)
        wait_for(lambda: 'ddot_notifier_pending_messages{notifier="dead"} 1.0' in embedded.scrape)
        assert 'ddot_notifier_up{notifier="dead"} 0.0' in embedded.scrape
        assert 'ddot_notifier_up{notifier="hook"} 1.0' in embedded.scrape
        assert stalled.messages == []
