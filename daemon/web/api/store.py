"""Routes that work on the store as a whole."""

from pathlib import Path

from ....monitors.core.errors import InputError
from ...views.views import Json
from .routing import ServiceArgument, make_router

router = make_router()


@router.post("/backup")
def backup(service: ServiceArgument, path: Path) -> Json:
    """Copy the store to a new folder on the daemon's machine."""
    service.store.backup(_absolute(path))
    return {"path": path}


@router.post("/export")
def export(service: ServiceArgument, path: Path) -> Json:
    """Write the history as Parquet tables, to a folder on the daemon's machine."""
    return {"path": path, "tables": service.store.export(_absolute(path))}


def _absolute(path: Path) -> Path:
    if not path.is_absolute() or "\0" in str(path):
        raise InputError("Give an absolute path on the daemon's machine.")
    return path
