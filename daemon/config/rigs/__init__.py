"""The example programs that `ddotd init --rig` copies, and the device entry for each.

The programs run in a lab's own environment, so they import nothing of ddotd, and ddotd never
imports them.
"""

import json
import sys
from importlib.resources import files
from string import Template

PROGRAM_NAME = "rig.py"


def rig_program(kind: str) -> str:
    """The text of `rig.py` for `qiskit`, `qibolab` or `plain`."""
    return _read(f"{kind}_rig.py")


def device_entry(kind: str) -> str:
    """The entry of `devices` that runs this kind of `rig.py`, with the present Python."""
    # A JSON string is valid YAML, whatever the path holds.
    python = json.dumps(sys.executable, ensure_ascii=False)
    return Template(_read(f"{kind}_device.yaml")).substitute(python=python)


def rig_configuration(kind: str) -> str:
    """A whole configuration file, with that entry as its only device."""
    return _read("header.yaml") + device_entry(kind)


def _read(name: str) -> str:
    return files(__name__).joinpath(name).read_text(encoding="utf-8")
