"""Reads Qiskit's and Braket's results and circuits.

They are recognised by their attributes, so that no SDK is ever imported here.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np

from ..core.errors import InputError
from ..core.recording import Bytes, Floats

_NOT_TRANSPILED = (
    "The circuit has no layout, so its qubits were assumed to be the device's own. Pass the "
    "transpiled circuit that was run."
)
_MAY_BE_REWIRED = (
    "Braket was allowed to rewire this circuit, so its qubit numbers may not be the device's. "
    "Run it with disable_qubit_rewiring=True, or name the physical qubits with qubits=."
)


@dataclass(frozen=True)
class Layout:
    """Which qubit each bit of an outcome was measured from."""

    qubit_of_bit: Mapping[int, Any]
    """In the order of the bits. A bit that holds no final measurement is left out."""
    width: int
    """The bits in an outcome."""
    from_qiskit: bool = False
    circuit_width: int | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, qubits: Iterable[Any], warnings: tuple[str, ...] = ()) -> Self:
        """Return the layout in which bit k was measured from the k-th of `qubits`."""
        qubit_of_bit = dict(enumerate(qubits))
        return cls(qubit_of_bit, len(qubit_of_bit), warnings=warnings)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Measured bits, with whatever their container says about them."""

    bits: Bytes
    """Rows × bits, the first classical bit first."""
    weights: Floats
    bit_order: Literal["left", "qiskit"]
    """How their SDK spells outcomes as strings."""
    registers: tuple[str, ...] = ()
    """The names of the Qiskit registers that the bits come from, in order."""
    layout: Layout | None = None


def is_qiskit_counts(data: Any) -> bool:
    """Whether this is the dictionary that Qiskit's `Result.get_counts` returns."""
    return hasattr(data, "hex_outcomes")


def is_circuit(layout: Any) -> bool:
    """Whether this is a Qiskit `QuantumCircuit`."""
    return hasattr(layout, "find_bit") and hasattr(layout, "cregs")


def read_result(result: Any) -> Outcomes | None:
    """Return the shots in an SDK's result for one circuit, or None for any other object.

    Raises `InputError` if the result holds several circuits, or no shots.
    """
    if hasattr(result, "num_bits") and hasattr(result, "array"):
        return _from_bit_arrays([result], registers=())
    if hasattr(result, "measured_qubits"):
        return _from_braket(result)
    if hasattr(result, "get_counts") and hasattr(result, "results"):
        _only_circuit(result.results, "result.get_counts(0)")
        return _from_qiskit_counts(result.get_counts(0))
    package = type(result).__module__.partition(".")[0]
    if isinstance(result, Mapping) or not package.startswith(("qiskit", "braket")):
        return None
    if hasattr(result, "items"):
        registers = {name: each for name, each in result.items() if hasattr(each, "num_bits")}
        return _from_bit_arrays(list(registers.values()), registers=tuple(registers))
    if hasattr(result, "data"):
        return read_result(result.data)
    if hasattr(result, "__getitem__") and hasattr(result, "__len__"):
        return read_result(_only_circuit(result, "result[0]"))
    return None


def _only_circuit(results: Any, example: str) -> Any:
    if len(results) != 1:
        raise InputError(f"The result holds {len(results)} circuits; pass one, as in {example}.")
    return results[0]


def _from_bit_arrays(arrays: list[Any], registers: tuple[str, ...]) -> Outcomes:
    if not arrays:
        raise InputError("The result holds no measured bits; pass a sampler's result.")
    columns = []
    for array in arrays:
        if array.size != 1:
            raise InputError(
                f"The result holds {array.size} sets of parameters; pass one, as in "
                "result[0].data.meas[0]."
            )
        # Qiskit packs a shot as one big-endian number, whose lowest bit is classical bit 0.
        packed = array.array.reshape(array.num_shots, -1)
        columns.append(np.unpackbits(packed, axis=1)[:, ::-1][:, : array.num_bits])
    bits = np.concatenate(columns, axis=1)
    return Outcomes(bits, np.ones(len(bits)), "qiskit", registers)


def _from_qiskit_counts(counts: Mapping[str, int]) -> Outcomes:
    rows = [[bit == "1" for bit in reversed(outcome.replace(" ", ""))] for outcome in counts]
    return Outcomes(np.array(rows, np.uint8), np.array(list(counts.values()), float), "qiskit")


def _from_braket(result: Any) -> Outcomes:
    if result.measurements is None or result.measured_qubits is None:
        raise InputError("The Braket result holds no shots; run the task with shots above 0.")
    bits = np.asarray(result.measurements, np.uint8)
    warnings = (_MAY_BE_REWIRED,) if _may_be_rewired(result) else ()
    layout = Layout.of(map(int, result.measured_qubits), warnings)
    return Outcomes(bits, np.ones(len(bits)), "left", layout=layout)


def _may_be_rewired(result: Any) -> bool:
    try:
        parameters = result.task_metadata.deviceParameters.paradigmParameters
        is_verbatim = "verbatim" in result.additional_metadata.action.source
        return not (parameters.disableQubitRewiring or is_verbatim)
    except AttributeError:
        # Local simulators and program sets do not record the setting.
        return False


def mapping_layout(mapping: Mapping[Any, Any], outcomes: Outcomes | None) -> Layout:
    """Read mthree's `final_measurement_mapping`, from classical bit to physical qubit."""
    if not mapping or not all(isinstance(bit, Integral) and int(bit) >= 0 for bit in mapping):
        raise InputError("A mapping must lead from classical bits to qubits, as in {0: 3, 1: 5}.")
    width = max(max(mapping) + 1, outcomes.bits.shape[1] if outcomes else 0)
    return Layout(dict(sorted(mapping.items())), width, from_qiskit=True)


def circuit_layout(circuit: Any, outcomes: Outcomes | None) -> Layout:
    """Return the physical qubit behind each bit of `outcomes`, from the circuit that was run.

    Only a qubit's last measurement counts. Raises `InputError` if the outcomes cannot have come
    from this circuit.
    """
    qubit_of_clbit: dict[Any, int] = {}
    for instruction in circuit.data:
        if instruction.name == "measure":
            qubit = circuit.find_bit(instruction.qubits[0]).index
            qubit_of_clbit = {bit: q for bit, q in qubit_of_clbit.items() if q != qubit}
            qubit_of_clbit[instruction.clbits[0]] = qubit
    clbits = _clbits_of(circuit, outcomes)
    qubit_of_bit = {k: qubit_of_clbit[bit] for k, bit in enumerate(clbits) if bit in qubit_of_clbit}
    if not qubit_of_bit:
        raise InputError("The circuit measures none of these bits; pass the circuit that was run.")
    return Layout(
        qubit_of_bit=qubit_of_bit,
        width=len(clbits),
        from_qiskit=True,
        circuit_width=circuit.num_qubits,
        warnings=(_NOT_TRANSPILED,) if circuit.layout is None else (),
    )


def _clbits_of(circuit: Any, outcomes: Outcomes | None) -> list[Any]:
    """The circuit's classical bits, in the order of the outcomes' columns."""
    if outcomes is None:
        return list(circuit.clbits)
    registers = {register.name: register for register in circuit.cregs}
    if outcomes.registers and registers.keys() >= set(outcomes.registers):
        return [bit for name in outcomes.registers for bit in registers[name]]
    width = outcomes.bits.shape[1]
    if width == circuit.num_clbits:
        return list(circuit.clbits)
    fitting = [register for register in circuit.cregs if register.size == width]
    if len(fitting) != 1:
        raise InputError(
            f"The result has {width} bits, which fit {len(fitting)} of the circuit's registers. "
            "Pass the circuit that was run, and its whole result, as in result[0]."
        )
    return list(fitting[0])
