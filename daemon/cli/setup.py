"""Commands that set the daemon up and run it."""

import gc
import os
import signal
import sys
from collections.abc import Container
from pathlib import Path
from queue import SimpleQueue
from typing import Annotated, Literal

import typer

from ...monitors.core.errors import DdotdError, InputError
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug
from .output import print_json, print_line

Rig = Annotated[
    Literal["qiskit", "qibolab", "plain"] | None,
    typer.Option(help="Write rig.py, a program that measures your own chip, and its device."),
]


def init(
    rig: Rig = None,
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    debug: Debug = False,
) -> None:
    """Write a starter configuration. Nothing is overwritten."""
    from importlib.resources import files

    if rig:
        _init_rig(rig, config, as_json)
        return
    starter = files("ddotd.daemon.config").joinpath("starter.yaml").read_text(encoding="utf-8")
    _write_new_file(config, starter, "edit it, or name another with -c")
    if as_json:
        print_json({"path": str(config)})
    else:
        print_line(f"Wrote {config}. Start the daemon with `ddotd run{_config_option(config)}`.")


def check(
    config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Validate the configuration, and show what each device will run and cost."""
    from ..config.loader import load_config
    from .forecasts import run_check

    loaded = load_config(config)
    warnings = _unconfigured_job_warnings(config, loaded.store.path, loaded.devices)
    run_check(loaded, as_json, warnings)


def run(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False) -> None:
    """Run the daemon. SIGHUP reloads the configuration."""
    # Handle signals before the slow imports, so that an early SIGHUP does not kill the process.
    signals: SimpleQueue[int] = SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.put(received))

    # Imports make many objects that live for good. Searching them for garbage only takes time.
    gc.disable()
    from ..main import serve

    gc.freeze()
    gc.enable()
    serve(config, signals, as_json=as_json, debug=debug)
    # A provider's call may still hang in some thread, which would hold up an ordinary exit.
    try:
        sys.stderr.flush()
    finally:
        os._exit(0)


def _init_rig(kind: str, config: Path, as_json: bool) -> None:
    """Write `rig.py` beside the configuration. If that exists, only show the entry to add."""
    from ..config import rigs

    program = config.parent / rigs.PROGRAM_NAME
    entry = rigs.device_entry(kind)
    is_new = not os.path.lexists(config)
    _write_new_file(program, rigs.rig_program(kind), "move it aside, or use another folder")
    if is_new:
        _write_new_file(config, rigs.rig_configuration(kind), "name another with -c")
    if as_json:
        print_json({"path": str(config), "written": is_new, "rig": str(program), "entry": entry})
        return
    if is_new:
        print_line(f"Wrote {program} and {config}.")
    else:
        print_line(f"Wrote {program}. {config} is unchanged; add this under its `devices:`\n")
        print_line(entry)
    print_line(
        "The device is simulated until you connect it, as the comments explain. "
        f"Try it with `ddotd once fridge{_config_option(config)}`."
    )


def _write_new_file(path: Path, text: str, remedy_if_present: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; {remedy_if_present}.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror}); name another with -c.") from None


def _config_option(config: Path) -> str:
    return "" if config == DEFAULT_CONFIG else f" -c {config}"


def _unconfigured_job_warnings(config: Path, store: Path, devices: Container[str]) -> list[str]:
    """Asks only a store that needs no change, so that `check` never creates or upgrades one."""
    from ...store.lock import TOKEN_FILE
    from ...store.store import needs_upgrade
    from .client import connect

    try:
        if needs_upgrade(store):
            return [
                f"The store {store} is from an older ddotd, and the next command that opens it "
                "upgrades it for good. Back it up first, with the older version."
            ]
        if not (store / TOKEN_FILE).exists():
            return []
        with connect(config) as client:
            return client.unconfigured_job_warnings(devices)
    except (DdotdError, OSError) as error:
        return [f"The store could not be asked for open jobs. {error}"]


COMMANDS = (init, check, run)
