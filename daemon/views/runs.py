"""Runs: their state, their line in the history, and their details."""

from datetime import datetime
from typing import Literal, cast

from pydantic import JsonValue

from ...monitors.core.layout import ChipLayout
from ...monitors.core.qubits import Label
from ...monitors.core.times import parse_time, short_time
from ...monitors.diagnosis.diagnosis import DiagnosisDocument
from ...store.store import Store
from ...store.tables.rows import LatestLink, ReadoutRow, ResultRow
from ...store.tables.runs import Run, State, Trigger
from ..service import NotFound
from .measurements import PairsAndLayout, pairs_and_layout
from .view import View

# A longer number cannot be a run's id, so it is read as a time.
_MAX_ID_DIGITS = 15
_STATES_WITH_A_PLAN = ("measuring", "queued", "finished")


class ClusterView(View):
    """Qubits whose errors are modelled together, and the sources outside that disturb them."""

    qubits: list[Label]
    neighbours: list[Label]


class AlertTransition(View):
    """An alert that a run made fire or resolve."""

    name: str
    state: Literal["firing", "resolved"]
    qubits: list[Label]
    summary: str


class RunLine(View):
    """A finished run in brief.

    It has no ids of clusters or alerts, so the same recordings give the same lines in any store.
    A `confirmation` measured only a few suspects; an `excluded` run no longer counts.
    """

    run: int
    started_at: datetime
    confirmation: bool
    excluded: bool
    clusters: list[ClusterView]
    alerts: list[AlertTransition]
    diagnoses: list[DiagnosisDocument]
    warnings: list[str]


class RunView(View):
    """A run in any state. `note` says why it failed, or what it is waiting for."""

    run: int
    device: str
    trigger: Trigger
    state: State
    created_at: datetime
    ended_at: datetime | None
    note: str | None


class RunState(RunView):
    """A run, with its line once it has been analysed."""

    line: RunLine | None


class JobView(View):
    """A paid job. `seen` is its status in the provider's own words."""

    job_id: str | None
    state: str
    seen: str | None
    unit: str | None
    reserved: float
    charged: float | None


class RunDetails(RunState, PairsAndLayout):
    """A run with its settings, its jobs and what it measured."""

    settings: dict[str, JsonValue] | None
    jobs: list[JobView]
    readout: list[ReadoutRow]
    diagnoses: list[DiagnosisDocument]


def run_view(run: Run) -> RunView:
    """Return the public fields of a stored run."""
    return {
        "run": run.id,
        "device": run.device,
        "trigger": run.trigger,
        "state": run.state,
        "created_at": run.created_at,
        "ended_at": run.ended_at,
        "note": run.note,
    }


def run_line(result: ResultRow) -> RunLine:
    """Return the line of an analysed run."""
    return {
        "run": result["run"],
        "started_at": result["started_at"],
        "confirmation": result["trigger"] == "confirmation",
        "excluded": result["excluded"],
        "clusters": [
            {"qubits": cluster["qubits"], "neighbours": cluster["neighbours"]}
            for cluster in result["clusters"]
        ],
        "alerts": [
            {
                "name": alert["name"],
                "state": alert["state"],
                "qubits": alert["qubits"],
                "summary": alert["summary"],
            }
            for alert in result["alerts"]
        ],
        "diagnoses": result["diagnoses"],
        "warnings": result["warnings"],
    }


def run_state(store: Store, run_id: int) -> RunState:
    """Return a run's state and line. Raises `NotFound` for an unknown id."""
    with store.snapshot():
        run = store.runs.get(run_id)
        result = store.history.result(run_id)
    if run is None:
        raise NotFound(f"There is no run {run_id}; `ddotd history` lists them.")
    return {**run_view(run), "line": run_line(result) if result else None}


def run_details(store: Store, run_id: int) -> RunDetails:
    """Return everything about a run. Raises `NotFound` for an unknown id."""
    state = run_state(store, run_id)
    line = state["line"]
    has_plan = line or state["state"] in _STATES_WITH_A_PLAN
    return {
        **state,
        "settings": _settings(store, run_id) if has_plan else None,
        "jobs": _jobs(store, run_id),
        "readout": cast(list[ReadoutRow], store.history.readout(run_id).to_dicts()),
        "diagnoses": line["diagnoses"] if line else [],
        **(_pairs_and_layout(store, line) if line else pairs_and_layout([], ChipLayout())),
    }


def find_result(store: Store, device: str, run_or_time: str | None) -> ResultRow:
    """Return the analysed run with this id, the last one by this ISO 8601 time, or the newest.

    Raises `NotFound` if the device has no such run, and `InputError` for text that is neither.
    """
    if not run_or_time:
        result = store.history.newest(device)
        wanted = "run yet"
    elif run_or_time.isdecimal() and len(run_or_time) <= _MAX_ID_DIGITS:
        result = store.history.result(int(run_or_time))
        wanted = f"run {run_or_time}"
    else:
        time = parse_time(run_or_time)
        result = store.history.in_force(device, time)
        wanted = f"run by {short_time(time)}"
    if result is None or result["device"] != device:
        raise NotFound(f"{device} has no finished {wanted}; `ddotd history` lists its runs.")
    return result


def _settings(store: Store, run_id: int) -> dict[str, JsonValue]:
    plan = store.runs.plan(run_id)
    return {
        **plan.settings,
        "seed": plan.design.seed,
        "rep_delay": plan.info.rep_delay,
        "provider_settings": dict(plan.info.settings),
    }


def _pairs_and_layout(store: Store, line: RunLine) -> PairsAndLayout:
    links: list[LatestLink] = [
        {**link, "run": line["run"], "started_at": line["started_at"]}
        for link in store.history.links(line["run"])
    ]
    info = store.runs.plan(line["run"]).info
    return pairs_and_layout(links, ChipLayout(info.coupling_map, info.lines))


def _jobs(store: Store, run_id: int) -> list[JobView]:
    return [
        {
            "job_id": job.job_id,
            "state": job.state,
            "seen": job.seen,
            "unit": job.unit,
            "reserved": job.reserved,
            "charged": job.charged,
        }
        for job in store.ledger.of_run(run_id)
    ]
