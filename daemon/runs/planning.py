"""Turns a device's settings and description into the circuits of one run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from zlib import crc32

import numpy as np
from pydantic import JsonValue

from ...monitors.core.errors import DdotdError, InputError
from ...monitors.core.qubits import Label
from ...monitors.devices.protocol import DeviceError, DeviceInfo
from ...monitors.drift.confirmation import confirmation_design
from ...monitors.drift.findings import Subject
from ...monitors.formats.limits import MAX_ARRAY_BYTES
from ...monitors.model.max2sat import ground_states
from ...monitors.tomography.design import Design, make_design
from ...store.store import Store
from ...store.tables.runs import Plan, Run
from ..config.device import DeviceConfig

_KEPT_SETTINGS = {"provider", "protocol", "design", "witness_circuits", "clustering", "drift"}


class NothingToConfirm(DdotdError):
    """A confirmation run has become needless since it was asked for."""


def plan_run(store: Store, config: DeviceConfig, run: Run, info: DeviceInfo) -> Plan:
    """Return the circuits and settings of a normal run, a confirmation or a benchmark.

    Raises what `design_run` raises, or `NothingToConfirm`.
    """
    device = store.devices.get(run.device)
    design = design_run(config, info, run.number, device.missing_states)
    if run.trigger == "confirmation":
        subjects = (baseline.subject for baseline in store.devices.baselines(run.device))
        links = [subject for subject in subjects if subject.is_pair]
        design = confirmation_of(design, info, device.suspects, links)
        if design is None:
            raise NothingToConfirm("Nothing was left to confirm.")
    if run.instances:
        # A benchmark is fitted on the usual circuits, and scored on these after them.
        states = ground_states(design.qubits, run.instances, seed=run.id)
        design = replace(design, prepared=np.concatenate([design.prepared, states]))
    return Plan(design, info, kept_settings(config))


def design_run(
    config: DeviceConfig, info: DeviceInfo, number: int, cover: Sequence[Mapping[Label, int]] = ()
) -> Design:
    """Draw the design of the device's normal run `number`, which includes the states `cover`.

    Raises `DeviceError` if the device is retired or has no working qubit, and `InputError` if
    the run would be too large to store.
    """
    if info.availability == "retired":
        raise DeviceError(" ".join(["The device is retired.", *info.warnings]))
    if not info.qubits:
        raise DeviceError(" ".join(["The provider lists no working qubit.", *info.warnings]))
    design = make_design(
        info.qubits,
        shots=config.shots,
        circuits=config.circuits,
        protocol=config.protocol,
        layout=config.design,
        witness_circuits=config.witness_circuits,
        cover=cover,
        # Different for every run, yet the same when a store is built again.
        seed=(crc32(config.name.encode()) << 20) + number,
    )
    if packed_size(design) > MAX_ARRAY_BYTES:
        raise InputError(
            f"One run would record {packed_size(design) >> 20} MB, over the limit of "
            f"{MAX_ARRAY_BYTES >> 20} MB; lower shots or circuits."
        )
    return replace(design, number=number)


def confirmation_of(
    normal: Design, info: DeviceInfo, suspects: Sequence[Subject], links: Sequence[Subject]
) -> Design | None:
    """Return a short design that checks `suspects`, or None if there are none or none fits."""
    min_shots = info.settings.get("min_shots")
    return confirmation_design(
        suspects, links, normal, min_shots=min_shots if isinstance(min_shots, int) else 1
    )


def packed_size(design: Design) -> int:
    """Return the bytes that the design's shots take, at eight qubits to a byte."""
    return design.circuits * design.shots * ((len(design.qubits) + 7) // 8)


def kept_settings(config: DeviceConfig) -> dict[str, JsonValue]:
    """Return the settings to store with each run: not the provider's own, as some are secret."""
    return config.model_dump(mode="json", include=_KEPT_SETTINGS)
