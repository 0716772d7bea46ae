"""Routes that start, pause and cancel a device's runs."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import Query

from ....monitors.core.errors import InputError
from ....monitors.core.settings import parse_duration
from ....monitors.core.times import parse_time, short_time
from ...runs.holds import Hold
from ...runs.open_jobs import DeviceJobs, list_open_jobs
from ...service import Service
from ...views.runs import RunState
from .routing import ServiceArgument, ViewsArgument, make_router

router = make_router()

Instances = Annotated[int | None, Query(ge=1, le=10_000)]


@dataclass(frozen=True)
class HoldState:
    """A device after it was paused or resumed."""

    device: str
    hold: Hold | None
    """What keeps it from starting a run now."""
    active_run: int | None
    """A run that is measuring or queued, and goes on in spite of a pause."""


@dataclass(frozen=True)
class CancelResult:
    """What came of cancelling a device's run and jobs."""

    device: str
    run: int | None
    """The run that was under way."""
    run_state: str | None
    cancelled_jobs: int
    remaining_jobs: int
    """Those that may still run and be charged."""
    message: str


@router.post("/devices/{name}/runs")
def start_run(
    service: ServiceArgument, views: ViewsArgument, name: str, instances: Instances = None
) -> RunState:
    """Start a run, or join the one under way. With `instances` it is a benchmark."""
    return views.run_state(service.start_run(name, instances).id)


@router.post("/devices/{name}/pause")
def pause(service: ServiceArgument, name: str, until: str | None = None) -> HoldState:
    """Start no run until `until`, a time or a duration such as `2h`, or else until resumed."""
    holds = service.worker(name).runner.holds
    holds.pause(None if until is None else _parse_end(until, service.clock()))
    return _hold_state(service, name)


@router.post("/devices/{name}/resume")
def resume(service: ServiceArgument, name: str) -> HoldState:
    """End a pause, whether a user or failed paid runs began it."""
    service.worker(name).runner.holds.resume()
    return _hold_state(service, name)


@router.post("/devices/{name}/cancel")
def cancel(service: ServiceArgument, name: str) -> CancelResult:
    """Cancel the open paid jobs and the run under way, also of a device that has been removed."""
    run = service.store.runs.active(name)
    cancellation = service.cancel(name)
    run = run and service.store.runs.get(run.id)
    had_jobs = cancellation.cancelled or cancellation.remaining or cancellation.finished
    sentences = [cancellation.summary] if had_jobs else []
    if run:
        sentences.append(f"Run {run.id} is {'now' if run.ended_at else 'still'} {run.state}.")
    return CancelResult(
        device=name,
        run=run and run.id,
        run_state=run and run.state,
        cancelled_jobs=len(cancellation.cancelled.jobs),
        remaining_jobs=len(cancellation.remaining.jobs),
        message=" ".join(sentences) or "No run is under way, and no job is open.",
    )


@router.get("/jobs")
def open_jobs(service: ServiceArgument) -> list[DeviceJobs]:
    """Each device with paid jobs that have not ended, configured or not, and what they may cost."""
    return list_open_jobs(service.store)


def _parse_end(text: str, now: datetime) -> datetime:
    with suppress(ValueError):
        return now + parse_duration(text)
    try:
        end = parse_time(text)
    except InputError as error:
        raise InputError(f"{error} A duration such as 2h works too.") from None
    if end <= now:
        raise InputError(
            f"{short_time(end)} has passed; give a later time (in UTC, unless it has an offset) "
            "or a duration such as 2h."
        )
    return end


def _hold_state(service: Service, name: str) -> HoldState:
    run = service.store.runs.active(name)
    started = run.id if run and run.state != "pending" else None
    return HoldState(device=name, hold=service.hold(name), active_run=started)
