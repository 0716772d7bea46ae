"""Finds a provider by the name that the configuration gives."""

from importlib import import_module
from importlib.metadata import entry_points

from .protocol import Provider
from .threads import start_call

ENTRY_POINT_GROUP = "ddotd.providers"

# Each name is also that of the module, in this folder, that has the class.
_BUILT_IN = {
    "simulated": "SimulatedProvider",
    "replay": "ReplayProvider",
    "files": "FilesProvider",
    "command": "CommandProvider",
    "ibm": "IbmProvider",
    "braket": "BraketProvider",
}


def provider_names() -> list[str]:
    """The built-in providers, and then those that other installed packages offer."""
    installed = entry_points(group=ENTRY_POINT_GROUP).names - set(_BUILT_IN)
    return [*_BUILT_IN, *sorted(installed)]


def load_provider(name: str) -> type[Provider]:
    """Import the provider of this name, and return its class.

    Raises `KeyError` for a name that is neither built in nor installed, `TypeError` for an entry
    point that is no `Provider`, and whatever importing another package raises.
    """
    if name in _BUILT_IN:
        return getattr(import_module(f".{name}", __package__), _BUILT_IN[name])
    entry_point = entry_points(group=ENTRY_POINT_GROUP)[name]
    # On a thread that lasts, in case the package imports Qiskit: see `start_call`.
    provider = start_call(entry_point.load, f"load {name}").result()
    if not (isinstance(provider, type) and issubclass(provider, Provider)):
        raise TypeError("its entry point must name a subclass of ddotd.monitors.Provider")
    return provider
