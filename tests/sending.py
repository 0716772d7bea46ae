"""A real store with alerts going into its outbox, on a clock that the test moves."""

from ddotd.alerts.delivery import OutboxSender
from ddotd.store.store import Store
from tests.embedded import START

BASE_URL = "http://127.0.0.1:8737"


class Sender:
    def __init__(self, folder):
        self.folder = folder
        self.store = Store(folder)
        self.now = START
        self.errors = []
        """What each attempt reported: its error, or None."""

    def restart(self):
        self.store.close()
        self.store = Store(self.folder)

    def close(self):
        self.store.close()

    def fire(self, notifiers, device="lab", names=("ClusterChanged",), advice=""):
        changes = self.store.alerts.begin_changes(device, self.now)
        for name in names:
            summary = f"{device}: <b>{name}</b>"
            changes.fire(name, summary, "Details.", qubits=[3, 5], advice=advice)
        self.store.alerts.save(changes, notifiers, self.now)
        return changes.transitions

    def resolve(self, notifiers):
        changes = self.store.alerts.begin_changes("lab", self.now)
        for alert in list(changes.firing.values()):
            changes.resolve(alert, "Over.")
        self.store.alerts.save(changes, notifiers, self.now)

    def deliver(self, notifier):
        """Send what is due, with a new sender so that only the store remembers anything."""
        sender = OutboxSender(
            self.store.alerts.outbox, lambda: self.now, lambda _, error: self.errors.append(error)
        )
        return sender.deliver(notifier, BASE_URL)

    def retry(self, notifier, times):
        for _ in range(times):
            self.now += self.deliver(notifier)

    def backlog(self, notifier):
        return self.store.alerts.outbox.backlog(notifier.name)
