"""Results on standard output; notes and progress on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...monitors.core.errors import InputError
from ..runtime.logs import printable

_QUIET_SECONDS = 5


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False), flush=True)


def print_line(text: str = "") -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        drawn.add_column(column, overflow="fold")
    for row in rows:
        drawn.add_row(*(Text("" if cell is None else printable(str(cell))) for cell in row))
    if drawn.row_count:
        # In a pipe, rows stay whole, so that grep finds them.
        console = Console(width=None if sys.stdout.isatty() else 1000)
        console.print(*([Text(title, "bold")] if title else []), drawn, "")


@contextmanager
def progress(doing: str) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; elsewhere, a line now and then once the work has taken long."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(doing)) as status:
            yield lambda text: status.update(Text(printable(text)))
        return
    shown, shown_at = "", time.monotonic()

    def show(text: str) -> None:
        nonlocal shown, shown_at
        if text != shown and time.monotonic() - shown_at > _QUIET_SECONDS:
            shown, shown_at = text, time.monotonic()
            note(text)

    yield show


def write_file(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); choose another place.") from None
    note(f"Wrote {path}.")


def figure(value: float | None, stderr: float | None = None) -> str:
    if value is None:
        return "–"
    return f"{value:z.4f}" if stderr is None else f"{value:z.4f} ± {max(stderr, 1e-4):.4f}"


def when(iso: str | None) -> str:
    return iso[:19].replace("T", " ") if iso else "–"
