"""The paid jobs that are open in the store, also those of devices that have left the file."""

from collections.abc import Container
from dataclasses import dataclass

from ...store.store import Store
from ..config.error_messages import describe_unconfigured_jobs
from .paid_jobs import open_jobs


@dataclass(frozen=True)
class DeviceJobs:
    """One device's jobs that have not ended."""

    device: str
    jobs: int
    reserved: float
    """The most that they should cost, in `unit`."""
    unit: str | None
    summary: str
    """What is queued, and its cost, as sentences."""

    @property
    def message(self) -> str:
        """The warning for a device that the configuration lacks."""
        return describe_unconfigured_jobs(self.device, self.summary)


def list_open_jobs(store: Store, leave_out: Container[str] = ()) -> list[DeviceJobs]:
    """Each device that has open jobs, sorted by name, except those in `leave_out`."""
    listed = []
    for device in store.ledger.devices_with_open_jobs():
        if device not in leave_out:
            found = open_jobs(store, device)
            listed.append(
                DeviceJobs(
                    device=device,
                    jobs=len(found.jobs),
                    reserved=found.cost,
                    unit=found.unit,
                    summary=found.summary,
                )
            )
    return listed
