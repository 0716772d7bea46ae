import numpy as np
import pytest

from ddotd.daemon.config.document import find_store_folder
from ddotd.daemon.config.loader import load_config
from ddotd.monitors.core.errors import InputError
from ddotd.monitors.core.recording import Recording
from ddotd.monitors.devices.protocol import DeviceInfo

CHIP = """\
devices:
  - name: lab
    provider: files
    qubits: [0_1, 0_2, 1_1, 1_2]
"""
LAYOUT = """\
    coupling_map: [[0_1, 0_2], [0_2, 1_2]]
    lines: {A: [0_1, 0_2], 2: [1_1, 1_2]}
"""


def load(folder, text):
    (folder / "config.yaml").write_text(text)
    return load_config(folder / "config.yaml").devices["lab"]


def test_names_that_yaml_would_take_for_numbers_stay_text(tmp_path):
    layout = load(tmp_path, CHIP + LAYOUT).chip_layout()
    assert layout.coupling_map == (("0_1", "0_2"), ("0_2", "1_2"))
    assert layout.lines == {"A": ("0_1", "0_2"), "2": ("1_1", "1_2")}


def test_a_run_of_some_qubits_gets_its_part_of_the_layout(tmp_path):
    device = load(tmp_path, CHIP + LAYOUT)
    info = device.with_layout(DeviceInfo(("0_1", "0_2", "1_1")))
    assert info.coupling_map == (("0_1", "0_2"),)
    assert info.lines == {"A": ("0_1", "0_2"), "2": ("1_1",)}
    recording = Recording.from_shots(["1_2"], [[0]], np.zeros((1, 1, 1), np.uint8))
    assert device.with_lines(recording).lines == {"2": ("1_2",)}


def test_a_providers_own_coupling_map_is_kept_beside_configured_lines(tmp_path):
    device = load(tmp_path, "devices: [{name: lab, provider: files, lines: {A: [0, 1]}}]")
    info = DeviceInfo((0, 1, 2), coupling_map=((1, 2),))
    assert device.with_layout(info).coupling_map == ((1, 2),)
    assert device.chip_layout(info).describe(0, 1) == "on the same feed line A but not coupled"
    [warning] = device.with_layout(DeviceInfo(("Q0", "Q1"))).warnings
    assert "name none of this run's qubits" in warning


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("coupling_map: [[0_1, 0_2], [0_2, 1_3]]", r"coupling_map\[1\]: qubit 1_3 is not in.*1_"),
        ("coupling_map: [0_1, 0_2]", r"coupling_map\[0\]: write each coupler as a pair"),
        ("coupling_map: [[0_1, 0_1]]", "coupled to itself"),
        ("coupling_map: [[0_1, 'a b']]", r"coupling_map\[0\]\[1\]: 'a b' is not a qubit label"),
        ("lines: {A: [0_1, 7]}", "lines.A: qubit 7 is a number among names"),
        ("lines: {A: [0_1, B9]}", "lines.A: qubit B9 is not in this device's `qubits`; add it"),
        ("lines: {A: [0_1, 0_1]}", "lines.A: qubit 0_1 is listed twice"),
        ("lines: {A: [0_1], B: [0_1]}", "lines.B: qubit 0_1 is on line A too"),
        ("lines: {A: []}", "lines.A: list the qubits"),
        ("lines: {'a/b': [0_1]}", "lines.a/b: a name is"),
        ("lines: [[0_1, 0_2]]", "lines: write names with their values"),
        ("allowed_hours: evenings", r"allowed_hours\[0\]: write times, days or both"),
        ("allowed_hours: 22:00-06:00\n    schedule: 0 12 * * *", "no time of the schedule falls"),
    ],
)
def test_a_bad_layout_or_bad_hours_name_the_place_and_the_remedy(tmp_path, line, expected):
    with pytest.raises(InputError, match=f"config.yaml, line 5: devices.0.\\..*{expected}"):
        load(tmp_path, f"{CHIP}    {line}\n")


def test_the_fingerprint_follows_the_settings_but_not_the_name_or_comments(tmp_path):
    fingerprint = load(tmp_path, CHIP).fingerprint
    assert load(tmp_path, CHIP + "    # a comment\n").fingerprint == fingerprint
    assert load(tmp_path, CHIP + "    shots: 64\n").fingerprint != fingerprint
    (tmp_path / "config.yaml").write_text(CHIP.replace("lab", "new"))
    assert load_config(tmp_path / "config.yaml").devices["new"].fingerprint == fingerprint


@pytest.mark.parametrize(
    ("store", "expected"),
    [("store:\n  # here\n\n  path: db\n", "db"), ("store: {path: db}\r\n", "db"), ("", "data")],
)
def test_the_store_is_found_in_a_file_that_is_not_yaml(tmp_path, store, expected):
    (tmp_path / "config.yaml").write_text(f"http: [\n{store}devices: {{\n")
    assert find_store_folder(tmp_path / "config.yaml") == tmp_path / expected
