"""Printing: results go to standard output, and notes and progress to standard error.

Control characters are removed from all text but JSON, since much of it comes from files and
providers. `rich` is imported only when needed, so that `ddotd --help` stays instant.
"""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from ...monitors.core.errors import InputError
from ..runtime.logs import printable

# Without a terminal, progress is reported at most this often.
_PROGRESS_INTERVAL_SECONDS = 5
# So wide that no row is wrapped in a pipe, where grep should find each one whole.
_PIPE_WIDTH = 1000


def print_json(document: object) -> None:
    """Print a JSON document on one line."""
    print(json.dumps(document, allow_nan=False), flush=True)


def print_line(text: str = "") -> None:
    """Print a line of the result."""
    print(printable(text), flush=True)


def note(text: str) -> None:
    """Print a line that is no part of the result, on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Print each sentence as a warning, on standard error."""
    for text in warnings:
        note(f"Warning: {text}")


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table under a title, which may be empty. Without rows, print nothing."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        grid.add_column(column, overflow="fold")
    for row in rows:
        # As Text, a cell's square brackets are not taken for rich's markup.
        grid.add_row(*(Text("" if cell is None else printable(str(cell))) for cell in row))
    if not grid.row_count:
        return
    console = Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH)
    if title:
        console.print(Text(title, "bold"))
    console.print(grid, "")


@contextmanager
def progress(activity: str) -> Iterator[Callable[[str], None]]:
    """Show that `activity` is under way, and yield a function that updates the text.

    A terminal gets a spinner. Elsewhere a line is printed now and then, if the work takes long.
    """
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(activity)) as status:
            yield lambda text: status.update(Text(printable(text)))
        return

    last_text = ""
    last_printed_at = time.monotonic()

    def show(text: str) -> None:
        nonlocal last_text, last_printed_at
        if text != last_text and time.monotonic() - last_printed_at > _PROGRESS_INTERVAL_SECONDS:
            last_text = text
            last_printed_at = time.monotonic()
            note(text)

    yield show


def write_file(path: Path, text: str) -> None:
    """Write UTF-8 text and say so. Raises `InputError` if the path cannot be written."""
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); choose another place.") from None
    note(f"Wrote {path}.")


def when(time: datetime | str | None) -> str:
    """A time in UTC, or its ISO 8601 text, as `2026-03-01 14:00:00`; a dash if it is missing."""
    return str(time)[:19].replace("T", " ") if time else "–"


def yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"
