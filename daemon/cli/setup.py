"""Commands that set the daemon up and run it."""

import os
import signal
import sys
from queue import SimpleQueue

from ...monitors.core.errors import InputError
from .options import DEFAULT_CONFIG, AsJson, ConfigFile, Debug


def init(
    config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Write a starter configuration."""
    from importlib.resources import files

    from .output import print_json, print_line

    text = files("ddotd.daemon.config").joinpath("starter.yaml").read_text(encoding="utf-8")
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        with config.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{config} exists already; edit it, or name another with -c.") from None
    except OSError as error:
        raise InputError(
            f"Cannot write {config} ({error.strerror}); name another with -c."
        ) from None
    if as_json:
        print_json({"path": str(config)})
    else:
        option = "" if config == DEFAULT_CONFIG else f" -c {config}"
        print_line(f"Wrote {config}. Start the daemon with `ddotd run{option}`.")


def check(
    config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False
) -> None:
    """Validate the configuration, and show what each device will run and cost."""
    from concurrent.futures import ThreadPoolExecutor

    from ...monitors.core.times import utc_now
    from ..config.loader import load_config
    from ..runs.forecast import forecast
    from .forecasts import show_forecast
    from .output import print_json, print_line, progress

    devices, now = load_config(config).devices.values(), utc_now()
    with progress("Asking the providers"), ThreadPoolExecutor(8) as pool:
        forecasts = list(pool.map(lambda device: forecast(device, now), devices))
    if as_json:
        print_json({"devices": forecasts})
        return
    for entry in forecasts:
        show_forecast(entry)
    print_line(f"{config} is valid.")


def run(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False, debug: Debug = False) -> None:
    """Run the daemon. SIGHUP reloads the configuration."""
    # Before the slow imports, so that an early signal is not fatal.
    signals: SimpleQueue[int] = SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.put(received))

    from ..main import serve

    serve(config, signals, as_json=as_json, debug=debug)
    # A provider's call may still hang in some thread, which would hold up an ordinary exit.
    try:
        sys.stderr.flush()
    finally:
        os._exit(0)


COMMANDS = (init, check, run)
