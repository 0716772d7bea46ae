"""Describes a backend from its configuration and properties."""

from typing import Any

from ..protocol import DeviceError, DeviceInfo
from .calibration import read_calibration
from .circuits import GATES
from .settings import IbmSettings

# The SDK's conversion from microseconds leaves 0.00024999…, so delays are rounded to nanoseconds.
_DELAY_DECIMALS = 9


def describe_backend(settings: IbmSettings, configuration: Any, properties: Any) -> DeviceInfo:
    """The chosen qubits of a backend, less the faulty ones.

    `configuration` is the SDK's object, and `properties` IBM's JSON document or None. Raises
    `DeviceError` if the backend cannot do what the settings ask.
    """
    name = settings.backend
    width = configuration.n_qubits
    if missing := GATES - set(configuration.basis_gates):
        raise DeviceError(f"{name} lacks the gate {min(missing)}; choose another backend.")
    wanted = [int(qubit) for qubit in settings.qubits or range(width)]
    if max(wanted) >= width:
        raise DeviceError(f"{name} has qubits 0 to {width - 1}; remove {max(wanted)} from qubits.")

    calibration = read_calibration(properties, set(wanted))
    qubits = tuple(qubit for qubit in wanted if qubit not in calibration.faulty)
    if not qubits:
        raise DeviceError(f"IBM marks every chosen qubit of {name} as faulty; choose others.")
    warnings = []
    if calibration.faulty:
        warnings.append(f"IBM marks qubits {calibration.faulty} as faulty; they are left out.")
    if not calibration.readout_errors:
        warnings.append(f"IBM gives no readout figures for {name} now.")

    edges = {(min(edge), max(edge)) for edge in configuration.coupling_map or ()}
    return DeviceInfo(
        qubits,
        coupling_map=tuple(sorted(edge for edge in edges if set(edge) <= set(qubits))),
        calibrated_at=calibration.calibrated_at,
        readout_errors=calibration.readout_errors,
        rep_delay=_rep_delay(settings, configuration),
        settings={
            "backend": name,
            "backend_version": configuration.backend_version,
            "simulator": settings.simulator,
            "init_qubits": True,
            "twirling": False,
            "dynamical_decoupling": False,
        },
        warnings=tuple(warnings),
    )


def _rep_delay(settings: IbmSettings, configuration: Any) -> float | None:
    if settings.rep_delay is None:
        default = getattr(configuration, "default_rep_delay", None)
        return None if default is None else round(default, _DELAY_DECIMALS)
    if not configuration.dynamic_reprate_enabled:
        raise DeviceError(f"{settings.backend} has a fixed delay between shots; remove rep_delay.")
    delay = round(settings.rep_delay, _DELAY_DECIMALS)
    low, high = (round(limit, _DELAY_DECIMALS) for limit in configuration.rep_delay_range)
    if not low <= delay <= high:
        raise DeviceError(
            f"{settings.backend} needs a rep_delay from {low * 1e6:g}us to {high * 1e6:g}us."
        )
    return delay
