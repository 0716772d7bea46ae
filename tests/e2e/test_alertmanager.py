"""Delivery to a real Alertmanager, with a receiver behind it."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from ddotd.alerts.notifiers import Notifier
from ddotd.alerts.notifiers.alertmanager import Alertmanager
from ddotd.alerts.notifiers.web import Endpoint
from tests.deploy.servers import QUICK_ROUTE, alertmanager, notifier_for, write_routes
from tests.harness import free_port, pair, simulated, wait_for
from tests.sending import BASE_URL, Sender


def test_an_alert_arrives_stays_firing_and_resolves(embedded, receiver):
    port = free_port()
    routes = write_routes(embedded.folder, receiver, QUICK_ROUTE)

    def active():
        return manager.get("/api/v2/alerts").json()

    changes = [{"at_run": n, "crosstalk": [pair(2, 5, size)]} for n, size in ((4, 0.1), (7, 0))]
    embedded.start(simulated(changes=changes), notifiers=[notifier_for(port)])
    with alertmanager(embedded.folder, routes, port) as manager:
        for _ in range(6):
            embedded.run()
        [alert] = wait_for(active)
        assert alert["labels"].items() >= {"alertname": "ClusterChanged", "device": "lab"}.items()
        assert "2→5" in alert["annotations"]["summary"]
        assert datetime.fromisoformat(alert["endsAt"]) > embedded.clock() + timedelta(hours=1)
        wait_for(lambda: receiver.messages)

    # A restarted Alertmanager has forgotten the alert, so it is sent again.
    with alertmanager(embedded.folder, routes, port) as manager:
        embedded.start()
        assert wait_for(active)[0]["fingerprint"] == alert["fingerprint"]
        wait_for(lambda: len(receiver.messages) > 1)
        for _ in range(3):
            embedded.run()
        wait_for(lambda: receiver.messages[-1]["status"] == "resolved")
        assert active() == []


def test_alerts_that_came_and_went_during_an_outage_reach_the_receiver(tmp_path, receiver):
    def seen():
        alerts = [alert for message in receiver.messages for alert in message["alerts"]]
        return [(alert["labels"]["alert_id"], alert["status"]) for alert in alerts]

    port = free_port()
    routes = write_routes(tmp_path, receiver, "group_wait: 1s, group_interval: 1s")
    notifier = Notifier(**notifier_for(port))
    with closing(Sender(tmp_path / "data")) as sender:
        sender.now = datetime.now(UTC) - timedelta(hours=1)
        passed = []
        for _ in range(2):
            passed += sender.fire([notifier], advice="Recalibrate.")
            sender.resolve([notifier])
        [lasting] = sender.fire([notifier], names=["DeviceStale"])
        sender.retry(notifier, 2)

        with alertmanager(tmp_path, routes, port):
            sender.now = datetime.now(UTC)
            assert sender.deliver(notifier) == timedelta(seconds=4)
            # The resolutions are held back, but the alert after them is not.
            firing = {(alert.id, "firing") for alert in [*passed, lasting]}
            wait_for(lambda: firing <= set(seen()), "the alerts")
            assert set(seen()) == firing

            sender.restart()
            sender.now += timedelta(seconds=4)
            sender.deliver(notifier)
            resolved = {(alert.id, "resolved") for alert in passed}
            wait_for(lambda: resolved <= set(seen()), "the resolutions")
            assert sender.backlog(notifier).pending == 0
    annotations = {
        alert["labels"]["alert_id"]: alert["annotations"]
        for message in receiver.messages
        for alert in message["alerts"]
    }[passed[0].id]
    assert (annotations["advice"], annotations["url"]) == ("Recalibrate.", passed[0].link(BASE_URL))


@pytest.mark.parametrize(
    "route, seconds",
    [
        ("group_by: [device]", 300),
        ("group_by: [device, alert_id], group_wait: 10s", 10),
        (f"{QUICK_ROUTE}, routes: [{{group_wait: 1m30s}}]", 90),
        ("group_by: ['...'], group_interval: 1h, routes: [{group_by: [device]}]", 3600),
    ],
)
def test_the_hold_follows_alertmanagers_own_routes(tmp_path, receiver, route, seconds):
    with alertmanager(tmp_path, write_routes(tmp_path, receiver, route)) as manager:
        delay = Alertmanager(Endpoint(str(manager.base_url))).notification_delay()
    assert delay == timedelta(seconds=seconds + 3)


def test_without_its_configuration_the_default_wait_is_assumed(receiver):
    assert Alertmanager(Endpoint(receiver.url)).notification_delay() == timedelta(seconds=33)
