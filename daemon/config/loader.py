"""The one loader behind `check`, start-up and reload. It reports every mistake at once."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ...alerts.notifiers import Notifier
from ...monitors.devices.files import FilesProvider
from ...monitors.devices.protocol import Provider
from ...monitors.devices.registry import load_provider, provider_names
from .document import Document, Place, read_document
from .error_messages import explain, suggestion
from .schema import Config, DeviceConfig, DeviceSettings, Sections

Model = TypeVar("Model", bound=BaseModel)


def load_config(path: Path) -> Config:
    document = read_document(path)
    if not isinstance(document.values, dict):
        document.note((), "there is no `devices:` list; `ddotd init` writes an example")
        document.raise_mistakes()
    sections = _validate(document, (), document.values, Sections)
    devices = {
        place: _device(document, place, values) for place, values in _entries(document, "devices")
    }
    if sections:
        _check_inboxes(document, devices, sections.store.path)
    notifiers = [
        _notifier(document, place, values) for place, values in _entries(document, "notifiers")
    ]
    document.raise_mistakes()
    assert sections is not None
    return Config(
        path,
        sections.store,
        sections.http,
        sections.log,
        {device.name: device for device in devices.values() if device},
        {notifier.name: notifier for notifier in notifiers if notifier},
    )


def _entries(document: Document, section: str) -> list[tuple[Place, dict[str, Any]]]:
    listed, entries, lines = document.values.get(section), [], {}
    for index, values in enumerate(listed if isinstance(listed, list) else []):
        place = (section, index)
        if not isinstance(values, dict):
            document.note(place, "write a block of `key: value` lines here, starting with name")
            continue
        entries.append((place, values))
        if isinstance(name := values.get("name"), str):
            if name in lines:
                problem = f"duplicate name {name}, also on line {lines[name]}; rename one"
                document.note((*place, "name"), problem)
            lines[name] = document.lines[*place, "name"]
    return entries


def _validate(
    document: Document, place: Place, values: Any, model: type[Model], *beside: type[BaseModel]
) -> Model | None:
    try:
        return model.model_validate(values, context={"folder": document.folder})
    except ValidationError as failure:
        for error in failure.errors():
            document.note((*place, *error["loc"]), explain(error, [model, *beside]))
        return None


def _device(document: Document, place: Place, values: dict[str, Any]) -> DeviceConfig | None:
    own = {key: value for key, value in values.items() if key not in DeviceSettings.model_fields}
    common = {key: value for key, value in values.items() if key not in own}
    settings = _validate(document, place, common, DeviceSettings)
    provider = _provider(document, (*place, "provider"), values.get("provider"))
    source = provider and _validate(document, place, own, provider, DeviceSettings)
    if source is None:
        return None
    unit = source.cost_unit
    if unit and "budget" not in values:
        document.note(
            (*place, "budget"),
            f"this provider costs money, so set limits in {unit}: budget: {{per_run: N, "
            "per_period: N, period: 28d}. With both at 0, `ddotd check` shows the price and "
            "nothing can be spent",
        )
    if settings is None:
        return None
    if unit and settings.budget and settings.budget.unit not in (None, unit):
        document.note((*place, "budget", "unit"), f"this provider is paid in {unit}; use that")
    return DeviceConfig.model_construct(**dict(settings), provider_settings=source)


def _check_inboxes(
    document: Document, devices: dict[Place, DeviceConfig | None], store: Path
) -> None:
    taken = {document.folder.resolve()}
    for place, device in devices.items():
        if (
            device
            and isinstance(device.provider_settings, FilesProvider)
            and device.provider_settings.inbox
        ):
            inbox = device.provider_settings.inbox.resolve()
            if inbox in taken or inbox.is_relative_to(store.resolve()):
                problem = (
                    "every file in an inbox is moved away, so give it a folder of its own: not "
                    "this file's, another device's or one in the store"
                )
                document.note((*place, "inbox"), problem)
            taken.add(inbox)


def _provider(document: Document, place: Place, name: Any) -> type[Provider] | None:
    if not isinstance(name, str):
        return None
    try:
        return load_provider(name)
    except Exception as error:
        names = provider_names()
        problem = (
            f"its package failed to load ({error}); reinstall it"
            if name in names
            else f"unknown provider {name}; {suggestion(name, names)}"
        )
        document.note(place, problem)
        return None


def _notifier(document: Document, place: Place, values: dict[str, Any]) -> Notifier | None:
    devices, routed = document.values.get("devices"), values.get("devices")
    if isinstance(devices, list) and isinstance(routed, list):
        names = [str(device.get("name")) for device in devices if isinstance(device, dict)]
        for index, name in enumerate(routed):
            if isinstance(name, str) and name not in names:
                problem = f"no device is called {name}; {suggestion(name, names)}"
                document.note((*place, "devices", index), problem)
    return _validate(document, place, values, Notifier)
