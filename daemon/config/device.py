"""The keys of one device. docs/configuration.md describes each."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from datetime import UTC, timedelta, tzinfo
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
)

from ...monitors.core.layout import ChipLayout
from ...monitors.core.qubits import Label, parse_labels
from ...monitors.core.recording import Recording
from ...monitors.core.settings import Duration, Name, QubitLabel, Settings
from ...monitors.devices.files import FilesProvider
from ...monitors.devices.protocol import CostUnit, DeviceInfo, Provider
from ...monitors.drift.settings import ClusteringSettings, DriftSettings
from ...monitors.tomography.design import Layout, Protocol
from .hours import Hours, parse_window
from .schedule import Schedule, parse_schedule


def _parse_zone(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("no such time zone; write one such as Europe/Berlin") from None


def _parse_hours(windows: tuple[str, ...], zone: str) -> Hours | None:
    return Hours(tuple(map(parse_window, windows)), _parse_zone(zone)) if windows else None


def _checked_with(parse: Callable[[str], object]) -> AfterValidator:
    """A validator that keeps the text as written, provided that `parse` accepts it."""

    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _parse_edge(value: Any) -> tuple[Label, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("write each coupler as a pair of qubits, such as [[A1, A2], [A2, B2]]")
    if value[0] == value[1]:
        raise ValueError(f"qubit {value[0]} cannot be coupled to itself; name two different qubits")
    return tuple(value)


def _check_line(qubits: tuple[Label, ...]) -> tuple[Label, ...]:
    if not qubits:
        raise ValueError("list the qubits on this line, such as [A1, A2], or remove it")
    return parse_labels(qubits)


Amount = Annotated[float, Field(ge=0)]
Edge = Annotated[tuple[QubitLabel, QubitLabel], BeforeValidator(_parse_edge)]
Line = Annotated[tuple[QubitLabel, ...], AfterValidator(_check_line)]
Windows = Annotated[
    tuple[Annotated[str, _checked_with(parse_window)], ...], BeforeValidator(_as_list)
]


class Budget(Settings):
    """Spending limits, in the provider's unit."""

    unit: CostUnit | None = None
    per_run: Amount
    per_period: Amount
    period: Duration = timedelta(days=28)


class DeviceSettings(Settings):
    """The keys that every device has, whatever its provider."""

    name: Name
    provider: str
    coupling_map: tuple[Edge, ...] = ()
    lines: dict[Name, Line] = Field(default_factory=dict)
    schedule: Annotated[str, _checked_with(parse_schedule)] = "every 1h"
    timezone: Annotated[str, _checked_with(_parse_zone)] = "UTC"
    allowed_hours: Windows = ()
    run_on_calibration: bool = False
    min_calibration_interval: Duration = timedelta(hours=6)
    shots: Annotated[int, Field(ge=1, le=10_000_000)] = 128
    circuits: Annotated[int, Field(ge=1, le=100_000)] | None = None
    protocol: Protocol = "ddot"
    design: Layout = "balanced"
    witness_circuits: Annotated[int, Field(ge=0, le=100_000)] = 0
    budget: Budget | None = None
    deadline: Duration = timedelta(days=7)
    poll_every: Duration = timedelta(seconds=30)
    call_timeout: Duration = timedelta(minutes=10)
    stale_after: Duration | None = None
    failing_after: Annotated[int, Field(ge=1)] = 3
    drift: DriftSettings = DriftSettings()
    clustering: ClusteringSettings = ClusteringSettings()

    @field_validator("allowed_hours")
    @classmethod
    def _leave_room_for_the_schedule(
        cls, windows: tuple[str, ...], info: ValidationInfo
    ) -> tuple[str, ...]:
        # A key that failed its own validation is missing from `info.data`.
        if "schedule" in info.data and (zone := info.data.get("timezone")):
            parse_schedule(info.data["schedule"], _parse_zone(zone), _parse_hours(windows, zone))
        return windows


class DeviceConfig(DeviceSettings):
    """A device's validated settings, together with its provider's."""

    provider_settings: Provider
    """The provider with its own keys."""
    fingerprint: str = ""
    """A hash of the device's entry in the file, without its name. It changes with any setting."""

    @property
    def can_measure(self) -> bool:
        """False for a `files` device, which only receives recordings."""
        return not isinstance(self.provider_settings, FilesProvider)

    @property
    def hours(self) -> Hours | None:
        """When a run may start. None means at any time."""
        return _parse_hours(self.allowed_hours, self.timezone) if self.can_measure else None

    @property
    def parsed_schedule(self) -> Schedule | None:
        """None for a device that runs only when asked, or not at all."""
        if not self.can_measure:
            return None
        return parse_schedule(self.schedule, _parse_zone(self.timezone), self.hours)

    def chip_layout(self, info: DeviceInfo | None = None) -> ChipLayout:
        """The whole chip's wiring: each part as configured, or else as in `info`."""
        return ChipLayout(
            coupling_map=self.coupling_map or (info.coupling_map if info else ()),
            lines=self.lines or (info.lines if info else {}),
        )

    def with_layout(self, info: DeviceInfo) -> DeviceInfo:
        """Return `info` with the configured coupling map and lines among its qubits.

        It gains a warning if they name none of its qubits.
        """
        qubits = set(info.qubits)
        configured = [*self.coupling_map, *self.lines.values()]
        if configured and all(qubits.isdisjoint(group) for group in configured):
            warning = (
                "The configured coupling_map and lines name none of this run's qubits, so they "
                "were not used; check their labels."
            )
            return replace(info, warnings=(*info.warnings, warning))
        edges = tuple(edge for edge in self.coupling_map if qubits.issuperset(edge))
        return replace(
            info,
            coupling_map=edges or info.coupling_map,
            lines=_lines_among(self.lines, qubits) or info.lines,
        )

    def with_lines(self, recording: Recording, info: DeviceInfo | None = None) -> Recording:
        """Return `recording` with its feed lines: as configured, else its own, else `info`'s."""
        qubits = set(recording.qubits)
        lines = (
            _lines_among(self.lines, qubits)
            or recording.lines
            or _lines_among(info.lines if info else {}, qubits)
        )
        return replace(recording, lines=lines)


def _lines_among(
    lines: Mapping[str, tuple[Label, ...]], qubits: Collection[Label]
) -> dict[str, tuple[Label, ...]]:
    """The lines reduced to these qubits, without those that become empty."""
    reduced = {name: tuple(q for q in line if q in qubits) for name, line in lines.items()}
    return {name: line for name, line in reduced.items() if line}
