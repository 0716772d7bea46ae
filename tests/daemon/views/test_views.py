"""The views, as the API serves them."""

import pytest
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from ddotd.daemon.runs.results import repair
from ddotd.daemon.views.devices import DeviceDetails
from tests.daemon.web.serving import get
from tests.embedded import recording
from tests.harness import pair, simulated

FILES = {"name": "lab", "provider": "files"}
NAMES = ["QB10", "QB2", "0_1", "QB1"]


def undeclared_keys(value, schema, schemas):
    """The keys in a JSON value that its OpenAPI schema does not list."""
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    if "anyOf" in schema:
        options = [each for each in schema["anyOf"] if each.get("type") != "null"]
        return min((undeclared_keys(value, each, schemas) for each in options), key=len)
    if isinstance(value, list) and "items" in schema:
        return {key for item in value for key in undeclared_keys(item, schema["items"], schemas)}
    if not isinstance(value, dict) or "properties" not in schema:
        return set()
    declared = schema["properties"]
    inner = (undeclared_keys(value[key], declared[key], schemas) for key in value.keys() & declared)
    return (value.keys() - declared.keys()).union(*inner)


def test_the_api_serves_each_view_whole_and_its_schema_lists_every_key(embedded, receiver):
    embedded.start(FILES, notifiers=[receiver.notifier()])
    joint = [{"qubits": [0, 5], "strength": 0.03}]
    for hour in range(6):
        changed = {"crosstalk": [pair(1, 4, 0.1)], "joint_flips": joint} if hour > 2 else {}
        faults = [{"kind": "stuck", "qubits": [2]}] if hour > 3 else []
        run = embedded.add(recording(hour, faults=faults, **changed))["run"]
    views = embedded.views
    expected = {
        ("devices/{name}", "devices/lab"): views.device("lab"),
        ("devices/{name}/history", "devices/lab/history"): views.history("lab"),
        ("devices/{name}/runs", "devices/lab/runs"): views.runs("lab", 100),
        ("devices/{name}/qubits/{qubit}", "devices/lab/qubits/4"): views.qubit("lab", 4),
        ("devices/{name}/pairs/{source}/{target}", "devices/lab/pairs/1/4"): views.pair(
            "lab", 1, 4
        ),
        ("devices/{name}/diff", "devices/lab/diff?a=1"): views.diff("lab", "1", None),
        ("runs/{run}", f"runs/{run}"): views.run(run),
        ("runs/{run}", f"runs/{run}?brief=1"): views.run_state(run),
        ("alerts", "alerts"): views.alerts(None),
        ("status", "status"): views.status(),
    }
    assert {"ReadoutFault", "ClusterChanged"} <= set(embedded.firing())
    document = get(embedded, "/api/v1/openapi.json").json()
    for (route, path), view in expected.items():
        served = get(embedded, f"/api/v1/{path}").json()
        if route == "status":
            view = view | {"time": served["time"]}
        assert served == to_jsonable_python(view), path
        answer = document["paths"][f"/api/v1/{route}"]["get"]["responses"]["200"]
        schema = answer["content"]["application/json"]["schema"]
        assert undeclared_keys(served, schema, document["components"]["schemas"]) == set(), path


def test_a_key_that_a_type_forgets_is_still_served_and_would_be_noticed(embedded):
    device = embedded.start(FILES).views.device("lab") | {"forgotten": 1}
    adapter = TypeAdapter(DeviceDetails)
    served = adapter.dump_python(adapter.validate_python(device), mode="json")
    schema = adapter.json_schema()
    assert undeclared_keys(served, schema, schema["$defs"]) == {"forgotten"}


def test_a_run_of_a_few_qubits_leaves_the_others_with_their_age(embedded):
    embedded.start(FILES)
    whole = [embedded.add(recording(hour, crosstalk=[pair(0, 1, 0.1)])) for hour in range(3)][-1]
    few = embedded.add(recording(5, qubits=[4, 5]))
    device = embedded.views.device("lab")
    ages = [(row["qubit"], row["started_at"]) for row in device["readout"]]
    assert ages == [(qubit, (few if qubit > 3 else whole)["started_at"]) for qubit in range(6)]
    assert [(row["source"], row["target"], row["run"]) for row in device["pairs"]] == [
        (0, 1, whole["run"])
    ]
    assert [cluster["qubits"] for cluster in device["clusters"]] == [[0, 1]]


def test_names_stay_text_in_natural_order_and_pairs_say_how_they_are_wired(embedded):
    embedded.start(
        simulated(
            qubits=NAMES,
            coupling_map=[["QB1", "QB2"]],
            lines={"A": ["0_1", "QB10"], "B": ["QB1"], "C": ["QB2"]},
            crosstalk=[pair("0_1", "QB10", 0.15), pair("QB2", "QB1", 0.08)],
        )
    )
    run = embedded.run()["run"]
    for path in ("devices/lab", f"runs/{run}"):
        served = get(embedded, f"/api/v1/{path}").json()
        assert [row["qubit"] for row in served["readout"]] == ["0_1", "QB1", "QB2", "QB10"]
        assert [(row["source"], row["coupled"], row["shared_line"]) for row in served["pairs"]] == [
            ("0_1", False, "A"),
            ("QB2", True, None),
        ]
    [point] = get(embedded, "/api/v1/devices/lab/pairs/0_1/QB10").json()
    assert point["strength"] == pytest.approx(0.15, abs=0.05)
    assert get(embedded, "/api/v1/devices/lab/qubits/1").status_code == 404
    assert get(embedded, "/api/v1/devices/lab/qubits/1.5").status_code == 400


def test_a_dead_chip_shows_its_real_errors_and_never_turns_ok(embedded):
    embedded.start(FILES | {"drift": {"settle_runs": 4}})
    assert embedded.add(recording(0))["diagnoses"] == []
    for hour in range(1, 8):
        line = embedded.add(recording(hour, faults=[{"kind": "stuck"}]))
        device = embedded.views.device("lab")
        assert device["state"] == "faulty"
    assert {diagnosis["kind"] for diagnosis in device["diagnoses"]} == {"stuck"}
    assert device["diagnoses"] == line["diagnoses"] == embedded.views.run(line["run"])["diagnoses"]
    assert all(row["p0_given_1"] > 0.9 and not row["trusted"] for row in device["readout"])


def test_baselines_follow_an_accept_before_the_next_run(embedded):
    embedded.start(FILES)
    for hour in range(6):
        embedded.add(recording(hour, crosstalk=[pair(1, 4, 0.1)] if hour > 2 else []))
    assert embedded.views.device("lab")["pairs"][0]["baseline"] < 0.01
    repair.accept(embedded.service.worker("lab").context)
    assert embedded.views.device("lab")["pairs"][0]["baseline"] == pytest.approx(0.1, abs=0.03)


def test_a_pair_that_only_a_late_import_made_tracked_is_listed_with_its_latest_figure(embedded):
    embedded.start(FILES)
    newest = embedded.add(recording(9))["run"]
    for hour in range(4):
        embedded.add(recording(hour, crosstalk=[pair(1, 4, 0.1)]))
    [link] = embedded.views.device("lab")["pairs"]
    assert (link["source"], link["target"], link["run"]) == (1, 4, newest)
    assert link["tracked"] and not link["significant"]
    assert link["strength"] < 0.01 < link["baseline"]
