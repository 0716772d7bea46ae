"""A task's result files: how they point at each other, and the zip that keeps them unchanged."""

import io
import json
import zlib
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from ...formats.native.braket import ROOT, Reader, follow_entry, path_beside
from ...formats.native.job import MALFORMED

_MOST_PARTIAL_DOWNLOADS = 64


def follow(read: Reader, origin: str, entry: Any) -> tuple[str, dict[str, Any]]:
    """Like `follow_entry`, but a damaged file comes back empty, so that the others still count."""
    return follow_entry(read, origin, entry, parse=_parse_or_none)


def _parse_or_none(content: bytes) -> Any:
    try:
        return json.loads(content)
    except MALFORMED:
        return None


def task_metadata(read: Reader, root: dict[str, Any]) -> dict[str, Any]:
    """The task's times and its count of successful shots. Empty if they cannot be read."""
    return follow(read, ROOT, root.get("taskMetadata"))[1]


def circuit_entries(read: Reader, root: dict[str, Any]) -> list[tuple[str, Any]]:
    """What `follow` needs to reach each circuit's result, in the order they were submitted."""
    if not isinstance(root.get("programResults"), list):
        return [(ROOT, root)]
    entries = []
    for entry in root["programResults"]:
        origin, program = follow(read, ROOT, entry)
        match program:
            case {"executableResults": [only]}:
                entries.append((origin, only))
            case _:
                entries.append((origin, None))
    return entries


def gather(read: Reader) -> bytes | None:
    """Zip the root and every result that it leads to. None if there is no root."""
    buffer = io.BytesIO()
    with ZipFile(buffer, "w") as archive:

        def keep(path: str) -> bytes | None:
            if (content := read(path)) is not None:
                archive.writestr(ZipInfo(path), content, ZIP_DEFLATED, compresslevel=1)
            return content

        _, root = follow(keep, "", ROOT)
        if not archive.namelist():
            return None
        # Reading through `keep` is what puts a file in the zip.
        task_metadata(keep, root)
        for origin, entry in circuit_entries(keep, root):
            if isinstance(entry, str):
                keep(path_beside(origin, entry))
    return buffer.getvalue()


class PartialDownloads:
    """Keeps the files of downloads that failed part-way, so that the next attempt goes on.

    They are in memory only: a restart merely fetches them again.
    """

    def __init__(self) -> None:
        self._files: dict[str, dict[str, bytes]] = {}

    def gather(self, task: str, read: Reader) -> bytes | None:
        """Like `gather`, but reads only the files of this task that no earlier attempt got."""
        kept = self._files.setdefault(task, {})
        if len(self._files) > _MOST_PARTIAL_DOWNLOADS:
            del self._files[next(iter(self._files))]

        def read_once(path: str) -> bytes | None:
            if path in kept:
                return zlib.decompress(kept[path])
            if (content := read(path)) is not None:
                kept[path] = zlib.compress(content, level=1)
            return content

        raw = gather(read_once)
        self._files.pop(task, None)
        return raw


def unzip(raw: bytes) -> Reader:
    """A reader of what `gather` made. Raises `BadZipFile` if that is damaged."""
    archive = ZipFile(io.BytesIO(raw))
    paths = set(archive.namelist())
    return lambda path: archive.read(path) if path in paths else None
