"""Reads the operations of a flat OpenQASM 2 or 3 program, as results quote them."""

import re
from dataclasses import dataclass, field
from math import pi

from ..limits import MAX_QUBITS, MAX_TEXT_ENTRIES, check_limit
from .preparation import Operation

_IGNORED = re.compile(r"//.*|#?pragma .*|OPENQASM [\d.]+|include \S+?\"|\bbox\s*\{|\}")
_OLD_REGISTER = re.compile(r"([qc])reg (\w+)\[(\d+)\]")
_NEW_REGISTER = re.compile(r"(qubit|bit)\[(\d+)\] (\w+)")
_OLD_MEASURE = re.compile(r"measure (?P<qubit>\S+) ?-> ?(?P<clbit>\S+)")
_NEW_MEASURE = re.compile(r"(?P<clbit>[^\s=]+) ?= ?measure (?P<qubit>\S+)")
_GATE = re.compile(r"(\w+)(?:\(([^()]*)\)|\[[^\]]*\])? ?(.*)")
_BIT = re.compile(r"(\w+)(?:\[(\d+)\])?")
_MULTIPLE_OF_PI = re.compile(r"(-?)(?:([\d.]+)\*)?(?:pi|π)(?:/([\d.]+))?")


@dataclass
class Program:
    """A circuit's operations, and the classical bits of each of its registers."""

    operations: list[Operation] = field(default_factory=list)
    registers: dict[str, list[int]] = field(default_factory=dict)


def read_qasm(source: str) -> Program:
    """Read a program. What is not a plain gate or measurement becomes an unknown operation."""
    check_limit(source.count(";"), MAX_TEXT_ENTRIES, "gates")
    program = Program()
    qubit_registers: dict[str, list[int]] = {}
    for statement in _IGNORED.sub("", source).split(";"):
        statement = " ".join(statement.split())
        if old := _OLD_REGISTER.fullmatch(statement):
            _declare(qubit_registers if old[1] == "q" else program.registers, old[2], int(old[3]))
        elif new := _NEW_REGISTER.fullmatch(statement):
            is_quantum = new[1] == "qubit"
            _declare(qubit_registers if is_quantum else program.registers, new[3], int(new[2]))
        elif statement:
            try:
                program.operations += _operations(statement, qubit_registers, program.registers)
            except (LookupError, ValueError):
                program.operations.append(Operation(statement[:20], ()))
            check_limit(len(program.operations), MAX_TEXT_ENTRIES, "gates")
    return program


def _declare(registers: dict[str, list[int]], name: str, size: int) -> None:
    start = sum(map(len, registers.values()))
    check_limit(start + size, MAX_QUBITS, "qubits")
    registers[name] = list(range(start, start + size))


def _operations(
    statement: str, qubit_registers: dict[str, list[int]], bit_registers: dict[str, list[int]]
) -> list[Operation]:
    if measure := _OLD_MEASURE.fullmatch(statement) or _NEW_MEASURE.fullmatch(statement):
        qubits = _bits(measure["qubit"], qubit_registers)
        clbits = _bits(measure["clbit"], bit_registers)
        pairs = zip(qubits, clbits, strict=True)
        return [Operation("measure", (qubit,), clbit=clbit) for qubit, clbit in pairs]
    if (gate := _GATE.fullmatch(statement)) is None:
        raise ValueError("not a gate")
    name, arguments, targets = gate.groups()
    if name == "barrier":
        return []
    qubits = [q for target in targets.split(",") for q in _bits(target.strip(), qubit_registers)]
    return [Operation(name.lower(), tuple(qubits), _angles(arguments))]


def _bits(text: str, registers: dict[str, list[int]]) -> list[int]:
    """The bits that `q[3]`, a whole register `q`, or a physical qubit `$3` stands for."""
    if text.startswith("$"):
        return [int(text[1:])]
    if (match := _BIT.fullmatch(text)) is None:
        raise ValueError("not a bit")
    bits = registers[match[1]]
    return bits if match[2] is None else [bits[int(match[2])]]


def _angles(arguments: str | None) -> tuple[float, ...] | None:
    try:
        return tuple(map(_angle, arguments.replace(" ", "").split(","))) if arguments else ()
    except (ValueError, ZeroDivisionError):
        return None


def _angle(text: str) -> float:
    if multiple := _MULTIPLE_OF_PI.fullmatch(text):
        sign, factor, divisor = multiple.groups()
        return float(sign + (factor or "1")) * pi / float(divisor or 1)
    return float(text)
