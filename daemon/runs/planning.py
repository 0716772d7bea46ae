"""Turns a device's settings and description into the circuits of one run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from zlib import crc32

import numpy as np

from ...monitors.core.errors import InputError
from ...monitors.devices.protocol import DeviceError, DeviceInfo
from ...monitors.formats.limits import MAX_ARRAY_BYTES
from ...monitors.model.max2sat import ground_states
from ...monitors.tomography.design import Design, make_design
from ..config.schema import DeviceConfig

_KEPT_SETTINGS = {"provider", "protocol", "design", "witness_circuits", "clustering", "drift"}


def design_run(
    config: DeviceConfig, info: DeviceInfo, number: int, cover: Sequence[Mapping[int, int]] = ()
) -> Design:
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
        # Fresh for every run, yet the same when a store is built again.
        seed=(crc32(config.name.encode()) << 20) + number,
    )
    if packed_size(design) > MAX_ARRAY_BYTES:
        raise InputError(
            f"One run would record {packed_size(design) >> 20} MB, over the limit of "
            f"{MAX_ARRAY_BYTES >> 20} MB; lower shots or circuits."
        )
    return replace(design, number=number)


def with_ground_states(design: Design, instances: int, seed: int) -> Design:
    """A benchmark fits on the usual circuits, and is scored on these after them."""
    states = ground_states(design.qubits, instances, seed)
    return replace(design, prepared=np.concatenate([design.prepared, states]))


def packed_size(design: Design) -> int:
    return design.circuits * design.shots * ((len(design.qubits) + 7) // 8)


def kept_settings(config: DeviceConfig) -> dict[str, Any]:
    """What is stored with each run. The provider's own keys are left out: some are secret."""
    return config.model_dump(mode="json", include=_KEPT_SETTINGS)
