"""The makers on Braket whose devices ddotd supports."""

from typing import NamedTuple

from ...core.errors import InputError


class Maker(NamedTuple):
    """What all devices of one maker have in common."""

    gates: str
    """The native one-qubit gates, separated by spaces."""
    first_label: int


MAKERS = {
    "iqm": Maker(gates="prx", first_label=1),
    "rigetti": Maker(gates="rx rz", first_label=0),
    "ionq": Maker(gates="gpi gpi2", first_label=0),
}


def find_maker(arn: str) -> Maker:
    """The maker of the QPU with this ARN. Raises `InputError` for one that is not supported.

    Others, such as AQT, are refused: nothing shows which angles and labels their hardware takes.
    """
    name = arn.split("/")[-2]
    if name.lower() not in MAKERS:
        raise InputError(
            f"ddotd does not support Braket's {name.upper()} devices; set arn to a Rigetti, IQM "
            "or IonQ device."
        )
    return MAKERS[name.lower()]
