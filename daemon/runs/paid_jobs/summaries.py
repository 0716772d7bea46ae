"""Says which of a device's jobs are open, what they may cost, and what came of cancelling them."""

from dataclasses import dataclass

from ....monitors.core.text import format_amount, join_words
from ....store.store import Store
from ....store.tables.ledger import JobRecord


@dataclass(frozen=True)
class OpenJobs:
    """Jobs of one device that have not ended. False if there are none."""

    jobs: tuple[JobRecord, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.jobs)

    @property
    def unit(self) -> str | None:
        """What the newest of them is paid in."""
        return self.jobs[-1].unit if self.jobs else None

    @property
    def cost(self) -> float:
        """What is reserved for them, in `unit`."""
        return sum(job.reserved for job in self.jobs if job.unit == self.unit)

    @property
    def phrase(self) -> str:
        """Such as "3 jobs of run 7 (up to $12.00)"."""
        runs = [str(run) for run in sorted({job.run for job in self.jobs})]
        jobs = "1 job" if len(self.jobs) == 1 else f"{len(self.jobs)} jobs"
        cost = f" (up to {format_amount(self.cost, self.unit)})" if self.unit else ""
        return f"{jobs} of {'run' if len(runs) == 1 else 'runs'} {join_words(runs)}{cost}"

    @property
    def summary(self) -> str:
        """What is queued at the provider, what is still to be sent, and what each may cost."""
        sent = OpenJobs(tuple(job for job in self.jobs if job.state != "planned"))
        unsent = OpenJobs(tuple(job for job in self.jobs if job.state == "planned"))
        sentences = []
        if sent:
            sentences.append(f"Queued at the provider: {sent.phrase}.")
        if unsent:
            sentences.append(f"Still to be sent: {unsent.phrase}.")
        return " ".join(sentences) or "No job is open."


@dataclass(frozen=True)
class Cancellation:
    """What came of cancelling a device's open jobs."""

    cancelled: OpenJobs
    """Never sent, or the provider took the request to cancel them."""
    remaining: OpenJobs
    """Those that may still run and be charged."""
    problem: str | None = None
    """Why some remain."""
    finished: OpenJobs = OpenJobs()
    """Those that had ended by themselves. Their results are kept."""

    @property
    def summary(self) -> str:
        """A few sentences for the user."""
        sentences = []
        if self.cancelled:
            sentences.append(f"Cancelled {self.cancelled.phrase}.")
        if self.finished:
            sentences.append(f"Too late for {self.finished.phrase}, which had run already.")
        if self.remaining:
            sentences.append(f"Could not cancel {self.remaining.phrase}. {self.problem}")
            if ids := [job.job_id for job in self.remaining.jobs if job.job_id]:
                sentences.append(f"Look in the provider's console for {join_words(ids, most=5)}.")
        return " ".join(sentences) or "No job is open."


def open_jobs(store: Store, device: str) -> OpenJobs:
    """The jobs of this device that have not ended, whether or not it is still configured."""
    return OpenJobs(tuple(store.ledger.open(device)))
