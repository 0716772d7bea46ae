"""What a backend's configuration and calibration say, and what a design costs on it."""

from dataclasses import replace
from itertools import pairwise
from math import ceil
from typing import Any

from qiskit_ibm_runtime.models import BackendProperties

from ...core.times import parse_time
from ...tomography.design import Design
from ..protocol import DeviceError, DeviceInfo, JobRefused, Part
from .circuits import GATES
from .settings import IbmSettings

# IBM's rule of thumb: 2 s a job, and 350 µs a shot at a delay of 250 µs.
_JOB_SECONDS = 2
_SHOT_SECONDS = 100e-6
# IBM's limits for one job.
_MAX_EXECUTIONS = 10_000_000
_MAX_SECONDS = 3 * 3600
# Ours, which keep a result near 20 MB and a request near 2 MB.
_MAX_RESULT_BITS = 160_000_000
_MAX_PREPARED_STATES = 500_000


def describe_backend(
    settings: IbmSettings, configuration: Any, properties: BackendProperties | None
) -> DeviceInfo:
    name, width = settings.backend, configuration.n_qubits
    if missing := GATES - set(configuration.basis_gates):
        raise DeviceError(f"{name} lacks the gate {min(missing)}; choose another backend.")
    wanted = settings.qubits or range(width)
    if max(wanted) >= width:
        raise DeviceError(f"{name} has qubits 0 to {width - 1}; remove {max(wanted)} from qubits.")
    faulty = sorted(set(properties.faulty_qubits() if properties else ()) & set(wanted))
    qubits = tuple(qubit for qubit in wanted if qubit not in faulty)
    if not qubits:
        raise DeviceError(f"IBM marks every chosen qubit of {name} as faulty; choose others.")
    edges = {(min(edge), max(edge)) for edge in configuration.coupling_map or ()}
    return DeviceInfo(
        qubits,
        coupling_map=tuple(sorted(edge for edge in edges if set(edge) <= set(qubits))),
        calibrated_at=parse_time(str(properties.last_update_date)) if properties else None,
        readout_errors=_readout_errors(properties, qubits) if properties else {},
        rep_delay=_rep_delay(settings, configuration),
        settings={
            "backend": name,
            "backend_version": configuration.backend_version,
            "simulator": settings.simulator,
            "init_qubits": True,
            "twirling": False,
            "dynamical_decoupling": False,
        },
        warnings=(f"IBM marks qubits {faulty} as faulty; they are left out.",) if faulty else (),
    )


def _readout_errors(
    properties: BackendProperties, qubits: tuple[int, ...]
) -> dict[int, tuple[float, float]]:
    errors = {}
    for qubit, entries in enumerate(properties.qubits):
        values = {entry.name: entry.value for entry in entries}
        mean = values.get("readout_error")
        up, down = values.get("prob_meas1_prep0", mean), values.get("prob_meas0_prep1", mean)
        if qubit in qubits and up is not None and down is not None:
            errors[qubit] = (float(up), float(down))
    return errors


def _rep_delay(settings: IbmSettings, configuration: Any) -> float | None:
    # Rounded, since the SDK's conversion from microseconds leaves 0.00024999….
    if settings.rep_delay is None:
        default = getattr(configuration, "default_rep_delay", None)
        return None if default is None else round(default, 9)
    if not configuration.dynamic_reprate_enabled:
        raise DeviceError(f"{settings.backend} has a fixed delay between shots; remove rep_delay.")
    low, high = (round(limit, 9) for limit in configuration.rep_delay_range)
    if not low <= round(settings.rep_delay, 9) <= high:
        raise DeviceError(
            f"{settings.backend} needs a rep_delay from {low * 1e6:g}us to {high * 1e6:g}us."
        )
    return round(settings.rep_delay, 9)


def with_allowance(info: DeviceInfo, usage: dict[str, Any]) -> DeviceInfo:
    """Add what is left of the instance's own allowance, if it has one."""
    limit = usage.get("usage_limit_seconds") or usage.get("usage_allocation_seconds")
    if usage.get("usage_limit_reached"):
        left = 0.0
    elif limit:
        left = max(0.0, float(limit - (usage.get("usage_consumed_seconds") or 0)))
    else:
        return info
    warnings = () if left else ("The IBM instance has used up its allowance of QPU time.",)
    return replace(
        info,
        settings={**info.settings, "allowance_left_seconds": left},
        warnings=info.warnings + warnings,
    )


def split_design(design: Design, info: DeviceInfo, margin: float) -> list[Part]:
    """As few jobs as the limits allow, of even size. Each costs whole seconds, as its cap must."""
    width = len(design.qubits)
    shot_seconds = (info.rep_delay or 0) + _SHOT_SECONDS
    executions = min(
        _MAX_EXECUTIONS,
        _MAX_RESULT_BITS // width,
        int((_MAX_SECONDS / margin - _JOB_SECONDS) / shot_seconds),
    )
    if design.shots > executions:
        raise JobRefused(f"One IBM job holds at most {executions} shots here; lower shots.")
    jobs = ceil(design.circuits / min(executions // design.shots, _MAX_PREPARED_STATES // width))
    edges = [design.circuits * index // jobs for index in range(jobs + 1)]
    spans = [range(start, stop) for start, stop in pairwise(edges)]
    if info.rep_delay is None:
        return [Part(span, None) for span in spans]
    costs = [ceil(margin * (_JOB_SECONDS + len(s) * design.shots * shot_seconds)) for s in spans]
    left = info.settings.get("allowance_left_seconds")
    # IBM would take the job anyway, then stop it part-way or hold it for weeks.
    if isinstance(left, int | float) and sum(costs) > left:
        raise JobRefused(
            f"The run needs up to {sum(costs)} s, but the IBM instance has {left:g} s of its "
            "allowance left. Wait for it to renew, or raise the instance's limit."
        )
    return [Part(span, float(cost)) for span, cost in zip(spans, costs, strict=True)]
