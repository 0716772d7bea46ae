"""The `ddotd` program. Commands import what they need when called, so that help is instant."""

import io
import sys

import typer

from ..runtime.tuning import tune_process
from . import analyze, control, importing, mitigate, notifiers, qubits, query, repair, setup, store

app = typer.Typer(
    help="Watches the readout of quantum processors for cross-talk, and alerts when it changes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

# In the order that `ddotd --help` lists them.
_GROUPS = (setup, control, analyze, importing, query, repair, qubits, mitigate, store, notifiers)

for group in _GROUPS:
    for command in group.COMMANDS:
        app.command(command.__name__.strip("_").replace("_", "-"))(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ddotd {version('ddotd')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Not every terminal's encoding has → and ±.
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="ddotd")
    except Exception as error:
        from ...monitors.core.errors import InputError
        from ..runtime.logs import describe_error, printable

        if "--debug" in sys.argv:
            import traceback

            from ...monitors.core.secrets import redact

            print(redact(traceback.format_exc()), file=sys.stderr)
        print(printable(describe_error(error)), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
