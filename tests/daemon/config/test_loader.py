from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddotd.daemon.config.loader import load_config
from ddotd.monitors.core.errors import InputError

ROOT = Path(__file__).parents[3]
DEVICE = "devices:\n  - name: lab\n    provider: simulated\n    qubits: 5\n"


def load(folder, text, encoding="utf-8"):
    path = folder / "config.yaml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


def errors(folder, text):
    with pytest.raises(InputError) as caught:
        load(folder, text)
    return str(caught.value).replace(f"{folder}/", "").splitlines()


def test_the_shipped_file_is_the_starter_and_spends_nothing():
    starter = ROOT / "daemon" / "config" / "starter.yaml"
    assert (ROOT / "config.yaml").read_text() == starter.read_text()
    config = load_config(starter)
    assert config.http.listen.host == "127.0.0.1"
    assert [device.provider_settings.cost_unit for device in config.devices.values()] == [None]


def test_paths_are_relative_to_the_file(tmp_path):
    assert load(tmp_path, DEVICE).store.path == tmp_path / "data"
    assert load(tmp_path, "store: {path: ../x}\n" + DEVICE).store.path == tmp_path.parent / "x"


@pytest.mark.parametrize("inbox", [".", "data/recordings", "taken"])
def test_an_inbox_needs_a_folder_of_its_own(tmp_path, inbox):
    devices = [
        f"  - {{name: d{n}, provider: files, inbox: {f}}}" for n, f in enumerate(["taken", inbox])
    ]
    found = "\n".join(errors(tmp_path, "\n".join(["devices:", *devices])))
    assert found.count("a folder of its own") == 1 and "config.yaml, line 3" in found


def test_every_error_is_reported_with_key_and_line(tmp_path):
    text = """\
htp: {listen: "127.0.0.1:1"}
devices:
  - name: lab
    provider: simulated
    qubits: 5
    shots: many
    shedule: every 1h
    qubits: 6
    min_change: 0.02
  - name: lab
    provider: simulator
notifiers:
  - {name: hook, type: webhook, url: "http://127.0.0.1:1", devices: [lap]}
"""
    assert errors(tmp_path, text) == [
        "config.yaml, line 1: htp: unknown key; did you mean http?",
        "config.yaml, line 6: devices[0].shots: write a whole number, such as 128.",
        "config.yaml, line 7: devices[0].shedule: unknown key; did you mean schedule?",
        "config.yaml, line 8: devices[0].qubits: duplicate key, also on line 5; remove one.",
        "config.yaml, line 9: devices[0].min_change: unknown key here; did you mean to put it "
        "under drift?",
        "config.yaml, line 10: devices[1].name: duplicate name lab, also on line 3; rename one.",
        "config.yaml, line 11: devices[1].provider: unknown provider simulator; did you mean "
        "simulated?",
        "config.yaml, line 13: notifiers[0].devices[0]: no device is called lap; did you mean lab?",
    ]


def test_yaml_does_not_guess_types(tmp_path):
    text = (
        DEVICE.replace("lab", "no") + "    shots: 010\n    drift: {min_change: 1e-3, confirm: no}"
    )
    device = load(tmp_path, text).devices["no"]
    assert (device.shots, device.drift.min_change, device.drift.confirm) == (10, 0.001, False)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("schedule: 12:30", "five cron fields"),
        ("schedule: */5 * * * *", "put the value in quotes"),
        ("schedule: 0 0 30 2 *", "cannot run"),
        ("schedule: every 0s", "between 1ms"),
        ("schedule: every 60", "with its unit"),
        ("deadline: 12:30", "with its unit"),
        ("shots: yes", "whole number"),
        ("shots: 0", "greater than or equal to 1"),
        ("timezone: Mars/Olympus", "no such time zone"),
        ("timezone: ../../etc", "no such time zone"),
        ("drift: {min_change: .nan}", "write a number"),
        ("drift: {min_chnge: 0.1}", "did you mean min_change?"),
        ("crosstalk: [{source: 0, target: 1, strength: 0.1, sorce: 1}]", "did you mean source?"),
        ("seed: !env SEED", "tags are not read"),
        ("\tshots: 5", "tabs"),
    ],
)
def test_a_bad_value_names_its_line_and_remedy(tmp_path, line, expected):
    found = errors(tmp_path, f"{DEVICE}    {line}\n")
    assert any(", line 5: " in text and expected in text for text in found), found


@pytest.mark.parametrize("name", ["../up", "a/b", ".hidden", "'x y'", '"a\\nb"', "x" * 65])
def test_a_name_cannot_be_a_path(tmp_path, name):
    [found] = errors(tmp_path, DEVICE.replace("lab", name))
    assert "devices[0].name: a name is" in found


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "no `devices:` list"),
        ("- a\n- b", "no `devices:` list"),
        ("devices: {name: lab}", "write a list"),
        ("devices: [lab]", "write a block"),
        ("devices: [{name: lab}]", "provider: this key is required"),
        ("devices: &a [*a]", "alias that repeats itself"),
        ("[" * 5000, "nested"),
        ("http: {listen: '0.0.0.0:80'}\n" + DEVICE, "allow_remote: true"),
        ("http: {listen: 8737}\n" + DEVICE, "a host and a port"),
        ("http: {read_token: hunter2hunter2}\n" + DEVICE, "{env: NAME}"),
        ("http: {read_token: {env: DDOTD_UNSET}}\n" + DEVICE, "DDOTD_UNSET is not set"),
        ("devices: [{name: q, provider: ibm, backend: ibm_fez}]", "costs money"),
        (
            "devices: [{name: q, provider: ibm, backend: ibm_fez,\n"
            "           budget: {unit: usd, per_run: 1, per_period: 1}}]",
            "paid in qpu_seconds",
        ),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, expected):
    found = "\n".join(errors(tmp_path, text))
    assert found.startswith("config.yaml") and expected in found
    assert "hunter2" not in found


def test_aliases_that_multiply_are_refused(tmp_path):
    levels = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 9)}]" for n in range(1, 12)]
    [found] = errors(tmp_path, "\n".join(["k0: &k0 x", *levels]))
    assert "alias that repeats itself" in found


def test_anchors_share_settings(tmp_path):
    text = """\
devices:
  - &first {name: a, provider: simulated, qubits: 3, deadline: 1h30m}
  - {<<: *first, name: b}
notifiers:
"""
    assert load(tmp_path, text).devices["b"].deadline == timedelta(minutes=90)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_windows_files_read_the_same(tmp_path, encoding):
    assert load(tmp_path, DEVICE.replace("\n", "\r\n"), encoding) == load(tmp_path, DEVICE)


def test_secrets_come_from_the_environment_or_files(tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK", "http://127.0.0.1:1/from-the-environment")
    (tmp_path / "key").write_text("from-a-file\n")
    notifier = "notifiers: [{name: n, type: webhook, url: {env: HOOK}, token: {file: key}}]\n"
    config = load(tmp_path, DEVICE + notifier)
    assert config.notifiers["n"].token.get_secret_value() == "from-a-file"
    assert config.notifiers["n"].url.get_secret_value().endswith("from-the-environment")
    assert "from-" not in repr(config).replace(str(tmp_path), "")


_KEYS = ["name", "provider", "qubits", "schedule", "drift", "budget", "devices", "store", "<<"]
_YAML = st.recursive(
    st.sampled_from([*_KEYS, "simulated", "files", "ibm", "3", "-1", "~", "'\\0'", "1e999", "²"]),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.lists(st.tuples(st.sampled_from(_KEYS), inner), max_size=5).map(
            lambda items: "{" + ", ".join(f"{key}: {value}" for key, value in items) + "}"
        )
    ),
)


@given(st.sampled_from(["{}", "devices: {}", "devices: [{}]", DEVICE + "    drift: {}"]), _YAML)
def test_any_file_loads_or_is_refused_by_name(tmp_path_factory, frame, value):
    try:
        config = load(tmp_path_factory.mktemp("config"), frame.format(value))
    except InputError as error:
        assert "config.yaml" in str(error)
    else:
        assert all(name == device.name for name, device in config.devices.items())
