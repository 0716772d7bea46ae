"""Estimates how much disk a device's runs will take, and whether the store has room for it."""

import shutil
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import TypedDict

from ...monitors.tomography.design import Design
from ..config.schema import StoreSettings
from .planning import packed_size

_YEAR = timedelta(days=365)
# What one run adds to the history, in bytes: once, for each qubit, and for each ordered pair.
_HISTORY_PER_RUN = 2000
_HISTORY_PER_QUBIT = 150
_HISTORY_PER_PAIR = 4
# The headers of a recording's file, and the unused part of its last block.
_FILE_OVERHEAD = 3500
# A provider's saved replies: the compressed shots as a share of the recording, and the rest.
_REPLY_SHARE = 0.4
_REPLY_PER_CIRCUIT = 400


class DiskUse(TypedDict):
    """Bytes, for scheduled runs alone."""

    per_day: int
    """What is written each day."""
    after_a_year: int
    """What is left after a year, once retention has removed the old."""


class StoreDiskUse(DiskUse):
    """The same for all devices together."""

    free: int


def device_disk_use(
    design: Design, runs_per_day: float, has_replies: bool, store: StoreSettings
) -> DiskUse:
    """The disk use of a device that runs designs like this one."""
    width = len(design.qubits)
    recording = _FILE_OVERHEAD + packed_size(design) + design.circuits * width
    replies = _REPLY_SHARE * recording + _REPLY_PER_CIRCUIT * design.circuits
    raw = recording + (replies if has_replies else 0)
    history = (
        _HISTORY_PER_RUN + _HISTORY_PER_QUBIT * width + _HISTORY_PER_PAIR * width * (width - 1)
    )
    history_days = min(store.keep_history or _YEAR, _YEAR) / timedelta(days=1)
    # Removing a run from the history removes its recording too.
    raw_days = min((store.keep_recordings or _YEAR) / timedelta(days=1), history_days)
    return DiskUse(
        per_day=round(runs_per_day * (raw + history)),
        after_a_year=round(runs_per_day * (raw * raw_days + history * history_days)),
    )


def store_disk_use(devices: Sequence[DiskUse], folder: Path) -> StoreDiskUse:
    """The devices' sum, and the free space where the store is or will be."""
    existing = next(path for path in (folder, *folder.absolute().parents) if _is_visible(path))
    return StoreDiskUse(
        per_day=sum(device["per_day"] for device in devices),
        after_a_year=sum(device["after_a_year"] for device in devices),
        free=shutil.disk_usage(existing).free,
    )


def disk_warning(use: StoreDiskUse) -> str | None:
    """A warning if a year of runs needs more than the disk has free."""
    if use["after_a_year"] <= use["free"]:
        return None
    return (
        f"The store will hold {format_size(use['after_a_year'])} within a year, and its disk has "
        f"{format_size(use['free'])} free; run less often, or shorten store.keep_recordings or "
        "store.keep_history."
    )


def format_size(size: float) -> str:
    """Bytes in a decimal unit, such as `2.4 GB`."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= factor:
            return f"{size / factor:,.{1 if size < 10 * factor else 0}f} {unit}"
    return f"{size / 1e3:.0f} kB"


def _is_visible(path: Path) -> bool:
    try:
        return path.exists()
    except PermissionError:  # The store of a service, and `check` run by somebody else.
        return False
