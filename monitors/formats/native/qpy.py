"""Reads the gates and measurements of circuits in QPY, Qiskit's binary format.

`qiskit.qpy.load` calls whichever classes a file names, and believes the sizes that it claims.
This reader only walks through the bytes. Their layout is in the documentation of `qiskit.qpy`.
"""

import io
import struct

import numpy as np

from ...core.errors import InputError
from ..archive import read_array
from ..limits import MAX_CIRCUITS, MAX_QUBITS, MAX_TEXT_ENTRIES, check_limit
from .preparation import Operation
from .qasm import Program

VERSIONS = range(10, 19)

_CONDITION_BITS = 0b11
_EXPRESSION_CONDITION = 2
_HAS_ANNOTATIONS = 0b1000_0000
_NOT_IN_CIRCUIT = (-1, 2**32 - 1)


class _Stream:
    """Big-endian fields of a QPY file. Reading past its end raises `struct.error`."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0
        self.version = 0

    def unpack(self, layout: str) -> tuple:
        values = struct.unpack_from(f"!{layout}", self._data, self.position)
        self.position += struct.calcsize(f"!{layout}")
        return values

    def take(self, size: int) -> bytes:
        return self.unpack(f"{size}s")[0]

    def skip(self, size: int) -> None:
        self.unpack(f"{size}x")


def read_qpy(data: bytes) -> list[Program]:
    """The circuits of a QPY file, with their qubits by index, which after transpiling is physical.

    Raises `InputError` for an unknown version, and one of `job.MALFORMED` for damage.
    """
    stream = _Stream(data)
    preface, stream.version = stream.unpack("6sB")
    if preface != b"QISKIT":
        raise ValueError("not QPY")
    # Qiskit's version, the number of circuits, the encoding of expressions and the payload's type.
    (circuits,) = stream.unpack("3xQ2x")
    # Before version 16 there is no table of where each circuit starts.
    if stream.version not in VERSIONS or (stream.version < 16 and circuits > 1):
        raise InputError(
            f"its circuits are in a version of QPY, {stream.version}, that cannot be read here. "
            "Save the counts as counts JSON, with the state that each circuit prepared."
        )
    check_limit(circuits, MAX_CIRCUITS, "circuits")
    starts = stream.unpack(f"{circuits}Q") if stream.version >= 16 else (stream.position,)
    programs = []
    operations = 0
    for start in starts:
        if start < stream.position:
            raise ValueError("circuits overlap")
        stream.position = start
        programs.append(_read_circuit(stream))
        operations += len(programs[-1].operations)
        check_limit(operations, MAX_TEXT_ENTRIES, "gates")
    return programs


def _read_circuit(stream: _Stream) -> Program:
    name_size, phase_size, metadata_size, registers, instructions = stream.unpack("HxH8xQIQ")
    (variables,) = stream.unpack("I") if stream.version >= 12 else (0,)
    check_limit(instructions, MAX_TEXT_ENTRIES, "gates")
    check_limit(registers, 2 * MAX_QUBITS, "registers")
    stream.skip(name_size + phase_size + metadata_size)
    program = Program()
    for _ in range(registers):
        _read_register(stream, program)
    if variables:
        return Program([Operation("classical variables", ())], program.registers)
    _skip_definitions(stream)
    for _ in range(instructions):
        if (operation := _read_instruction(stream)) is None:
            # The rest cannot be reached, and so neither can the circuit's last measurements.
            return Program([Operation("control flow", ())], program.registers)
        program.operations.append(operation)
    return program


def _read_register(stream: _Stream, program: Program) -> None:
    kind, size, name_size, in_circuit = stream.unpack("cxIH?")
    (is_contiguous,) = stream.unpack("?") if stream.version >= 18 else (False,)
    check_limit(size, MAX_QUBITS, "qubits")
    name = stream.take(name_size).decode()
    if is_contiguous:
        (first,) = stream.unpack("I")
        indices = range(first, first + size)
    else:
        indices = stream.unpack(f"{size}{'I' if stream.version >= 18 else 'q'}")
    if kind == b"c" and in_circuit:
        program.registers[name] = [index for index in indices if index not in _NOT_IN_CIRCUIT]


def _skip_definitions(stream: _Stream) -> None:
    """Pass over annotation namespaces, parameter vectors and custom gates."""
    for _ in range(stream.unpack("I")[0] if stream.version >= 15 else 0):
        stream.skip(sum(stream.unpack("IQ")))
    for _ in range(stream.unpack("H")[0] if stream.version >= 18 else 0):
        stream.skip(stream.unpack("H24x")[0])
    for _ in range(stream.unpack("Q")[0]):
        name_size, has_definition, definition_size, base_gate_size = stream.unpack("H9x?Q8xQ")
        stream.skip(name_size + has_definition * definition_size + base_gate_size)


def _read_instruction(stream: _Stream) -> Operation | None:
    """The next instruction, or None for one whose condition is an expression of unknown size."""
    name_size, label_size, parameters, qubits, clbits, flags, condition_size = stream.unpack(
        "HHHIIBH16x"
    )
    if flags & _CONDITION_BITS == _EXPRESSION_CONDITION:
        return None
    check_limit(qubits + clbits, 2 * MAX_QUBITS, "qubits")
    # Gates go by the names of their classes, such as XGate and Measure.
    name = stream.take(name_size).decode().lower().removesuffix("gate")
    stream.skip(label_size + condition_size)
    indices = stream.unpack("xI" * (qubits + clbits))
    angles = [_read_angle(stream) for _ in range(parameters)]
    for _ in range(stream.unpack("I")[0] if flags & _HAS_ANNOTATIONS else 0):
        stream.skip(stream.unpack("4xQ")[0])
    if flags & _CONDITION_BITS:
        return Operation("control flow", indices[:qubits])
    numbers = tuple(angle for angle in angles if angle is not None)
    return Operation(
        name=name,
        qubits=indices[:qubits],
        angles=numbers if len(numbers) == len(angles) else None,
        clbit=indices[qubits] if name == "measure" else None,
    )


def _read_angle(stream: _Stream) -> float | None:
    """An instruction's parameter, or None if it is not a plain number."""
    kind, size = stream.unpack("cQ")
    payload = stream.take(size)
    if kind in (b"f", b"i"):
        byte_order = ">" if stream.version >= 18 else "<"
        return float(struct.unpack(byte_order + ("d" if kind == b"f" else "q"), payload)[0])
    if kind == b"n":
        value = read_array(io.BytesIO(payload), size)
        return float(value) if not value.ndim and np.isrealobj(value) else None
    return None
