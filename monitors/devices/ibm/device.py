"""Jobs on an IBM backend.

IBM has no idempotency key, so a job is known by its tag. Should two carry the same one, the
one that has come furthest is the job, the other is cancelled, and both are paid for.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.models import BackendProperties
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data

from ...core.recording import Recording
from ...core.secrets import redact
from ...tomography.design import Design
from ..cloud import ApiError
from ..protocol import DeviceError, DeviceInfo, Job, JobRefused, JobStatus, Part, TryLater
from .api import Api
from .backend import describe_backend, split_design, with_allowance
from .circuits import sampler_request
from .results import parse_results
from .settings import IbmSettings

logger = logging.getLogger(__name__)

_THROTTLED = 429
_REFUSED = (400, 402, 403, 404, 409, 413, 422)
_NOTHING_THERE = (400, 404, 409, 410)


@dataclass(frozen=True)
class _Entry:
    """A job as IBM lists it."""

    id: str
    status: str
    reason: str
    created: str

    @classmethod
    def read(cls, reply: dict[str, Any]) -> Self:
        state = reply.get("state") or reply
        status, reason = str(state["status"]).upper(), state.get("reason") or ""
        return cls(reply["id"], status, redact(str(reason)), str(reply.get("created")))

    @property
    def completed(self) -> bool:
        return self.status == "COMPLETED"

    @property
    def ended(self) -> bool:
        # By prefix, for "CANCELLED - RAN TOO LONG".
        return self.status.startswith(("COMPLETED", "FAILED", "CANCELLED"))

    @property
    def precedence(self) -> tuple[Any, ...]:
        stages = (self.completed, self.status == "RUNNING", not self.ended)
        return *(not stage for stage in stages), self.status == "CANCELLED", self.created, self.id


class IbmDevice:
    def __init__(self, settings: IbmSettings) -> None:
        self._settings = settings

    @cached_property
    def _api(self) -> Api:
        return Api(self._settings)

    def describe(self) -> DeviceInfo:
        name = self._settings.backend
        with self._api.call(f"read the description of {name}") as client:
            offered = sorted(backend["name"] for backend in client.list_backends())
            if name not in offered:
                warning = (
                    f"IBM does not offer {name} to this instance: it is retired, misspelt or "
                    f"outside the plan. On offer: {', '.join(offered) or 'nothing'}."
                )
                return DeviceInfo((), "retired", warnings=(warning,))
            properties = _properties(client, name)
            info = describe_backend(self._settings, _configuration(client, name), properties)
            if outage := _outage(client, name):
                info = replace(info, availability="offline", warnings=(outage, *info.warnings))
        try:
            with self._api.call("read the instance's allowance") as client:
                return with_allowance(info, client.cloud_usage())
        except DeviceError as error:
            return replace(info, warnings=(*info.warnings, str(error)))

    def split(self, design: Design, info: DeviceInfo) -> Sequence[Part]:
        return split_design(design, info, self._settings.usage_margin)

    def submit(self, job: Job) -> str:
        name = str(job.info.settings["backend"])
        try:
            with self._api.call(f"prepare a job for {name}") as client:
                if outage := _outage(client, name):
                    raise TryLater(outage)
                request = sampler_request(job, _configuration(client, name))
        except DeviceError as error:
            refused = isinstance(error, ApiError) and error.status in _REFUSED
            raise (JobRefused if refused else TryLater)(str(error)) from error
        try:
            with self._api.call("submit the job") as client:
                return client.program_run(**request)["id"]
        except ApiError as error:
            if error.status == _THROTTLED:
                raise TryLater(str(error)) from error
            if error.status in _REFUSED:
                raise JobRefused(str(error)) from error
            raise

    def find(self, job: Job) -> str | None:
        entries = self._entries(job)
        self._cancel_surplus(entries)
        return entries[0].id if entries else None

    def poll(self, job: Job) -> JobStatus:
        entries = self._entries(job)
        self._cancel_surplus(entries)
        first = entries[0]
        seen = f"{first.status}: {first.reason}" if first.reason else first.status
        if not first.ended:
            return JobStatus("waiting", seen)
        return JobStatus("done" if first.completed else "failed", seen, self._cost(entries))

    def download(self, job: Job) -> bytes | None:
        first = self._entries(job)[0]
        try:
            with self._api.call(f"download job {first.id}") as client:
                raw = client.job_results(first.id).encode()
        except ApiError as error:
            if error.status not in _NOTHING_THERE:
                raise
            raw = b""
        if not raw and (first.completed or not first.ended):
            raise DeviceError(f"IBM has not published the results of job {first.id} yet.")
        return raw or None

    def parse(self, job: Job, raw: bytes) -> Recording:
        return parse_results(job, raw)

    def cancel(self, job: Job) -> None:
        for entry in self._entries(job):
            self._cancel(entry)

    def _entries(self, job: Job) -> list[_Entry]:
        """Every job that carries the token, the one to keep first."""
        with self._api.call("look up the job") as client:
            listed = client.jobs_get(limit=100, job_tags=[job.token])["jobs"]
            # These may get cancelled, so the server's filter is not taken on trust.
            replies = {item["id"]: item for item in listed if job.token in (item.get("tags") or ())}
            if job.id is not None:
                replies[job.id] = client.job_get(job.id)
            return sorted(map(_Entry.read, replies.values()), key=lambda entry: entry.precedence)

    def _cancel_surplus(self, entries: list[_Entry]) -> None:
        for entry in entries[1:]:
            try:
                self._cancel(entry)
            except DeviceError as error:
                logger.warning("A duplicate job stays until the next poll. %s", error)

    def _cancel(self, entry: _Entry) -> None:
        if entry.ended:
            return
        try:
            with self._api.call(f"cancel job {entry.id}") as client:
                client.job_cancel(entry.id)
        except ApiError as error:
            if error.status != 409:  # It has ended meanwhile.
                raise

    def _cost(self, entries: list[_Entry]) -> float | None:
        """None while any accounting is open. Trouble here must not hold the results back."""
        total = 0.0
        try:
            for entry in entries:
                with self._api.call(f"read the usage of job {entry.id}") as client:
                    usage = client.job_metadata(entry.id).get("usage") or {}
                    if not entry.ended or usage.get("status", "pending") == "pending":
                        return None
                    seconds = usage.get("qpu_charge_time_seconds")
                    if seconds is None and entry.completed:
                        return None
                    total += float(seconds or 0)
        except DeviceError as error:
            logger.warning("%s", error)
            return None
        return total


def _configuration(client: RuntimeClient, name: str) -> Any:
    configuration = configuration_from_server_data(client.backend_configuration(name, refresh=True))
    if configuration is None:
        raise DeviceError(f"qiskit-ibm-runtime cannot read the configuration of {name}.")
    return configuration


def _properties(client: RuntimeClient, name: str) -> BackendProperties | None:
    # The SDK's own decoder overwrites each time's offset with UTC.
    raw = client.backend_properties(name)
    return BackendProperties.from_dict(raw) if raw else None


def _outage(client: RuntimeClient, name: str) -> str | None:
    status = client.backend_status(name)
    if status["operational"] and status["status_msg"] == "active":
        return None
    return f"{name} is not taking jobs; IBM gives its status as '{status['status_msg']}'."
