"""One call to the API, for the commands that need no more than that."""

from pathlib import Path
from typing import Any

from .output import progress


def get(config: Path, *path: object, **query: object) -> Any:
    """Return the JSON at `/api/v1/<path>`, for the store that the file `config` names."""
    # Imported late, so that `ddotd --help` loads no HTTP library.
    from .client import connect

    with connect(config) as client:
        return client.get(*path, **query)


def post(config: Path, activity: str, *path: object, **query: Any) -> Any:
    """Post to `/api/v1/<path>` and return its JSON, showing `activity` while waiting."""
    from .client import connect

    with connect(config) as client, progress(activity):
        return client.post(*path, **query)
