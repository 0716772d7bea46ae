"""A Braket QPU as a `QueuedDevice`, whose docstrings describe the methods.

A job's token is both the task's idempotency key, so that sending it again makes no second task,
and its tag, by which it is found.
"""

import logging
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from ...core.recording import Recording
from ...core.times import iso_time, utc_now
from ...formats.native.braket import ROOT
from ...tomography.design import Design
from ..cloud import ApiError, one_line
from ..protocol import (
    DeviceError,
    DeviceInfo,
    Job,
    JobNotFound,
    JobRefused,
    JobStatus,
    Part,
    SpendingLimitReached,
    TryLater,
)
from .api import Api, NoAccess
from .archive import PartialDownloads, follow, task_metadata
from .bucket import Buckets
from .capabilities import describe_device, with_figures_at
from .makers import find_maker
from .pricing import split_design, task_cost
from .results import parse_results
from .settings import BraketSettings

logger = logging.getLogger(__name__)

_TAG = "ddotd"
_ENDED = ("COMPLETED", "FAILED", "CANCELLED")

# HTTP statuses.
_BUSY = (402, 424, 429)  # over a quota, offline, throttled
_REFUSED = (400, 403, 404, 410, 413)
_NOT_FOUND = 404
_PAST_CANCELLING = 409

# Braket refuses a task for its spending limit with a plain ValidationException.
_OVER_LIMIT = re.compile(r"spend(ing)?.?limit", re.IGNORECASE)
# AWS rejects the signature of a clock that is further out than this.
_CLOCK_SKEW = timedelta(minutes=15)
# A run's deadline cancels hundreds of tasks at once, which Braket may throttle.
_CANCEL_ATTEMPTS = 4


class BraketDevice:
    """Also a `KeepsCalibrations` and a `ChecksSetup`."""

    def __init__(self, settings: BraketSettings) -> None:
        self._settings = settings
        self._api = Api(settings)
        self._buckets = Buckets(self._api, settings.bucket)
        self._downloads = PartialDownloads()

    def describe(self) -> DeviceInfo:
        arn = self._settings.arn
        find_maker(arn)  # Refuses a maker that is not supported.
        with self._api.call("braket", arn, f"read the description of {arn}") as client:
            return describe_device(self._settings, client.get_device(deviceArn=arn))

    def describe_at(self, job: Job, ran_at: datetime) -> DeviceInfo:
        arn = _device_arn(job)
        with self._api.call("braket", arn, f"read the description of {arn}") as client:
            reply = client.get_device(deviceArn=arn)
            return with_figures_at(job.info, reply, ran_at=ran_at, now=utc_now())

    def check_setup(self) -> Sequence[str]:
        return self._buckets.check(self._settings.arn)

    def split(self, design: Design, info: DeviceInfo) -> Sequence[Part]:
        return split_design(design, info)

    def submit(self, job: Job) -> str:
        request = self._request(job)
        try:
            with self._api.call("braket", _device_arn(job), "submit the task") as client:
                return client.create_quantum_task(**request)["quantumTaskArn"]
        except NoAccess as error:
            raise TryLater(str(error)) from error
        except ApiError as error:
            if error.status in (*_BUSY, *_REFUSED) and _OVER_LIMIT.search(str(error)):
                raise SpendingLimitReached(str(error)) from error
            if error.status in _BUSY:
                raise TryLater(str(error)) from error
            if error.status in _REFUSED:
                raise JobRefused(str(error)) from error
            raise

    def find(self, job: Job) -> str | None:
        # Braket cannot search by tag, so this reads all of the device's tasks since the job's.
        arn = _device_arn(job)
        since = (job.created_at - _CLOCK_SKEW).replace(microsecond=0)
        filters = [
            {"name": "deviceArn", "operator": "EQUAL", "values": [arn]},
            {"name": "createdAt", "operator": "GTE", "values": [iso_time(since)]},
        ]
        with self._api.call("braket", arn, "search for the task") as client:
            pages = client.get_paginator("search_quantum_tasks").paginate(
                filters=filters, PaginationConfig={"PageSize": 100}
            )
            for page in pages:
                for task in page["quantumTasks"]:
                    if task.get("tags", {}).get(_TAG) == job.token:
                        return task["quantumTaskArn"]
        return None

    def poll(self, job: Job) -> JobStatus:
        task = self._task(job)
        status = task["status"]
        reason = task.get("failureReason")
        status_text = f"{status}: {one_line(reason)}" if reason else status
        if status not in _ENDED:
            return JobStatus("waiting", status_text, running=status == "RUNNING")
        return JobStatus(
            "done" if status == "COMPLETED" else "failed", status_text, self._cost(job, task)
        )

    def download(self, job: Job) -> bytes | None:
        task = self._task(job)
        raw = self._downloads.gather(job.token, partial(self._read, job, task))
        if raw is None and task["status"] not in ("FAILED", "CANCELLED"):
            raise JobNotFound(
                f"Braket has not published the results of task {job.id} in the bucket "
                f"{task.get('outputS3Bucket')}."
            )
        return raw

    def parse(self, job: Job, raw: bytes) -> Recording:
        return parse_results(job, raw)

    def cancel(self, job: Job) -> None:
        arn = _device_arn(job)
        task_arn = job.id or self.find(job)
        if task_arn is None:
            return
        try:
            purpose = f"cancel task {task_arn}"
            with self._api.call("braket", arn, purpose, attempts=_CANCEL_ATTEMPTS) as client:
                client.cancel_quantum_task(quantumTaskArn=task_arn)
        except ApiError as error:
            if error.status not in (_PAST_CANCELLING, _NOT_FOUND):
                raise

    def _request(self, job: Job) -> dict[str, Any]:
        """Nothing is sent yet, so any failure is a `JobRefused` or a `TryLater`."""
        # Imported here, since nothing else needs the SDK, which takes seconds to load.
        from .circuits import task_request

        try:
            request = task_request(job, self._buckets.for_results(_device_arn(job)))
        except DeviceError as error:
            refused = isinstance(error, ApiError) and error.status in _REFUSED
            raise (JobRefused if refused else TryLater)(str(error)) from error
        return request | {"clientToken": job.token, "tags": {_TAG: job.token}}

    def _task(self, job: Job) -> dict[str, Any]:
        try:
            with self._api.call("braket", _device_arn(job), f"look up task {job.id}") as client:
                task = client.get_quantum_task(quantumTaskArn=job.id)
        except ApiError as error:
            if error.status != _NOT_FOUND:
                raise
            raise JobNotFound(
                f"Braket does not know task {job.id} (HTTP 404): its record has expired, or "
                "belongs to another account."
            ) from error
        if "status" not in task:
            raise DeviceError(f"Braket's reply about task {job.id} holds no status.")
        return task

    def _read(self, job: Job, task: dict[str, Any], path: str) -> bytes | None:
        """The file at `path` within the task's folder, or None if there is none."""
        return self._buckets.read(
            arn=_device_arn(job),
            bucket=task["outputS3Bucket"],
            key=f"{task['outputS3Directory'].rstrip('/')}/{path}",
            purpose=f"download task {job.id}",
        )

    def _cost(self, job: Job, task: dict[str, Any]) -> float | None:
        """Braket states no charge, so this prices the shots that ran, once they are known."""
        shots = task.get("numSuccessfulShots")
        if not shots and task["status"] == "COMPLETED":
            shots = job.design.circuits * job.design.shots
        if not shots and job.info.settings["program_sets"]:
            # A set that failed or was cancelled may have run in part, which only its files show.
            read = partial(self._read, job, task)
            try:
                _, root = follow(read, "", ROOT)
                shots = task_metadata(read, root).get("successfulShots") if root else 0
            except DeviceError as error:
                logger.warning("%s", error)
                return None
            if not isinstance(shots, int):
                return job.reserved
        return task_cost(job.info, shots) if shots else 0.0


def _device_arn(job: Job) -> str:
    """From the job, which outlives a change of the configuration."""
    return str(job.info.settings["arn"])
