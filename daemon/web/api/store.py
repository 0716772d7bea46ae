"""Routes that work on the store as a whole."""

from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Request, Response

from ....monitors.core.errors import InputError
from ....monitors.core.settings import Name
from ...runs.results.repair import rebuild_if_needed
from ...views.view import View
from .routing import ServiceArgument, make_router

router = make_router()

_TEXT_BODY = {
    "requestBody": {"required": True, "content": {"text/plain": {"schema": {"type": "string"}}}}
}


class Backup(View):
    """Where a backup was written."""

    path: Path


class Export(View):
    """Where an export was written, and the names of its files."""

    path: Path
    tables: list[str]


class Column(View):
    """A column of a query's answer. `type` is DuckDB's name for it, such as DOUBLE or INTEGER[]."""

    name: str
    type: str


class QueryAnswer(View):
    """Each row has one value for each column. Times are ISO 8601 text, in UTC."""

    columns: list[Column]
    rows: list[list[Any]]


class Renaming(View):
    """How many runs, alerts and jobs were moved, and what is left to do."""

    old: str
    new: str
    runs: int
    alerts: int
    jobs: int
    warnings: list[str]


async def _text_body(request: Request) -> str:
    try:
        return (await request.body()).decode()
    except UnicodeDecodeError:
        raise InputError("The query is not UTF-8 text; send it as such.") from None


@router.post("/sql", response_model=QueryAnswer, openapi_extra=_TEXT_BODY)
def sql(service: ServiceArgument, query: Annotated[str, Depends(_text_body)]) -> Response:
    """Answer the SELECT in the request's body. It is a POST, so that it needs the token."""
    return Response(service.store.query(query), media_type="application/json")


@router.post("/devices/{name}/rename")
def rename(service: ServiceArgument, name: str, to: Name) -> Renaming:
    """Move a device's history, alerts, open jobs and spending to a new name."""
    configured = service.config.devices
    with service.renaming(name, to):
        renamed = service.store.rename(name, to, old_is_configured=name in configured)
    if to in configured:
        rebuild_if_needed(service.worker(to).context)
    warnings = []
    if name in configured:
        warnings.append(
            f"{service.config.path} still has {name}, which is paused so that it spends nothing; "
            f"change its name to {to} there, and reload."
        )
    elif to not in configured:
        warnings.append(f"{service.config.path} has no device called {to}; add it, and reload.")
    if renamed.joined_runs:
        warnings.append(f"The runs that {to} had made already now continue the history of {name}.")
    return Renaming(
        old=name,
        new=to,
        runs=renamed.runs,
        alerts=renamed.alerts,
        jobs=renamed.jobs,
        warnings=warnings,
    )


@router.post("/backup")
def backup(service: ServiceArgument, path: Path) -> Backup:
    """Copy the store to a new folder on the daemon's machine."""
    service.store.backup(_absolute(path))
    return Backup(path=path)


@router.post("/export")
def export(service: ServiceArgument, path: Path) -> Export:
    """Write the history as Parquet tables, to a folder on the daemon's machine."""
    return Export(path=path, tables=service.store.export(_absolute(path)))


def _absolute(path: Path) -> Path:
    if not path.is_absolute() or "\0" in str(path):
        raise InputError("Give an absolute path on the daemon's machine.")
    return path
