"""An IBM backend as a `QueuedDevice`, whose docstrings describe the methods."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any

from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data

from ...core.recording import Recording
from ...tomography.design import Design
from ..cloud import ApiError
from ..protocol import (
    Charge,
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
from . import jobs
from .api import Api
from .backend import describe_backend
from .calibration import read_calibration
from .circuits import sampler_request
from .results import parse_results
from .settings import IbmSettings
from .usage import split_design, with_allowance, with_learnt_usage

# HTTP statuses.
_THROTTLED = 429
_REFUSED = (400, 402, 403, 404, 409, 413, 422)
_NOTHING_THERE = (400, 404, 409, 410)

_OVER_LIMIT = re.compile(r"(usage|cost|spending|time).limit", re.IGNORECASE)


class IbmDevice:
    """Also a `LearnsPrices` and a `KeepsCalibrations`."""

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
            configuration = _configuration(client, name)
            info = describe_backend(self._settings, configuration, self._properties(name))
            if outage := _outage(client, name):
                info = replace(info, availability="offline", warnings=(outage, *info.warnings))
        try:
            with self._api.call("read the instance's allowance") as client:
                return with_allowance(info, client.cloud_usage())
        except DeviceError as error:
            return replace(info, warnings=(*info.warnings, str(error)))

    def describe_at(self, job: Job, ran_at: datetime) -> DeviceInfo:
        properties = self._properties(_backend_name(job), ran_at)
        calibration = read_calibration(properties, job.design.qubits)
        if job.info.readout_errors and not calibration.readout_errors:
            raise DeviceError("IBM gives none for the time at which it ran.")
        return replace(
            job.info,
            calibrated_at=calibration.calibrated_at,
            readout_errors=calibration.readout_errors,
        )

    def learn_prices(self, info: DeviceInfo, charges: Sequence[Charge]) -> DeviceInfo:
        return with_learnt_usage(info, charges)

    def split(self, design: Design, info: DeviceInfo) -> Sequence[Part]:
        return split_design(design, info, self._settings.usage_margin)

    def submit(self, job: Job) -> str:
        request = self._request(job)
        try:
            with self._api.call("submit the job") as client:
                return client.program_run(**request)["id"]
        except ApiError as error:
            if error.status == _THROTTLED:
                raise TryLater(str(error)) from error
            if error.status in _REFUSED:
                kind = SpendingLimitReached if _OVER_LIMIT.search(str(error)) else JobRefused
                raise kind(str(error)) from error
            raise

    def find(self, job: Job) -> str | None:
        try:
            copies = jobs.look_up(self._api, replace(job, id=None))
        except JobNotFound:
            return None
        jobs.cancel_duplicates(self._api, copies)
        return copies.job.id

    def poll(self, job: Job) -> JobStatus:
        copies = jobs.look_up(self._api, job)
        jobs.cancel_duplicates(self._api, copies)
        remote = copies.job
        if not remote.ended:
            return JobStatus("waiting", remote.description, running=remote.running)
        cost = jobs.charged_seconds(self._api, remote)
        extras = [jobs.charged_seconds(self._api, duplicate) for duplicate in copies.duplicates]
        return JobStatus(
            state="done" if remote.completed else "failed",
            seen=remote.description,
            cost=None if cost is None else cost + sum(filter(None, extras)),
            cost_may_change=None in extras or not copies.all_known,
        )

    def download(self, job: Job) -> bytes | None:
        remote = jobs.look_up(self._api, job).job
        try:
            with self._api.call(f"download job {remote.id}") as client:
                raw = client.job_results(remote.id).encode()
        except ApiError as error:
            if error.status not in _NOTHING_THERE:
                raise
            raw = b""
        if not raw and (remote.completed or not remote.ended):
            raise JobNotFound(f"IBM has not published the results of job {remote.id}.")
        return raw or None

    def parse(self, job: Job, raw: bytes) -> Recording:
        return parse_results(job, raw)

    def cancel(self, job: Job) -> None:
        with suppress(JobNotFound):
            copies = jobs.look_up(self._api, job)
            for remote in (copies.job, *copies.duplicates):
                jobs.cancel(self._api, remote)

    def _request(self, job: Job) -> dict[str, Any]:
        """Nothing is sent yet, so any failure is a `JobRefused` or a `TryLater`."""
        name = _backend_name(job)
        try:
            with self._api.call(f"prepare a job for {name}") as client:
                if outage := _outage(client, name):
                    raise TryLater(outage)
                return sampler_request(job, _configuration(client, name))
        except DeviceError as error:
            refused = isinstance(error, ApiError) and error.status in _REFUSED
            raise (JobRefused if refused else TryLater)(str(error)) from error

    def _properties(self, name: str, at: datetime | None = None) -> Any:
        """The properties document that held at this time, or now. None if IBM has none."""
        try:
            with self._api.call(f"read the properties of {name}") as client:
                return client.backend_properties(name, datetime=at)
        except ApiError as error:
            if error.status not in _NOTHING_THERE:
                raise
            return None


def _backend_name(job: Job) -> str:
    """From the job, which outlives a change of the configuration."""
    return str(job.info.settings["backend"])


def _configuration(client: RuntimeClient, name: str) -> Any:
    configuration = configuration_from_server_data(client.backend_configuration(name, refresh=True))
    if configuration is None:
        raise DeviceError(f"qiskit-ibm-runtime cannot read the configuration of {name}.")
    return configuration


def _outage(client: RuntimeClient, name: str) -> str | None:
    """Why the backend takes no jobs now, or None if it does."""
    status = client.backend_status(name)
    if status["operational"] and status["status_msg"] == "active":
        return None
    return f"{name} is not taking jobs; IBM gives its status as '{status['status_msg']}'."
