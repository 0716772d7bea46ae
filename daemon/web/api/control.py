"""Routes that start and stop a device's runs."""

from typing import Annotated

from fastapi import Query

from ...views.views import Json
from .routing import ServiceArgument, ViewsArgument, make_router

router = make_router()

Instances = Annotated[int | None, Query(ge=1, le=10_000)]


@router.post("/devices/{name}/runs")
def start_run(
    service: ServiceArgument, views: ViewsArgument, name: str, instances: Instances = None
) -> Json:
    """Start a run, or join the one under way. With `instances` it is a benchmark."""
    return views.run_state(service.start_run(name, instances).id)
