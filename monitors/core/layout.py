"""How a chip's qubits are wired: which are coupled, and which share a feed line."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from .qubits import Label


@dataclass(frozen=True)
class ChipLayout:
    """What is known of a chip's wiring. Either part may be empty, which means unknown.

    `coupling_map` lists the coupled pairs, each in either direction. `lines` maps the name of
    each feed line to the qubits that are read through it.

    >>> layout = ChipLayout((("A1", "A2"),), {"A": ("A1", "A2"), "B": ("B1",)})
    >>> layout.describe("A2", "A1")
    'coupled and on the same feed line A'
    >>> layout.describe("A1", "B1")
    'neither coupled nor on the same feed line'
    """

    coupling_map: tuple[tuple[Label, Label], ...] = ()
    lines: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)

    def are_coupled(self, a: Label, b: Label) -> bool | None:
        """Whether a coupler joins the two qubits. None if there is no coupling map."""
        return frozenset((a, b)) in self._edges if self.coupling_map else None

    def shared_line(self, a: Label, b: Label) -> str | None:
        """The name of a feed line that reads both qubits. None if no known line does."""
        lines_of_b = self._lines_by_qubit.get(b, ())
        return next((name for name in self._lines_by_qubit.get(a, ()) if name in lines_of_b), None)

    def describe(self, a: Label, b: Label) -> str | None:
        """Words that complete "the two qubits are …". None if nothing is known of them."""
        coupled = self.are_coupled(a, b)
        if (line := self.shared_line(a, b)) is not None:
            same_line = f"on the same feed line {line}"
            if coupled is None:
                return same_line
            return f"coupled and {same_line}" if coupled else f"{same_line} but not coupled"
        # A line lists all its qubits, so one known line is enough to show that they share none.
        if a in self._lines_by_qubit or b in self._lines_by_qubit:
            if coupled is None:
                return "on different feed lines"
            if coupled:
                return "coupled but on different feed lines"
            return "neither coupled nor on the same feed line"
        if coupled is None:
            return None
        return "coupled" if coupled else "not coupled"

    @cached_property
    def _edges(self) -> frozenset[frozenset[Label]]:
        return frozenset(map(frozenset, self.coupling_map))

    @cached_property
    def _lines_by_qubit(self) -> dict[Label, list[str]]:
        found: dict[Label, list[str]] = {}
        for name, qubits in self.lines.items():
            for qubit in qubits:
                found.setdefault(qubit, []).append(name)
        return found
