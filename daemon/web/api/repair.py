"""Routes that add to a device's history, or change what it means."""

from collections import defaultdict
from typing import Annotated

from fastapi import Depends, Query, Request
from pydantic import Field

from ....alerts.alert import AlertJson
from ....monitors.formats import parse_recording
from ....store.tables.rows import ClusterRow, ResultRow
from ...runs.results import repair
from ...service import NotFound, Service
from ...views.runs import RunLine, run_line
from ...views.view import View
from .routing import ServiceArgument, make_router

router = make_router()

RunIds = Annotated[list[Annotated[int, Field(ge=1, le=10**15)]], Query(min_length=1)]


class Repair(View):
    """A device after some of its `runs` were excluded or included."""

    device: str
    runs: list[int]
    clusters: list[ClusterRow]
    alerts: list[AlertJson]
    """Those that fired or resolved because of it."""


async def _raw_body(request: Request) -> bytes:
    """The body as it was sent, whatever content type the client claims."""
    return await request.body()


@router.post("/devices/{name}/imports")
def import_recording(
    service: ServiceArgument,
    name: str,
    body: Annotated[bytes, Depends(_raw_body)],
    notify: bool = False,
) -> RunLine:
    """Add the recording in the request's body to the history, and return its run line."""
    processor = service.worker(name).processor
    recording = parse_recording(body, "The recording")
    run, is_new = processor.import_recording(recording, "import", announce=notify)
    result = _result(service, run)
    line = run_line(result)
    if not is_new:
        remark = " It is excluded; `ddotd include` puts it back." if result["excluded"] else ""
        line["alerts"] = []
        line["warnings"] = [f"Already in the history as run {run}.{remark}"]
    return line


@router.post("/devices/{name}/accept")
def accept(service: ServiceArgument, name: str, alert: str | None = None) -> list[AlertJson]:
    """Take the present state as the baseline, for all or for one alert. Lists what resolved."""
    resolved = repair.accept(service.worker(name).context, alert)
    return [each.to_dict(service.base_url) for each in resolved]


@router.post("/runs/exclude")
def exclude(service: ServiceArgument, run: RunIds) -> list[Repair]:
    """Take runs out of their devices' baselines, clusters and models."""
    return _set_excluded(service, run, excluded=True)


@router.post("/runs/include")
def include(service: ServiceArgument, run: RunIds) -> list[Repair]:
    """Put excluded runs back."""
    return _set_excluded(service, run, excluded=False)


def _set_excluded(service: Service, runs: list[int], *, excluded: bool) -> list[Repair]:
    by_device: dict[str, list[ResultRow]] = defaultdict(list)
    for run in sorted(set(runs)):
        result = _result(service, run)
        by_device[result["device"]].append(result)
    # Every run and device is looked up first, so that a mistake changes nothing.
    contexts = [service.worker(device).context for device in by_device]
    repairs: list[Repair] = []
    for context in contexts:
        results = by_device[context.name]
        transitions = repair.set_excluded(context, results, excluded=excluded)
        repairs.append(
            {
                "device": context.name,
                "runs": [result["run"] for result in results],
                "clusters": service.store.devices.get(context.name).clusters,
                "alerts": [alert.to_dict(service.base_url) for alert in transitions],
            }
        )
    return repairs


def _result(service: Service, run: int) -> ResultRow:
    result = service.store.history.result(run)
    if result is None:
        raise NotFound(f"There is no analysed run {run}; `ddotd history DEVICE` lists them.")
    return result
