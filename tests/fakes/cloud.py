"""What the fake clouds share: a loopback server, a ledger, faults, and a device to run on.

A fake serves from threads of the test's process, so a daemon in another process can use it. Put
`fake.device`, with a name and a budget, in the configuration, and start the daemon with
`env=os.environ | fake.environment`. Add `network_timeout: 1s` to the device before playing a
stall. The truth is then in `fake.jobs`, `fake.paid_jobs`, `fake.spent` and `fake.submissions`.

To kill the daemon at the worst moment, set a hook:

    fake.before_accept = kill_once(process)    # the job does not exist
    fake.after_accept = kill_once(process)     # it exists, and the daemon never hears its id
    fake.during_download = kill_once(process)  # half of a result has been sent

Wait for the process to end, then start another; the hook does nothing more.
"""

import json
import threading
import traceback
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np

from ddotd.monitors.core.recording import BLOCH_VECTORS
from ddotd.monitors.devices.simulated import SimulatedProvider
from ddotd.monitors.tomography.design import Design


class HangUp(Exception):
    """Raise it from a hook to close the connection unanswered, with nothing more done."""


def kill_once(process):
    """A hook that kills this `Popen` with SIGKILL, if it still runs, and hangs up on it."""

    def hook():
        if process.poll() is None:
            process.kill()
            process.wait()
            raise HangUp

    return hook


@dataclass
class Request:
    method: str
    path: str
    query: dict
    headers: object
    body: bytes


@dataclass
class Reply:
    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    midway: object = None
    """Called when half of the body has been sent."""


@dataclass
class FakeJob:
    id: str
    tag: str | None
    request: dict
    shots: int
    prepared: np.ndarray
    """The state code that the gates leave on each of the device's qubits, circuit by circuit."""
    measured: list
    """Each circuit's labels, in the order of its classical bits."""
    status: str = "QUEUED"
    reason: str | None = None
    reason_code: int | None = None
    cost: float = 0.0
    result: object = None
    created_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    ran_at: datetime | None = None


def state_code(matrices):
    """Which of the six states these one-qubit gates make of 0."""
    state = np.array([1, 0], complex)
    for matrix in matrices:
        state = matrix @ state
    coherence = 2 * state[0].conjugate() * state[1]
    bloch = [coherence.real, coherence.imag, abs(state[0]) ** 2 - abs(state[1]) ** 2]
    (code,) = np.flatnonzero(np.isclose(BLOCH_VECTORS @ bloch, 1))
    return code


class FakeCloud:
    """Use it as a context manager. `noise` takes the keys of the simulated provider.

    Switches, which may be set at any time:

    submit_faults    One is used up by each submission. "throttle", "502", "503", "stall", "drop"
                     and "refuse" do not take the job. With "accepted_then_" in front, they do.
    poll_faults      Likewise for each look at one job: "throttle", "502" or "stall".
    describe_faults  Likewise for each look at the device, which `descriptions` counts.
    hold             New jobs stay queued until `release()`, or run from `begin()` until then.
                     Otherwise they end at once.
    forgotten        The ids of jobs that are in no list, and are answered with 404.
    listing_fails    Every search is answered with 500.
    shown_status     Reported for every queued job, to play a status that nobody knows.
    hidden_listings  This many searches come back empty.
    expired          Credentials are rejected.
    availability     "online", "offline" or "retired".
    before_accept, after_accept, during_download
                     Hooks without arguments, called in the server's thread while the client
                     waits. They may raise `HangUp`.
    """

    def __init__(self, labels, noise):
        self.labels = tuple(labels)
        self.plant(**noise)
        self.jobs = []
        self.submissions = 0
        self.submit_faults = []
        self.poll_faults = []
        self.describe_faults = []
        self.descriptions = 0
        self.hold = False
        self.shown_status = None
        self.hidden_listings = 0
        self.listing_fails = False
        self.forgotten = set()
        self.expired = False
        self.availability = "online"
        self.before_accept = self.after_accept = self.during_download = lambda: None
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._crashes = []

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.cloud = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
        assert not self._crashes, "\n".join(self._crashes)

    def plant(self, **noise):
        """Replace the device's noise for the jobs that run from now on."""
        self._device = SimulatedProvider(qubits=self.labels, **noise).connect()

    @property
    def paid_jobs(self):
        return [job for job in self.jobs if job.cost]

    @property
    def spent(self):
        return sum(job.cost for job in self.jobs)

    def begin(self):
        """Put the queued jobs on the device, where they stay RUNNING until `release()`."""
        with self._lock:
            for job in self.jobs:
                if job.status == "QUEUED":
                    job.status = "RUNNING"

    def release(self):
        """Stop holding jobs, and finish those that wait or run."""
        with self._lock:
            self.hold = False
            for job in self.jobs:
                if job.status in ("QUEUED", "RUNNING"):
                    self._start(job)

    def _submit(self, request):
        with self._lock:
            self.submissions += 1
            fault = self.submit_faults.pop(0) if self.submit_faults else None
        if fault and not fault.startswith("accepted_then_"):
            return self._fail(fault)
        self.before_accept()
        with self._lock:
            reply = self._accept(json.loads(request.body))
        self.after_accept()
        return self._fail(fault.removeprefix("accepted_then_")) if fault else reply

    def _enqueue(self, job):
        self.jobs.append(job)
        if not self.hold:
            self._start(job)

    def _start(self, job):
        job.ran_at = datetime.now(UTC)
        design = Design(self.labels, job.prepared, job.shots, number=self.jobs.index(job) + 1)
        rows = self._device.measure(design).rows.reshape(design.circuits, job.shots, -1)
        column = {label: index for index, label in enumerate(self.labels)}
        bits = [
            np.unpackbits(packed, axis=1)[:, [column[label] for label in labels]]
            for packed, labels in zip(rows, job.measured, strict=True)
        ]
        self._finish(job, bits)

    def _fail(self, fault):
        if fault == "stall":
            self._closing.wait(120)
        if fault in ("stall", "drop"):
            raise HangUp
        status = {"throttle": 429, "502": 502, "503": 503, "refuse": 400, "quota": 402}[fault]
        return self._error(status, f"Played {fault}.")

    def _poll_fault(self):
        return self._fail(self.poll_faults.pop(0)) if self.poll_faults else None

    def _describe_fault(self):
        self.descriptions += 1
        return self._fail(self.describe_faults.pop(0)) if self.describe_faults else None

    def _listed_jobs(self):
        with self._lock:
            if self.hidden_listings:
                self.hidden_listings -= 1
                return []
            return [job for job in reversed(self.jobs) if job.id not in self.forgotten]

    def _status(self, job):
        with self._lock:
            return (job.status == "QUEUED" and self.shown_status) or job.status

    def _job(self, job_id):
        if job_id in self.forgotten:
            return None
        return next((job for job in self.jobs if job.id == job_id), None)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(HangUp, ConnectionError):
            super().handle()

    def _serve(self):
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length:
            raise HangUp
        url = urlsplit(self.path)
        cloud = self.server.cloud
        try:
            reply = cloud._route(
                Request(self.command, url.path, parse_qs(url.query), self.headers, body)
            )
        except HangUp:
            raise
        except Exception:
            # A crash must fail the test, and not pass for a played fault.
            cloud._crashes.append(traceback.format_exc())
            raise HangUp from None
        data = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(data), **reply.headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data[: len(data) // 2])
            if reply.midway:
                reply.midway()
            self.wfile.write(data[len(data) // 2 :])

    do_GET = do_POST = do_PUT = do_HEAD = _serve

    def log_message(self, *_):
        pass
