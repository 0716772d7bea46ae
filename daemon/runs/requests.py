"""Turns requests for a run, from the schedule, the watchers or a user, into stored runs."""

import threading
from dataclasses import dataclass, replace
from datetime import datetime

from ...monitors.core.errors import DdotdError
from ...store.tables.runs import SIDE_RUNS, Run, Trigger
from ..config.schedule import may_catch_up
from .context import DeviceContext


class DeviceBusy(DdotdError):
    """The device is in a run that is in the way of what was asked."""


@dataclass(frozen=True)
class _Request:
    trigger: Trigger
    due_at: datetime


class RunRequests:
    """One device's requests. At most one waits, so missed runs never pile up.

    Only the device's task calls `next_run` and `run_ended`. Any thread may call the rest.
    """

    def __init__(self, context: DeviceContext) -> None:
        self._context = context
        self._store = context.store
        # Two locks, so that the scheduler never waits for the store.
        self._begin_lock = threading.Lock()
        self._state_lock = threading.Lock()
        self._request: _Request | None = None
        self._unstored_due_at: datetime | None = None
        self._run_under_way = False

    @property
    def waiting(self) -> bool:
        """Whether a request has yet to become a run."""
        return self._request is not None

    def add(self, trigger: Trigger) -> None:
        """Note that a run is due. The request is dropped if an ordinary run is under way."""
        now = self._context.clock()
        with self._state_lock:
            if trigger == "schedule":
                self._unstored_due_at = now
            # The newest request counts, except that an ordinary run also serves to confirm.
            redundant = trigger == "confirmation" and self._request is not None
            if not (redundant or self._run_under_way):
                self._request = _Request(trigger, now)

    def repeat(self, run: Run) -> None:
        """Ask for a run again that was cut off."""
        with self._state_lock:
            self._request = _Request(run.trigger, run.created_at)

    def clear(self) -> None:
        """Drop the waiting request."""
        with self._state_lock:
            self._request = None

    def begin(self, trigger: Trigger, instances: int | None = None) -> Run:
        """Store a new run, or return the one under way.

        `instances` is a benchmark's number of ground states. Raises `DeviceBusy` if the run under
        way has another number, or is a confirmation.
        """
        store = self._store
        name = self._context.name
        now = self._context.clock()
        with self._begin_lock:
            if active := store.runs.active(name):
                if active.instances != instances or active.trigger == "confirmation":
                    raise DeviceBusy(f"{name} is busy with run {active.id} ({active.trigger}).")
                return active
            run = replace(store.runs.draft(name, trigger, now), instances=instances)
            with store.transaction():
                store.runs.add(run)
                if trigger != "benchmark":
                    store.devices.set_times(name, confirm_at=None)
                if trigger not in SIDE_RUNS:
                    due_at = self._unstored_due_at or store.devices.get(name).last_due_at or now
                    store.devices.set_times(name, last_due_at=due_at)
            return run

    def next_run(self, *, may_begin: bool) -> Run | None:
        """The run under way, or else, if `may_begin`, a new one for the waiting request."""
        name = self._context.name
        run = self._store.runs.active(name)
        request = self._request
        due_at = self._unstored_due_at
        if run is None and request and may_begin:
            if self._is_outdated(request):
                self._forget(request, due_at)
                return None
            run = self.begin(request.trigger)
        if run is None:
            return None
        if run.trigger in SIDE_RUNS:
            # Any other request waits for this run's end.
            if request and request.trigger == run.trigger:
                self._forget(request, due_at=None)
            return run
        if due_at:
            self._store.devices.set_times(name, last_due_at=due_at)
        self._run_under_way = True
        # Forget the request only now that it is stored. On a full disk it has to wait.
        self._forget(self._request, due_at)
        return run

    def run_ended(self) -> None:
        """Accept requests again."""
        self._run_under_way = False

    def _forget(self, request: _Request | None, due_at: datetime | None) -> None:
        """Drop this request and this due time, unless newer ones have replaced them."""
        with self._state_lock:
            if self._request is request:
                self._request = None
            if self._unstored_due_at == due_at:
                self._unstored_due_at = None

    def _is_outdated(self, request: _Request) -> bool:
        schedule = self._context.config.parsed_schedule
        now = self._context.clock()
        return request.trigger == "schedule" and not may_catch_up(schedule, request.due_at, now)
