"""Looks up, cancels and prices the jobs at IBM that carry one of our tokens.

IBM has no idempotency key, so a job that was sent twice can exist twice. The one that has come
furthest is then the job. Its duplicates are cancelled, and what they used is counted.
"""

import logging
from dataclasses import dataclass
from typing import Any, Self

from ..cloud import ApiError, one_line
from ..protocol import DeviceError, Job, JobNotFound
from .api import Api

logger = logging.getLogger(__name__)

_NOT_FOUND = 404
_HAS_ENDED = 409
_MOST_LISTED = 100


@dataclass(frozen=True)
class RemoteJob:
    """A job as IBM describes it."""

    id: str
    status: str
    """In capitals."""
    reason: str
    created: str

    @classmethod
    def from_reply(cls, reply: dict[str, Any]) -> Self:
        """Read one entry of IBM's job list, or its answer about one job."""
        state = reply.get("state") or reply
        code = state.get("reasonCode") or state.get("reason_code")
        reasons = [code and f"Error code {code}", state.get("reason")]
        return cls(
            id=reply["id"],
            status=str(state["status"]).upper(),
            reason=one_line("; ".join(str(reason) for reason in reasons if reason)),
            created=str(reply.get("created")),
        )

    @property
    def completed(self) -> bool:
        return self.status == "COMPLETED"

    @property
    def running(self) -> bool:
        return self.status == "RUNNING"

    @property
    def ended(self) -> bool:
        # By prefix, for "CANCELLED - RAN TOO LONG".
        return self.status.startswith(("COMPLETED", "FAILED", "CANCELLED"))

    @property
    def description(self) -> str:
        """The status, with IBM's reason if it gave one."""
        return f"{self.status}: {self.reason}" if self.reason else self.status

    @property
    def rank(self) -> int:
        """Which of several duplicates to keep: the lowest."""
        # Last comes one that was cancelled with no reason, as ddotd cancels duplicates.
        stages = [self.completed, self.running, not self.ended, self.description != "CANCELLED"]
        return [*stages, True].index(True)


@dataclass(frozen=True)
class Copies:
    """All that IBM has for one token."""

    job: RemoteJob
    duplicates: list[RemoteJob]
    all_known: bool
    """False if IBM's list was failing, so that there may be more duplicates."""


def look_up(api: Api, job: Job) -> Copies:
    """The jobs with this token, and the one with this id, which needs no working list.

    Raises `JobNotFound` if IBM has neither, and `DeviceError` if it cannot be asked.
    """
    all_known = True
    try:
        found = _listed(api, job.token)
    except ApiError:
        if job.id is None:
            raise
        found = {}
        all_known = False
    if job.id is not None:
        try:
            with api.call("look up the job") as client:
                found[job.id] = RemoteJob.from_reply(client.job_get(job.id))
        except ApiError as error:
            if error.status != _NOT_FOUND:
                raise
    if not found:
        raise JobNotFound(
            f"IBM does not know job {job.id or job.token} (HTTP 404): it was deleted, or "
            "belongs to another instance."
        )
    first, *others = sorted(found.values(), key=lambda each: (each.rank, each.created, each.id))
    return Copies(job=first, duplicates=others, all_known=all_known)


def cancel(api: Api, remote: RemoteJob) -> None:
    """Cancel the job unless it has ended. Raises `DeviceError` if IBM cannot be asked."""
    if remote.ended:
        return
    try:
        with api.call(f"cancel job {remote.id}") as client:
            client.job_cancel(remote.id)
    except ApiError as error:
        if error.status != _HAS_ENDED:
            raise


def cancel_duplicates(api: Api, copies: Copies) -> None:
    """One that cannot be cancelled now is left for the next poll."""
    for duplicate in copies.duplicates:
        try:
            cancel(api, duplicate)
        except DeviceError as error:
            logger.warning("A duplicate job stays until the next poll. %s", error)


def charged_seconds(api: Api, remote: RemoteJob) -> float | None:
    """What the job was charged. None while that is unknown, so that results are not held up."""
    if not remote.ended:
        return None
    try:
        with api.call(f"read the usage of job {remote.id}") as client:
            usage = client.job_metadata(remote.id).get("usage") or {}
            seconds = usage.get("qpu_charge_time_seconds")
            # While the accounting is pending, IBM reports zero.
            if usage.get("status", "pending") == "pending":
                return None
            if seconds is None:
                return None if remote.completed else 0.0
            return float(seconds)
    except DeviceError as error:
        logger.warning("%s", error)
        return None


def _listed(api: Api, token: str) -> dict[str, RemoteJob]:
    with api.call("search for the job") as client:
        replies = client.jobs_get(limit=_MOST_LISTED, job_tags=[token])["jobs"]
        # These may get cancelled, so the server's filter is not taken on trust.
        tagged = [reply for reply in replies if token in (reply.get("tags") or ())]
        return {reply["id"]: RemoteJob.from_reply(reply) for reply in tagged}
