"""Copies a store that is in use, as of one moment, to a folder that is a store itself."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from ..monitors.core.errors import InputError
from . import pair_files
from .database import Database
from .engine import literal
from .files import FOLDERS, RAW_FOLDERS, Files, explaining_copy, make_private, sync
from .opening import ATTACH_OPTIONS, CATALOG, FILE_NAME, require_usable_path


def backup(database: Database, files: Files, target: Path) -> None:
    """Write the copy, without the cached baselines. No file may be removed meanwhile.

    Raises `InputError` unless `target` is a new or empty folder, and `StoreError` if writing fails.
    """
    require_usable_path(target)
    with _new_folder(target) as draft:
        for folder in FOLDERS:
            (draft / folder).mkdir(mode=0o700)
        # DuckDB itself makes the copy: opening its file any other way would drop its lock.
        copy = f"backup_{uuid4().hex}"
        database.rows(f"ATTACH {literal(draft / FILE_NAME)} AS {copy} ({ATTACH_OPTIONS})")
        try:
            with database.snapshot():
                names = _run_files(database, files)
                database.rows(f"COPY FROM DATABASE {CATALOG} TO {copy}")
            # By the time of a restore these may have been submitted, so they must be searched for.
            database.rows(f"UPDATE {copy}.jobs SET state = 'unclear' WHERE state = 'planned'")
            database.rows(f"CHECKPOINT {copy}")
        finally:
            database.rows(f"DETACH DATABASE IF EXISTS {copy}")
        _copy_files(files, names, draft)


def _run_files(database: Database, files: Files) -> list[str]:
    """Return the paths, within the store, of the files that belong to the snapshot's runs."""
    last_run = database.value("SELECT last_run FROM store_state")
    raw = [name for run, name in files.by_run(*RAW_FOLDERS) if run <= last_run]
    rows = database.rows("SELECT DISTINCT pairs_file FROM results WHERE pairs_file IS NOT NULL")
    return raw + [f"{pair_files.FOLDER}/{row['pairs_file']}" for row in rows]


def _copy_files(files: Files, names: Iterable[str], draft: Path) -> None:
    for name in names:
        # What the store itself has lost is no reason to go without a backup.
        with suppress(FileNotFoundError):
            shutil.copyfile(files.folder / name, draft / name)


@contextmanager
def _new_folder(target: Path) -> Iterator[Path]:
    """Give a draft folder, which takes the target's name only once it is complete."""
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists already; name a new or empty folder.")
    draft = target.with_name(f".{target.name}.{uuid4().hex[:8]}.part")
    try:
        with explaining_copy(target):
            draft.mkdir(mode=0o700, parents=True)
            yield draft
            for path in (*draft.rglob("*"), draft):
                make_private(path)
                sync(path)
            draft.replace(target)
            sync(target.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
