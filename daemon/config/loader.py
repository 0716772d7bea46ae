"""The one loader behind `check`, start-up and reload. It reports every error at once."""

import json
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ...alerts.notifiers import Notifier
from ...monitors.core.qubits import Label
from ...monitors.devices.files import FilesProvider
from ...monitors.devices.protocol import Provider
from ...monitors.devices.registry import load_provider, provider_names
from .device import DeviceConfig, DeviceSettings
from .document import Document, KeyPath, read_document
from .error_messages import explain, suggestion
from .schema import Config, Sections

Model = TypeVar("Model", bound=BaseModel)
# One entry of `devices` or `notifiers` as written, before validation.
_Entry = dict[str, Any]

# Common keys that a provider gets too, if it has a field of that name.
_KEYS_SHARED_WITH_PROVIDERS = {"coupling_map", "lines"}


def load_config(path: Path) -> Config:
    """Read and validate a configuration file.

    Raises `InputError` with one line for each error, naming its key, its line and the remedy.
    """
    document = read_document(path)
    if not isinstance(document.values, dict):
        document.add_error((), "there is no `devices:` list; `ddotd init` writes an example")
        document.raise_errors()
    sections = _validate(document, (), document.values, Sections)
    devices = {
        key_path: device
        for key_path, entry in _entries(document, "devices")
        if (device := _load_device(document, key_path, entry))
    }
    if sections:
        _check_inboxes(document, devices, sections.store.path)
    notifiers = [
        notifier
        for key_path, entry in _entries(document, "notifiers")
        if (notifier := _load_notifier(document, key_path, entry))
    ]
    document.raise_errors()
    assert sections is not None
    return Config(
        path=path,
        store=sections.store,
        http=sections.http,
        log=sections.log,
        devices={device.name: device for device in devices.values()},
        notifiers={notifier.name: notifier for notifier in notifiers},
    )


def _entries(document: Document, section: str) -> list[tuple[KeyPath, _Entry]]:
    """The entries of a top-level list. Records an error for a repeated name."""
    listed = document.values.get(section)
    entries = []
    line_of_name = {}
    for index, entry in enumerate(listed if isinstance(listed, list) else []):
        key_path = (section, index)
        if not isinstance(entry, dict):
            problem = "write a block of `key: value` lines here, starting with name"
            document.add_error(key_path, problem)
            continue
        entries.append((key_path, entry))
        if isinstance(name := entry.get("name"), str):
            if name in line_of_name:
                problem = f"duplicate name {name}, also on line {line_of_name[name]}; rename one"
                document.add_error((*key_path, "name"), problem)
            line_of_name[name] = document.lines[*key_path, "name"]
    return entries


def _validate(
    document: Document,
    key_path: KeyPath,
    values: Any,
    model: type[Model],
    *,
    device: str | None = None,
) -> Model | None:
    """Return the validated block, or record its errors and return None.

    `device` is the device's name when the block is a provider's, which stands among the common
    device keys.
    """
    context = {"folder": document.folder, "store": document.store_folder, "device": device}
    models = [model] if device is None else [model, DeviceSettings]
    try:
        return model.model_validate(values, context=context)
    except ValidationError as failure:
        for error in failure.errors():
            location = (part for part in error["loc"] if part != "[key]")
            document.add_error((*key_path, *location), explain(error, models))
        return None


def _load_device(document: Document, key_path: KeyPath, entry: _Entry) -> DeviceConfig | None:
    common = {key: value for key, value in entry.items() if key in DeviceSettings.model_fields}
    settings = _validate(document, key_path, common, DeviceSettings)
    provider_class = _find_provider(document, (*key_path, "provider"), entry.get("provider"))
    if provider_class is None:
        return None
    shared = _KEYS_SHARED_WITH_PROVIDERS & provider_class.model_fields.keys()
    own = {key: value for key, value in entry.items() if key not in common or key in shared}
    name = settings.name if settings else ""
    provider = _validate(document, key_path, own, provider_class, device=name)
    if provider is None:
        return None
    if provider.cost_unit and "budget" not in entry:
        document.add_error(
            (*key_path, "budget"),
            f"this provider costs money, so set limits in {provider.cost_unit}: budget: "
            "{per_run: N, per_period: N, period: 28d}. With both at 0, `ddotd check` shows the "
            "price and nothing can be spent",
        )
    if settings is None:
        return None
    device = DeviceConfig.model_construct(
        **dict(settings), provider_settings=provider, fingerprint=_fingerprint(entry)
    )
    _check_budget_unit(document, key_path, device)
    _check_layout_qubits(document, key_path, device)
    _check_lines_are_disjoint(document, key_path, device)
    return device


def _fingerprint(entry: _Entry) -> str:
    settings = {key: value for key, value in entry.items() if key != "name"}
    return sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()


def _find_provider(document: Document, key_path: KeyPath, name: Any) -> type[Provider] | None:
    if not isinstance(name, str):
        return None
    try:
        return load_provider(name)
    except Exception as error:
        names = provider_names()
        if name in names:
            document.add_error(key_path, f"its package failed to load ({error}); reinstall it")
        else:
            document.add_error(key_path, f"unknown provider {name}; {suggestion(name, names)}")
        return None


def _check_budget_unit(document: Document, key_path: KeyPath, device: DeviceConfig) -> None:
    unit = device.provider_settings.cost_unit
    if unit and device.budget and device.budget.unit not in (None, unit):
        problem = f"this provider is paid in {unit}; use that"
        document.add_error((*key_path, "budget", "unit"), problem)


def _check_layout_qubits(document: Document, key_path: KeyPath, device: DeviceConfig) -> None:
    """Where the device lists its qubits, the coupling map and the lines may name only those."""
    # Only some providers have this key, and for some it can be a count instead of a list.
    qubits = getattr(device.provider_settings, "qubits", None)
    if not isinstance(qubits, tuple | list):
        return
    known = set(qubits)
    groups: dict[KeyPath, tuple[Label, ...]] = {
        **{("coupling_map", index): edge for index, edge in enumerate(device.coupling_map)},
        **{("lines", name): line for name, line in device.lines.items()},
    }
    for location, group in groups.items():
        for qubit in set(group) - known:
            hint = suggestion(str(qubit), map(str, qubits))
            problem = f"qubit {qubit} is not in this device's `qubits`; add it there, or {hint}"
            document.add_error((*key_path, *location), problem)


def _check_lines_are_disjoint(document: Document, key_path: KeyPath, device: DeviceConfig) -> None:
    line_of: dict[Label, str] = {}
    for name, line in device.lines.items():
        for qubit in line:
            if line_of.setdefault(qubit, name) != name:
                problem = f"qubit {qubit} is on line {line_of[qubit]} too; keep it on one line"
                document.add_error((*key_path, "lines", name), problem)


def _check_inboxes(document: Document, devices: dict[KeyPath, DeviceConfig], store: Path) -> None:
    taken = {document.folder.resolve()}
    for key_path, device in devices.items():
        provider = device.provider_settings
        if not isinstance(provider, FilesProvider) or provider.inbox is None:
            continue
        inbox = provider.inbox.resolve()
        if inbox in taken or inbox.is_relative_to(store.resolve()):
            problem = (
                "every file in an inbox is moved away, so give it a folder of its own: not "
                "this file's, another device's or one in the store"
            )
            document.add_error((*key_path, "inbox"), problem)
        taken.add(inbox)


def _load_notifier(document: Document, key_path: KeyPath, entry: _Entry) -> Notifier | None:
    devices = document.values.get("devices")
    wanted = entry.get("devices")
    if isinstance(devices, list) and isinstance(wanted, list):
        names = [str(device.get("name")) for device in devices if isinstance(device, dict)]
        for index, name in enumerate(wanted):
            if isinstance(name, str) and name not in names:
                problem = f"no device is called {name}; {suggestion(name, names)}"
                document.add_error((*key_path, "devices", index), problem)
    return _validate(document, key_path, entry, Notifier)
