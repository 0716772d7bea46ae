"""Routes that add to a device's history, or change what it means."""

from typing import Annotated

from fastapi import Depends, Request

from ....monitors.formats import parse_recording
from ...views.views import Json
from .routing import ServiceArgument, ViewsArgument, make_router

router = make_router()


async def _raw_body(request: Request) -> bytes:
    """The body as it was sent, whatever content type the client claims."""
    return await request.body()


@router.post("/devices/{name}/imports")
def import_recording(
    service: ServiceArgument,
    views: ViewsArgument,
    name: str,
    body: Annotated[bytes, Depends(_raw_body)],
    notify: bool = False,
) -> Json:
    """Add the recording in the request's body to the history, and return its run line."""
    processor = service.worker(name).processor
    recording = parse_recording(body, "The recording")
    run_id, is_new = processor.import_recording(recording, "import", announce=notify)
    line = views.run_state(run_id)["line"]
    if is_new:
        return line
    return line | {"alerts": [], "warnings": [f"Already in the history as run {run_id}."]}


@router.post("/devices/{name}/accept")
def accept(service: ServiceArgument, views: ViewsArgument, name: str) -> list[Json]:
    """Take the present state as the baseline, and return the alerts that this resolves."""
    return [views.alert(alert_id) for alert_id in service.worker(name).processor.accept()]
