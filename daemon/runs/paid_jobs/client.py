"""Calls a device's provider about the jobs in the ledger."""

from dataclasses import replace
from datetime import datetime

from ....monitors.core.recording import Recording
from ....monitors.devices.protocol import (
    DeviceError,
    DeviceInfo,
    Job,
    JobStatus,
    KeepsCalibrations,
    QueuedDevice,
)
from ....store.tables.ledger import JobRecord
from ....store.tables.runs import Plan
from ..context import DeviceContext


def make_job(record: JobRecord, plan: Plan) -> Job:
    """A row of the ledger as the provider sees it, with its own circuits of the run's design."""
    circuits = plan.design.prepared[record.first_circuit : record.end_circuit]
    return Job(
        token=record.token,
        design=replace(plan.design, prepared=circuits),
        info=plan.info,
        created_at=record.created_at,
        reserved=record.reserved,
        id=record.job_id,
    )


class JobClient:
    """The methods of `QueuedDevice`, each within `call_timeout`. Any failure is a `DdotdError`."""

    def __init__(self, context: DeviceContext) -> None:
        self._context = context

    def connect(self) -> QueuedDevice:
        """The provider's device. The other methods call this themselves."""
        device = self._context.device()
        if not isinstance(device, QueuedDevice):
            raise DeviceError("Paid jobs are open at the provider that this device had before.")
        return device

    def submit(self, job: Job) -> str:
        return self._context.call(self.connect().submit, job)

    def find(self, job: Job) -> str | None:
        return self._context.call(self.connect().find, job)

    def poll(self, job: Job) -> JobStatus:
        return self._context.call(self.connect().poll, job)

    def download(self, job: Job) -> bytes | None:
        return self._context.call(self.connect().download, job)

    def parse(self, job: Job, raw: bytes) -> Recording:
        return self._context.call(self.connect().parse, job, raw)

    def cancel(self, job: Job) -> None:
        self._context.call(self.connect().cancel, job)

    def describe_at(self, job: Job, ran_at: datetime) -> DeviceInfo:
        """The description at `ran_at`; from a provider that cannot say, the job's own."""
        device = self.connect()
        if not isinstance(device, KeepsCalibrations):
            return job.info
        return self._context.call(device.describe_at, job, ran_at)
