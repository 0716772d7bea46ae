"""`Views`: the questions that the pages, the metrics and most routes ask of the store."""

from datetime import datetime

import polars as pl

from ...alerts.alert import AlertJson
from ...monitors.core.errors import DdotdError
from ...monitors.core.qubits import Label
from ...monitors.core.recording import Recording
from ...monitors.diagnosis.diagnosis import Diagnosis
from ...store.tables.detector import DecisionRow
from ...store.tables.rows import PairPoint, QubitPoint
from ..config.device import DeviceConfig
from ..service import NotFound, Service
from .devices import DeviceDetails, device_details
from .diff import Diff, diff
from .qubits import QubitChoice, qubit_choice
from .runs import (
    RunDetails,
    RunLine,
    RunState,
    RunView,
    run_details,
    run_line,
    run_state,
    run_view,
)
from .status import DaemonStatus, NextRunAt, Status, daemon_status, status


class Views:
    """Answers questions about a service's devices, runs and alerts.

    Every method raises `NotFound` for a device that is not configured, or an unknown run or alert.
    """

    def __init__(self, service: Service, next_run_at: NextRunAt = lambda _: None) -> None:
        self._service = service
        self._store = service.store
        self._next_run_at = next_run_at

    def status(self) -> Status:
        """The state of every device and notifier."""
        return status(self._service, self._next_run_at)

    def daemon_status(self) -> DaemonStatus:
        """The part of the status that is about no single device."""
        return daemon_status(self._service)

    def device(self, name: str) -> DeviceDetails:
        """A device's state and its latest measurements."""
        return device_details(self._service, self._config(name), self._next_run_at(name))

    def history(self, name: str, limit: int | None = None) -> list[RunLine]:
        """The last `limit` analysed runs, or all of them, oldest first."""
        results = self._store.history.results(self._config(name).name, limit)
        return [run_line(result) for result in results]

    def runs(self, name: str, limit: int) -> list[RunView]:
        """The last `limit` runs, newest first, with those that failed or are under way."""
        return [run_view(run) for run in self._store.runs.recent(self._config(name).name, limit)]

    def run_state(self, run_id: int) -> RunState:
        """A run's state, and its line once it has been analysed."""
        return run_state(self._store, run_id)

    def run(self, run_id: int) -> RunDetails:
        """A run with its settings, its jobs and what it measured."""
        return run_details(self._store, run_id)

    def alerts(
        self, device: str | None, *, resolved: bool = False, limit: int = 200
    ) -> list[AlertJson]:
        """The firing alerts of one device or of all; with `resolved`, the latest in any state."""
        name = self._config(device).name if device else None
        table = self._store.alerts
        alerts = table.latest(name, limit) if resolved else table.firing(name)
        return [alert.to_dict(self._service.base_url) for alert in alerts]

    def alert(self, alert_id: str) -> AlertJson:
        """One alert, also of a device that is no longer configured."""
        alert = self._store.alerts.get(alert_id)
        if alert is None:
            raise NotFound(f"There is no alert {alert_id!r}; `ddotd alerts --all` lists them.")
        return alert.to_dict(self._service.base_url)

    def pair(self, name: str, source: Label, target: Label) -> list[PairPoint]:
        """One ordered pair in every run that measured it, oldest first."""
        points = self._store.history.pair_series(self._config(name).name, source, target)
        if not points:
            raise NotFound(f"No run of {name} has measured the pair {source}→{target}.")
        return points

    def qubit(self, name: str, qubit: Label) -> list[QubitPoint]:
        """One qubit in every run that measured it, oldest first."""
        points = self._store.history.qubit_series(self._config(name).name, qubit)
        if not points:
            raise NotFound(f"No run of {name} has measured qubit {qubit}.")
        return points

    def diagnoses(self, run_id: int) -> list[Diagnosis]:
        """A run's diagnoses, with their evidence."""
        return self._store.history.diagnoses(run_id)

    def decisions(
        self, name: str, since: datetime, until: datetime | None = None
    ) -> list[DecisionRow]:
        """What the drift detector made of the runs in this time, oldest first."""
        return self._store.detector.decisions(self._config(name).name, since=since, until=until)

    def qubit_choice(self, name: str, best: int | None) -> QubitChoice:
        """The `best` connected qubits and those to avoid. Raises `InputError` if too few exist."""
        return qubit_choice(self._service, self._config(name), best)

    def recording(self, run_id: int) -> Recording | None:
        """A run's shots, or None if they are no longer kept or cannot be read."""
        try:
            return self._store.files.load_recording(run_id)
        except (DdotdError, OSError):
            return None

    def all_pairs(self, run_id: int) -> pl.DataFrame:
        """A row for every ordered pair of one run, with `source`, `target` and `strength`."""
        return self._store.history.pairs(run_id)

    def diff(self, name: str, a: str | None, b: str | None, *, everything: bool = False) -> Diff:
        """What changed from run or time `a` to `b`; by default, between the last two runs."""
        return diff(self._store, self._config(name), a, b, everything=everything)

    def _config(self, name: str) -> DeviceConfig:
        return self._service.worker(name).context.config
