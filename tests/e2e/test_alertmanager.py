"""Delivery to a real Alertmanager."""

from datetime import datetime, timedelta

from tests.deploy.servers import alertmanager
from tests.harness import free_port, pair, simulated, wait_for

ROUTES = """
global: {resolve_timeout: 1s}
route: {receiver: hook, group_by: ['...'], group_wait: 0s, group_interval: 100ms}
receivers: [{name: hook, webhook_configs: [{url: "URL"}]}]
"""


def test_an_alert_arrives_stays_firing_and_resolves(embedded, receiver):
    port, routes = free_port(), embedded.folder / "routes.yml"
    routes.write_text(ROUTES.replace("URL", receiver.url))

    def active():
        return manager.get("/api/v2/alerts").json()

    changes = [{"at_run": n, "crosstalk": [pair(2, 5, size)]} for n, size in ((4, 0.1), (7, 0))]
    notifier = {"name": "am", "type": "alertmanager", "url": f"http://127.0.0.1:{port}"}
    embedded.start(simulated(changes=changes), notifiers=[notifier | {"retry_after": "50ms"}])
    with alertmanager(embedded.folder, routes, port) as manager:
        for _ in range(6):
            embedded.run()
        [alert] = wait_for(active)
        assert alert["labels"].items() >= {"alertname": "ClusterChanged", "device": "lab"}.items()
        assert "2→5" in alert["annotations"]["summary"]
        assert datetime.fromisoformat(alert["endsAt"]) > embedded.clock() + timedelta(hours=1)
        wait_for(lambda: receiver.messages)

    # A restarted Alertmanager has forgotten it, and is told again.
    with alertmanager(embedded.folder, routes, port) as manager:
        embedded.start()
        assert wait_for(active)[0]["fingerprint"] == alert["fingerprint"]
        wait_for(lambda: len(receiver.messages) > 1)
        for _ in range(3):
            embedded.run()
        wait_for(lambda: receiver.messages[-1]["status"] == "resolved")
        assert active() == []
