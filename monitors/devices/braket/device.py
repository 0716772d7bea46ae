"""Tasks on a Braket QPU.

A job's token is both the task's idempotency key, so that sending it again makes no second task,
and its tag, by which it is found.
"""

import logging
from collections.abc import Sequence
from datetime import timedelta
from functools import partial
from typing import Any

from ...core.recording import Recording
from ...core.secrets import redact
from ...core.times import iso_time
from ...tomography.design import Design
from ..cloud import ApiError
from ..protocol import DeviceError, DeviceInfo, Job, JobRefused, JobStatus, Part, TryLater
from .api import Api, NoAccess
from .archive import ROOT, follow, gather, task_metadata
from .capabilities import describe_device, split_design, task_cost
from .results import parse_results
from .settings import BraketSettings

logger = logging.getLogger(__name__)

_TAG = "ddotd"
_ENDED = ("COMPLETED", "FAILED", "CANCELLED")
_BUSY = (402, 424, 429)  # over a quota, offline, throttled
_REFUSED = (400, 403, 404, 410, 413)
# AWS rejects the signature of a clock that is further out than this.
_CLOCK_SKEW = timedelta(minutes=15)
# A run's deadline cancels hundreds of tasks at once, which Braket may throttle.
_CANCEL_ATTEMPTS = 4


class BraketDevice:
    def __init__(self, settings: BraketSettings) -> None:
        self._settings = settings
        self._api = Api(settings)
        self._default_buckets: dict[str, str] = {}

    def describe(self) -> DeviceInfo:
        arn = self._settings.arn
        with self._api.call("braket", arn, f"read the description of {arn}") as client:
            return describe_device(self._settings, client.get_device(deviceArn=arn))

    def split(self, design: Design, info: DeviceInfo) -> Sequence[Part]:
        return split_design(design, info)

    def submit(self, job: Job) -> str:
        # Here, since nothing else needs the SDK, which takes seconds to load.
        from .circuits import task_request

        arn = _device_arn(job)
        try:
            request = task_request(job, self._settings.bucket or self._default_bucket(arn))
        except DeviceError as error:
            refused = isinstance(error, ApiError) and error.status in _REFUSED
            raise (JobRefused if refused else TryLater)(str(error)) from error
        request |= {"clientToken": job.token, "tags": {_TAG: job.token}}
        try:
            with self._api.call("braket", arn, "submit the task") as client:
                return client.create_quantum_task(**request)["quantumTaskArn"]
        except NoAccess as error:
            raise TryLater(str(error)) from error
        except ApiError as error:
            if error.status in _BUSY:
                raise TryLater(str(error)) from error
            if error.status in _REFUSED:
                raise JobRefused(str(error)) from error
            raise

    def find(self, job: Job) -> str | None:
        arn, since = _device_arn(job), (job.created_at - _CLOCK_SKEW).replace(microsecond=0)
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
        status, reason = task["status"], task.get("failureReason")
        seen = f"{status}: {redact(reason)}" if reason else status
        if status not in _ENDED:
            return JobStatus("waiting", seen)
        return JobStatus("done" if status == "COMPLETED" else "failed", seen, self._cost(job, task))

    def download(self, job: Job) -> bytes | None:
        task = self._task(job)
        raw = gather(partial(self._read, job, task))
        if raw is None and task["status"] not in ("FAILED", "CANCELLED"):
            raise DeviceError(f"Braket has not published the results of task {job.id} yet.")
        return raw

    def parse(self, job: Job, raw: bytes) -> Recording:
        return parse_results(job, raw)

    def cancel(self, job: Job) -> None:
        task_arn, arn = job.id or self.find(job), _device_arn(job)
        if task_arn is None:
            return
        try:
            purpose = f"cancel task {task_arn}"
            with self._api.call("braket", arn, purpose, attempts=_CANCEL_ATTEMPTS) as client:
                client.cancel_quantum_task(quantumTaskArn=task_arn)
        except ApiError as error:
            if error.status != 409:  # It has ended, or is past stopping.
                raise

    def _task(self, job: Job) -> dict[str, Any]:
        with self._api.call("braket", _device_arn(job), f"look up task {job.id}") as client:
            task = client.get_quantum_task(quantumTaskArn=job.id)
        if "status" not in task:
            raise DeviceError(f"Braket's reply about task {job.id} holds no status.")
        return task

    def _read(self, job: Job, task: dict[str, Any], path: str) -> bytes | None:
        try:
            with self._api.call("s3", _device_arn(job), f"download task {job.id}") as client:
                key = f"{task['outputS3Directory'].rstrip('/')}/{path}"
                return client.get_object(Bucket=task["outputS3Bucket"], Key=key)["Body"].read()
        except ApiError as error:
            if error.status != 404:
                raise
            return None

    def _cost(self, job: Job, task: dict[str, Any]) -> float | None:
        """Braket states no charge, so this prices the shots that ran, once they are known."""
        shots = task.get("numSuccessfulShots")
        if not shots and task["status"] == "COMPLETED":
            shots = job.design.circuits * job.design.shots
        if not shots and job.info.settings["program_sets"]:
            # A set that failed or was cancelled may have run in part, which only its files tell.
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

    def _default_bucket(self, arn: str) -> str:
        """The one that the SDK uses, made as it would make it."""
        if arn not in self._default_buckets:
            with self._api.call("sts", arn, "look up the account") as client:
                account, region = client.get_caller_identity()["Account"], client.meta.region_name
            name = f"amazon-braket-{region}-{account}"
            purpose = f"use the bucket {name} (the key `bucket` names another)"
            try:
                with self._api.call("s3", arn, purpose) as client:
                    client.head_bucket(Bucket=name, ExpectedBucketOwner=account)
            except ApiError as error:
                if error.status != 404:
                    raise
                place = {"CreateBucketConfiguration": {"LocationConstraint": region}}
                with self._api.call("s3", arn, purpose) as client:
                    # S3 refuses to be told its default region.
                    client.create_bucket(Bucket=name, **({} if region == "us-east-1" else place))
            self._default_buckets[arn] = name
        return self._default_buckets[arn]


def _device_arn(job: Job) -> str:
    """From the job, which outlives a change of the configuration."""
    return str(job.info.settings["arn"])
