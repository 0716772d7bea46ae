"""Follows docs/own-chip.md step by step, with counts and with IQ points."""

import re
import shlex
import sys
from pathlib import Path

import pytest

GUIDE = (Path(__file__).parents[2] / "docs" / "own-chip.md").read_text()
STEPS = re.findall(r"^```(console|yaml|python)\n(.*?)^```", GUIDE, re.MULTILINE | re.DOTALL)


def run_commands(lab, block, only):
    """Run the commands, or `only` some, and return their output. `ddotd run` is left running."""
    printed = ""
    for line in block.splitlines():
        arguments = shlex.split(line.removeprefix("$ ddotd "))
        if arguments == ["run"]:
            lab.start()
        elif only is None or arguments[0] in only:
            printed += lab.ddotd(*arguments).stdout
    return printed


def replace_devices(lab, block, rig_arguments):
    path = lab.folder / "config.yaml"
    header = path.read_text().partition("devices:")[0].replace(":8737", ":0")
    command = f"[{sys.executable}, rig.py{rig_arguments}]"
    path.write_text(header + block.replace("[python, rig.py]", command))


def replace_line_of_rig(lab, line):
    path = lab.folder / "rig.py"
    name = line.partition(" = ")[0]
    text, changes = re.subn(f"^{name} = .*\n", line, path.read_text(), flags=re.MULTILINE)
    assert changes == 1
    path.write_text(text)


@pytest.mark.parametrize(
    ("rig_arguments", "only"),
    [("", None), (", --iq", ["init", "once", "alerts"])],
    ids=["counts", "iq"],
)
def test_the_guide_leads_to_an_alert_on_named_qubits(lab, rig_arguments, only):
    printed = ""
    for language, block in STEPS:
        if language == "console":
            printed += run_commands(lab, block, only)
        elif language == "yaml":
            replace_devices(lab, block, rig_arguments)
        else:
            assert lab.api("alerts") == []
            replace_line_of_rig(lab, block)

    [alert] = lab.api("alerts")
    assert (alert["name"], alert["qubits"]) == ("ClusterChanged", ["A2", "B2"])
    assert "neither coupled nor on the same feed line" in alert["summary"] + alert["description"]
    assert alert["summary"] in printed
    [pair] = lab.samples("ddot_crosstalk_strength_ratio")
    assert (pair.labels["source"], pair.labels["target"]) == ("A2", "B2")
    assert pair.value == pytest.approx(0.1, abs=0.015)
    assert ["A3", "B3"] in lab.api("devices/fridge")["coupling_map"]
    assert "B3" in lab.request("GET", "/devices/fridge").text


def test_init_overwrites_nothing(lab):
    config = lab.folder / "config.yaml"
    config.write_text("devices:\n  - {name: old, provider: files}\n")
    before = config.read_text()
    entry = lab.json("init", "--rig", "qiskit")["entry"]
    assert config.read_text() == before
    program = (lab.folder / "rig.py").read_text()
    assert "rig.py exists already" in lab.ddotd("init", "--rig", "plain", status=2).stderr
    assert (lab.folder / "rig.py").read_text() == program
    config.write_text(before + entry)
    assert [device["name"] for device in lab.json("check")["devices"]] == ["old", "fridge"]
