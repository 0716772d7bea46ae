"""The faults of the soak. Each sets a switch of a fake for a moment, and puts it back."""

import random
import socket
import threading
from collections import Counter
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

from tests.deploy.servers import QUICK_ROUTE, alertmanager, notifier_for, write_routes
from tests.fakes.receiver import Receiver
from tests.harness import free_port

SUBMIT_FAULTS = ["accepted_then_502", "accepted_then_drop", "throttle", "502", "503", "refuse"]
# Longer than the paid devices' deadline.
PAST_DEADLINE_SECONDS = 9


class Faults(threading.Thread):
    """Plays faults in shuffled rounds, until `done` is set. `played` counts them.

    Every method whose name starts with `play_` is a fault. They are found by that name.
    """

    def __init__(self, seed, done):
        super().__init__()
        self.rng = random.Random(seed)
        self.done = done
        self.played = Counter()
        self.error = None

    def run(self):
        names = [name for name in dir(self) if name.startswith("play_")]
        try:
            while not self.done.is_set():
                for name in self.rng.sample(names, len(names)):
                    if self.done.wait(2):
                        return
                    getattr(self, name)()
                    self.played[name.removeprefix("play_")] += 1
        except Exception as error:
            self.error = error

    @contextmanager
    def switched(self, fake, **switches):
        """Set these attributes of the fake for the length of the block."""
        before = {name: getattr(fake, name) for name in switches}
        vars(fake).update(switches)
        try:
            yield
        finally:
            vars(fake).update(before)

    def switch(self, fake, seconds=4, **switches):
        """Set these attributes of the fake for a while."""
        with self.switched(fake, **switches):
            self.done.wait(seconds)


class CloudFaults(Faults):
    """What either vendor can do to the device of this name, and what its owner then does."""

    def __init__(self, seed, done, cloud, lab, device):
        super().__init__(seed, done)
        self.cloud = cloud
        self.lab = lab
        self.device = device

    def command(self, verb):
        self.lab.post(f"/api/v1/devices/{self.device}/{verb}").raise_for_status()

    @contextmanager
    def queued_job(self):
        """Hold the queue until a job is in it, and release it afterwards."""
        self.cloud.hold = True
        for _ in range(200):
            if (self.cloud.jobs and self.cloud.jobs[-1].status == "QUEUED") or self.done.wait(0.1):
                break
        self.done.wait(0.5)
        try:
            yield
        finally:
            self.cloud.release()

    def play_bad_replies(self):
        submit_faults = self.rng.sample(SUBMIT_FAULTS, 2)
        self.switch(self.cloud, submit_faults=submit_faults, poll_faults=["502", "throttle"])

    def play_submissions_answered_503(self):
        self.switch(self.cloud, seconds=6, submit_faults=["503"] * 8)

    def play_job_sent_twice_while_unlisted(self):
        faults = ["accepted_then_502"] * self.rng.choice([1, 2])
        self.switch(self.cloud, seconds=8, submit_faults=faults, hidden_listings=10**6)

    def play_expired_credentials(self):
        self.switch(self.cloud, seconds=2, expired=True)

    def play_failing_list(self):
        self.switch(self.cloud, listing_fails=True)

    def play_404_for_a_job(self):
        with self.queued_job():
            self.switch(self.cloud, forgotten={job.id for job in self.cloud.jobs[-1:]})

    def play_queued_past_the_deadline(self):
        with self.queued_job():
            self.done.wait(PAST_DEADLINE_SECONDS)

    def play_running_past_the_deadline(self):
        with self.queued_job():
            self.cloud.begin()
            self.done.wait(PAST_DEADLINE_SECONDS)

    def play_cancelled_by_the_user(self):
        with self.queued_job():
            if self.rng.random() < 0.5:
                self.cloud.begin()
            self.command("cancel")
            self.done.wait(3)

    def play_recalibration(self):
        self.cloud.recalibrate(self.rng.uniform(0.01, 0.02))

    def play_failing_jobs(self):
        self.switch(self.cloud, seconds=6, outcome="failed")
        self.done.wait(2)
        self.command("resume")


class IbmFaults(CloudFaults):
    def play_jobs_stopped_at_their_limit(self):
        self.switch(self.cloud, outcome="ran_too_long")
        self.done.wait(2)
        self.command("resume")

    def play_pending_usage(self):
        self.switch(self.cloud, usage_pending=True)

    def play_instance_limit(self):
        self.switch(self.cloud, usage={"usage_limit_ru": 1, "usage_consumed_ru": 1})

    def play_properties_without_qubits(self):
        self.switch(self.cloud, properties={"backend_version": "1"})


class BraketFaults(CloudFaults):
    def play_spending_limit(self):
        self.switch(self.cloud, spending_limit=self.cloud.spent + self.rng.choice([0, 2]))

    def play_s3_errors(self):
        self.switch(self.cloud, s3_faults=Counter({"/3/executables/0.json": 3}))

    def play_short_rows(self):
        self.switch(self.cloud, outcome="short_row")


class RestartableAlertmanager:
    """A real Alertmanager with a receiver behind it. It keeps its address through restarts."""

    def __init__(self, folder):
        self.receiver = Receiver()
        self._folder = folder
        self._port = free_port()
        self._routes = write_routes(folder, self.receiver, QUICK_ROUTE)
        self._running = ExitStack()
        self.notifier = notifier_for(self._port)
        self.start()

    def start(self):
        self._running.enter_context(alertmanager(self._folder, self._routes, self._port))

    def kill(self):
        self._running.close()

    def close(self):
        self.kill()
        self.receiver.close()


class AlertmanagerFaults(Faults):
    def __init__(self, seed, done, manager):
        super().__init__(seed, done)
        self.manager = manager

    def play_outage(self):
        """It is down for long enough that some alerts fire and resolve meanwhile."""
        self.done.wait(60)
        self.manager.kill()
        self.done.wait(30)
        self.manager.start()


class DeliveryFaults(Faults):
    """What a webhook's receiver, and clients of the daemon, can do."""

    def __init__(self, seed, done, receiver, lab):
        super().__init__(seed, done)
        self.receiver = receiver
        self.lab = lab

    def play_outage_then_rejection(self):
        self.switch(self.receiver, status=self.rng.choice([500, 503, 429]))
        self.switch(self.receiver, seconds=1, status=400)

    def play_redirect(self):
        self.switch(self.receiver, seconds=2, status=302, location=f"{self.receiver.url}/moved")

    def play_stall(self):
        self.receiver.answering.clear()
        self.done.wait(2)
        self.receiver.answering.set()

    def play_silent_clients(self):
        address = urlsplit(self.lab.url)
        with ExitStack() as clients:
            for _ in range(20):
                clients.enter_context(socket.create_connection((address.hostname, address.port)))
            self.done.wait(6)
