"""Routes that look up devices, runs and alerts."""

from fastapi.responses import FileResponse

from ....alerts.alert import AlertJson
from ....monitors.core.settings import QubitLabel
from ....store.tables.rows import PairPoint, QubitPoint
from ...service import NotFound
from ...views.devices import DeviceDetails
from ...views.diff import Diff
from ...views.runs import RunDetails, RunLine, RunState, RunView
from ...views.status import Status
from .routing import Limit, OptionalLimit, RunId, ServiceArgument, ViewsArgument, make_router

router = make_router()


@router.get("/status")
def status(views: ViewsArgument) -> Status:
    """The state of every device and notifier."""
    return views.status()


@router.get("/devices/{name}")
def device(views: ViewsArgument, name: str) -> DeviceDetails:
    """A device's state and its latest measurements."""
    return views.device(name)


@router.get("/devices/{name}/history")
def history(views: ViewsArgument, name: str, limit: OptionalLimit = None) -> list[RunLine]:
    """A line for each finished run, oldest first."""
    return views.history(name, limit)


@router.get("/devices/{name}/runs")
def runs(views: ViewsArgument, name: str, limit: Limit = 100) -> list[RunView]:
    """The latest runs, newest first, whatever became of them."""
    return views.runs(name, limit)


@router.get("/devices/{name}/pairs/{source}/{target}")
def pair(
    views: ViewsArgument, name: str, source: QubitLabel, target: QubitLabel
) -> list[PairPoint]:
    """One ordered pair in every run."""
    return views.pair(name, source, target)


@router.get("/devices/{name}/qubits/{qubit}")
def qubit(views: ViewsArgument, name: str, qubit: QubitLabel) -> list[QubitPoint]:
    """One qubit's readout errors in every run."""
    return views.qubit(name, qubit)


@router.get("/devices/{name}/diff")
def diff(
    views: ViewsArgument, name: str, a: str | None = None, b: str | None = None, all: bool = False
) -> Diff:
    """What changed between two runs, each given by its id or a time."""
    return views.diff(name, a, b, everything=all)


@router.get("/runs/{run}")
def run(views: ViewsArgument, run: RunId, brief: bool = False) -> RunDetails | RunState:
    """A run with its settings, jobs and measurements; with `brief`, its state alone."""
    return views.run_state(run) if brief else views.run(run)


@router.get("/runs/{run}/recording", response_class=FileResponse)
def recording(service: ServiceArgument, views: ViewsArgument, run: RunId) -> FileResponse:
    """A run's shots, as a NumPy archive."""
    path = service.store.files.recording_path(views.run_state(run)["run"])
    if not path.exists():
        raise NotFound(f"Run {run} has no recording, or store.keep_recordings has removed it.")
    return FileResponse(path, filename=path.name)


@router.get("/alerts")
def alerts(
    views: ViewsArgument, device: str | None = None, all: bool = False, limit: Limit = 200
) -> list[AlertJson]:
    """The firing alerts; with `all`, the latest in either state."""
    return views.alerts(device, resolved=all, limit=limit)


@router.get("/alerts/{alert_id}")
def alert(views: ViewsArgument, alert_id: str) -> AlertJson:
    """One alert."""
    return views.alert(alert_id)
